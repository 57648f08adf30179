"""Packs the code that is running now into a wheel, for workers on other machines.

An installed package has no `setup.py` to build from, and workers must run the very code that
pickled the job. So the wheel is made of the installed files, with no build tool and no network.
"""

import base64
import hashlib
import os
import zipfile
from argparse import Namespace
from importlib.metadata import distribution
from pathlib import Path

LAYERS = ("pipeline", "runners", "transforms", "store", "readers", "coresets")
TOP_FILES = ("__init__.py", "__init__.pyi", "py.typed")
WHEEL = "Wheel-Version: 1.0\nGenerator: corestream\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def workers_are_local(runner: str, given: Namespace) -> bool:
    return runner == "direct" or (runner != "dataflow" and given.environment_type == "LOOPBACK")


def workers_need_package(runner: str, given: Namespace) -> bool:
    """False if the workers share this installation, or the user ships corestream already."""
    if workers_are_local(runner, given):
        return False
    packages = given.extra_packages or []
    return not any(os.path.basename(path).startswith("corestream-") for path in packages)


def build_wheel(folder: Path) -> Path:
    installed = distribution("corestream")
    name = f"corestream-{installed.version}"
    metadata = installed.metadata
    requirements = "".join(f"Requires-Dist: {each}\n" for each in installed.requires or [])
    extras = "".join(f"Provides-Extra: {each}\n" for each in metadata.get_all("Provides-Extra", []))
    heading = f"Metadata-Version: 2.1\nName: corestream\nVersion: {installed.version}\n"
    contents = {
        **_source_files(),
        f"{name}.dist-info/METADATA": (heading + extras + requirements).encode(),
        f"{name}.dist-info/WHEEL": WHEEL.encode(),
    }
    record = [f"{path},sha256={_digest(data)},{len(data)}\n" for path, data in contents.items()]
    contents[f"{name}.dist-info/RECORD"] = "".join(
        [*record, f"{name}.dist-info/RECORD,,\n"]
    ).encode()

    path = folder / f"{name}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as wheel:
        for member, data in contents.items():
            wheel.writestr(member, data)
    return path


def _source_files() -> dict[str, bytes]:
    # In an editable install the package is the project's folder, which holds much else.
    package = Path(__file__).parents[1]
    found = {f"corestream/{name}": (package / name).read_bytes() for name in TOP_FILES}
    for layer in LAYERS:
        root = package / layer
        for path in sorted(root.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                found[f"corestream/{layer}/{path.relative_to(root).as_posix()}"] = path.read_bytes()
    return found


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
