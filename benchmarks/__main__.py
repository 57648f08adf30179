"""Runs the benchmarks. Each part rewrites its own section of the results, and its plots."""

import argparse
import os
import pkgutil
import re
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

from llvmlite import binding

from . import parts
from .plots import draw
from .results import table

PARTS = [module.name for module in pkgutil.iter_modules(parts.__path__)]
HEADING = "# Results\n\nWritten by `make bench`. [The method and the machine](benchmarks.md).\n"


def vector_instructions() -> str:
    """The processor's widest kind, on which the ratios to the peers' times depend most."""
    features = binding.get_host_cpu_features()
    if features.get("avx512bw"):
        return "AVX-512"
    return "AVX2" if features.get("avx2") else binding.get_host_cpu_name()


def run(part: str, data: Path | None, quick: bool, docs: Path) -> None:
    module, results = import_module(f".{part}", parts.__name__), []
    for result in module.measure(data, quick):
        cells = result.measure, result.case, result.figure, result.target, result.detail
        print(*cells, sep=" | ", flush=True)
        results.append(result)
    measures = list(dict.fromkeys(result.measure for result in results))
    results.sort(key=lambda result: measures.index(result.measure))
    draw(results, docs)

    page = docs / "results.md"
    before = page.read_text(encoding="utf-8") if page.exists() else ""
    sections = dict(re.findall(r"^## (\w+)\n(.*?)(?=\n## |\Z)", before, re.MULTILINE | re.DOTALL))
    purpose = str(module.__doc__).splitlines()[0]
    sections[part] = f"\n{purpose} Run with {vector_instructions()}.\n\n{table(results)}"
    body = "".join(f"\n## {name}\n{sections[name]}" for name in PARTS if name in sections)
    page.write_text(HEADING + body, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    inputs = parser.add_mutually_exclusive_group(required=True)
    inputs.add_argument("--data", type=Path, help="the folder of real tables")
    inputs.add_argument("--quick", action="store_true", help="small inputs, to see that all runs")
    parser.add_argument("--docs", type=Path, default=Path("docs"), help="where the results go")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if args.data and not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")
    os.environ["NO_GCE_CHECK"] = "true"
    # The peers were compiled to bytecode when they were installed, so a checkout may be too.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    warnings.filterwarnings("ignore", module="sklearn")
    with tempfile.TemporaryDirectory() as scratch:
        for part in args.parts or PARTS:
            run(part, args.data, args.quick, Path(scratch) if args.quick else args.docs)


if __name__ == "__main__":
    main()
