"""Writes the report. Imports its libraries only once it knows that they are installed."""

from importlib.util import find_spec
from pathlib import Path

from ...coresets import CorestreamError
from ...coresets.atomic import atomic_file
from ...coresets.model.contents import ModelState
from ...store.selection import Selection
from ..questions.clusters import clusters_of
from ..questions.output_files import check_output


def write_report(
    path: str, selection: Selection, k: int | None, title: str | None, model: ModelState | None
) -> None:
    check_output(path, (".html", ".htm"))
    if not (find_spec("matplotlib") and find_spec("jinja2")):
        raise CorestreamError("the report needs matplotlib and Jinja2: install the `report` extra")
    from .page import render

    summary = selection.merged()
    is_clustered = summary.problem.name == "clustering" or k is not None or model
    clusters = clusters_of(summary, k, model=model) if is_clustered else None
    page = render(selection, summary, clusters, model, title)
    with atomic_file(Path(path)) as file:
        file.write(page.encode(errors="replace"))
