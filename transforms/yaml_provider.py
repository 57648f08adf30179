"""The transforms that a provider offers to Beam YAML, with arguments that YAML can spell."""

from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.typehints.row_type import RowTypeConstraint

from ..coresets import Clustering, CorestreamError, Embedding
from .assign import Assign
from .summarize import Summarize
from .windows import Windows


def summarize(
    clustering: dict[str, Any] | None = None,
    embedding: dict[str, Any] | None = None,
    window: str | None = None,
    timezone: str | None = None,
    error_handling: dict[str, Any] | None = None,
    **arguments: Any,
) -> beam.PTransform:
    """Summarises rows. The other arguments are those of `Summarize`.

    Args:
        clustering: The arguments of `Clustering`, such as `{k: 8}`.
        embedding: The arguments of `Embedding`, such as `{p: 2, target: y}`. Give either this or
            `clustering`.
        window: The length of a window, such as 15m, 1d or 3mo.
        timezone: The zone whose clocks the windows follow.
        error_handling: Such as `{output: bad}`: the name of an output for the rejected rows.
    """
    if (clustering is None) == (embedding is None):
        raise CorestreamError("Summarize needs either clustering or embedding")
    problem = Embedding(**embedding) if embedding else Clustering(**(clustering or {}))
    windows = Windows(window, timezone=timezone) if window else None
    step = Summarize(problem, windows=windows, **arguments)
    return step if error_handling is None else _WithErrorOutput(step, error_handling)


def assign(
    summary: str | None = None,
    k: int | None = None,
    columns: Sequence[str] | None = None,
    model: str | None = None,
) -> beam.PTransform:
    """Labels rows with the clusters of stored summaries.

    Args:
        summary: A summary's file, or a folder or glob of summaries, which are merged.
        k: Fit this many centers, in place of the stored ones.
        columns: The fields that stand for the summary's columns, if they are named otherwise.
        model: The file of a model that `track` keeps, in place of summaries.
    """
    return Assign(summary, k, columns, model=model)


class _WithErrorOutput(beam.PTransform):
    """`Summarize`, with its rejects as the Rows that Beam YAML's other error outputs have."""

    def __init__(self, step: Summarize, error_handling: Any) -> None:
        super().__init__(label="Summarize")
        if not isinstance(error_handling, dict) or set(error_handling) != {"output"}:
            raise CorestreamError("the error_handling of Summarize takes only `output: NAME`")
        self.step, self.output = step.with_exception_handling(), error_handling["output"]

    @beam.typehints.no_annotations
    def expand(self, rows: beam.PCollection) -> dict[str, beam.PCollection]:
        summaries, bad = rows | self.step
        fields: Any = [("element", rows.element_type), ("msg", str), ("stack", str)]
        errors = bad | "Errors" >> beam.MapTuple(
            lambda element, reason: beam.Row(element=element, msg=reason, stack="")
        ).with_output_types(RowTypeConstraint.from_fields(fields))
        return {"good": summaries, self.output: errors}
