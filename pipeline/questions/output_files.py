"""Checks on an output file, made before the work starts."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from ...coresets.errors import CorestreamError
from ...readers.filesystem import is_remote

if TYPE_CHECKING:  # importing the readers would import Arrow, which is slow
    from ...readers import InputPlan


def check_output(path: str, suffixes: Collection[str]) -> str:
    """Checks that a local file can be written at `path`, and makes its folder.

    Returns the path's suffix, which must be one of `suffixes`.
    """
    if is_remote(path):
        raise CorestreamError(f"the output {path} must be a local file; copy it there afterwards")
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise CorestreamError(f"the output {path} must end in {' or '.join(suffixes)}")
    if os.path.isdir(path):
        raise CorestreamError(f"the output {path} is a folder")
    if file := next((parent for parent in Path(path).parents if parent.is_file()), None):
        raise CorestreamError(f"the output {path} cannot be written: {file} is not a folder")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return suffix


def check_not_an_input(path: str, plan: "InputPlan") -> None:
    inputs = (file for part in plan.ranges for file in part.paths if os.path.exists(file))
    if os.path.exists(path) and any(os.path.samefile(path, file) for file in inputs):
        raise CorestreamError(f"the output {path} is also an input")
