"""What `.importlinter` cannot check: imports are relative, and help loads nothing heavy."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from corestream.pipeline.cli import COMMANDS

ROOT = Path(__file__).parents[1]
LAYERS = ["pipeline", "runners", "transforms", "store", "readers", "coresets"]


def imports(path):
    """The full name of each module that a file imports, and whether the import is relative."""
    package = ["corestream", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name.split("."), False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            module = base + (node.module.split(".") if node.module else [])
            yield from (([*module, alias.name], bool(node.level)) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_down_and_are_relative(layer):
    files = list((ROOT / layer).rglob("*.py"))
    assert files
    for path in files:
        for name, relative in imports(path):
            if relative:
                assert name[1] in LAYERS[LAYERS.index(layer) :], f"{path} imports {name[1]}"
            else:
                assert name[0] not in ("corestream", *LAYERS), f"{path} imports {name} absolutely"


def test_the_mathematics_never_imports_beam():
    for path in (ROOT / "coresets").rglob("*.py"):
        assert all(name[0] != "apache_beam" for name, _ in imports(path)), path


def test_no_help_imports_beam():
    script = f"""
import contextlib, sys
from corestream.pipeline.cli import main
for command in {list(COMMANDS)}:
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
    assert "apache_beam" not in sys.modules, command
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("usage:") == len(COMMANDS)
