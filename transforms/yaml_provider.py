"""The transforms that a provider offers to Beam YAML, with arguments that YAML can spell."""

from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems

from ..coresets import Clustering, CorestreamError, Embedding, Summary, merge_summaries
from ..readers.filesystem import read_file
from .assign import Assign
from .summarize import Summarize
from .windows import Windows


def summarize(
    clustering: dict[str, Any] | None = None,
    embedding: dict[str, Any] | None = None,
    window: str | None = None,
    timezone: str | None = None,
    **arguments: Any,
) -> beam.PTransform:
    """Summarises rows. The other arguments are those of `Summarize`.

    Args:
        clustering: The arguments of `Clustering`, such as `{k: 8}`.
        embedding: Or those of `Embedding`, such as `{p: 2, target: y}`.
        window: The length of a window, such as 15m, 1d or 3mo.
        timezone: The zone whose clocks the windows follow.
    """
    if (clustering is None) == (embedding is None):
        raise CorestreamError("Summarize needs either clustering or embedding")
    problem = Embedding(**embedding) if embedding else Clustering(**clustering or {})
    windows = Windows(window, timezone=timezone) if window else None
    return Summarize(problem, windows=windows, **arguments)


def assign(
    summary: str, k: int | None = None, columns: Sequence[str] | None = None
) -> beam.PTransform:
    """Labels rows with the clusters of stored summaries.

    Args:
        summary: A summary's file, or a folder or glob of summaries, which are merged.
        k: Fit this many centers, in place of the stored ones.
        columns: The fields that stand for the summary's columns, if they are named otherwise.
    """
    pattern = summary if summary.endswith(".avro") else FileSystems.join(summary, "*.avro")
    paths = sorted(file.path for file in FileSystems.match([pattern])[0].metadata_list)
    paths = [path for path in paths if "/." not in path[len(FileSystems.split(pattern)[0]) :]]
    if not paths:
        raise CorestreamError(f"no summaries in {summary}")
    found = (Summary.from_bytes(read_file(path), path) for path in paths)
    return Assign(next(found) if len(paths) == 1 else merge_summaries(found), k, columns)
