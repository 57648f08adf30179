"""The clusters of some summaries: their centers, and their rows in each window."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from ...coresets import CorestreamError, Summary
from ...coresets.analysis.assign import Clusters, clustering_of
from ...coresets.analysis.examples import Examples
from ...coresets.model.contents import ModelState
from ...coresets.wording import remark
from ...store.selection import Selection
from ..terminal.printing import progress
from ..terminal.progress_bar import clock
from .kept_columns import kept_column


def clusters_of(
    summary: Summary, k: int | None = None, effort: str = "quick", model: ModelState | None = None
) -> Clusters:
    """The model's clusters if there is one; else the summary's own, or `k` new ones."""
    if model:
        check_no_fit(k, effort)
        return model.clusters_in(summary)
    with clock("solving"):
        clusters = Clusters(summary, k, effort)
    if k is not None:
        warn_above_stored(summary, k)
    if k is not None and len(clusters) < k:
        few = f"the summary has too few distinct points for {k} centers"
        remark(f"warning: {few}; giving {len(clusters)}")
    return clusters


def check_no_fit(k: int | None, effort: str = "quick") -> None:
    """Refuses the options for fitting centers. It is called when a model is given."""
    if k is not None or effort != "quick":
        raise CorestreamError("a model has its own centers, so it takes neither -k nor --effort")


def warn_above_stored(summary: Summary, k: int) -> None:
    """Warns if more centers are asked for than the summary was made for."""
    if k > (stored := clustering_of(summary).k):
        remark(f"warning: the summary was made for k = {stored}; above that, costs are too low")


def centers_table(summary: Summary, clusters: Clusters) -> pa.Table:
    kept, centers = Examples(clusters), clusters.user_centers
    columns: dict[str, Any] = {"label": clusters.labels}
    if naming := clusters.naming:
        columns |= {"name": naming.names, "group": pa.array(naming.groups, pa.int64())}
    return pa.table(
        columns
        | {
            "share": clusters.shares,
            "cost_share": clusters.cost_shares,
            "center": vectors(centers),
            "words": pa.array(kept.words(), pa.list_(pa.string())),
            "examples": examples_column(kept.typical()),
        }
    )


def vectors(rows: np.ndarray) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])


def examples_column(examples: list[list[dict[str, Any]]]) -> pa.Array:
    """For each cluster or change, a list of records of the kept columns."""
    rows = [row for some in examples for row in some]
    names = list(dict.fromkeys(name for row in rows for name in row))
    if not names:
        return pa.array([[] for _ in examples], pa.list_(pa.null()))
    records = pa.StructArray.from_arrays([kept_column(rows, name) for name in names], names)
    return pa.ListArray.from_arrays(np.cumsum([0, *map(len, examples)]).astype(np.int32), records)


def times_column(times: Iterable[int | None], zone: str | None) -> pa.Array:
    return pa.array(list(times), pa.int64()).cast(pa.timestamp("us", zone or "UTC"))


def counts_table(selection: Selection, model: ModelState) -> pa.Table:
    """The rows of each of the model's clusters, in each window and key."""
    slots = sorted(selection.slots("a table of counts"), key=lambda slot: slot.window)
    counts = [
        _estimated_rows(selection.pooled([slot]), model) for slot in progress(slots, " windows")
    ]
    naming, each = model.naming, len(model.clusters)
    starts = [slot.window.start for slot in slots for _ in range(each)]
    return pa.table(
        {
            "window_start": times_column(starts, selection.zone),
            "key": pa.array([slot.key for slot in slots for _ in range(each)], pa.string()),
            "label": np.tile(naming.labels, len(slots)),
            "name": pa.array(naming.names * len(slots), pa.string()),
            "group": pa.array(naming.groups * len(slots), pa.int64()),
            "rows": np.concatenate([rows for rows, _ in counts]),
            "error": np.concatenate([errors for _, errors in counts]),
        }
    )


def _estimated_rows(summary: Summary, model: ModelState) -> tuple[np.ndarray, np.ndarray]:
    """The estimated rows of a summary in each of the model's clusters, and the standard errors."""
    model.check_suits(summary)
    if len(summary.coreset):
        return estimated_sizes(summary, model.centers, summary.rows)
    # The summary has no points, because its rows were erased or have no weight. The model's own
    # shares are then the best guess.
    count = len(model.centers)
    rows = _whole_parts(model.clusters_in().shares, summary.rows)
    return rows, np.full(count, round(summary.rows / np.sqrt(count), 2))


def estimated_sizes(
    summary: Summary, centers: np.ndarray, total: int
) -> tuple[np.ndarray, np.ndarray]:
    """Divides `total` among the centers, in proportion to their estimated shares of the summary.

    Returns whole numbers that add up to `total`, and the standard error of each.
    """
    from ...coresets.analysis.changes.cells import Cells
    from ...coresets.analysis.changes.population import Population

    cells = Cells(Population.of(summary), centers)
    return _whole_parts(cells.shares, total), np.round(cells.share_errors() * total, 2)


def _whole_parts(shares: np.ndarray, total: int) -> np.ndarray:
    """Divides `total` into whole numbers by `shares`. The largest remainders are rounded up."""
    exact = shares / shares.sum() * total
    parts = np.floor(exact).astype(np.int64)
    parts[np.argsort(parts - exact, kind="stable")[: total - parts.sum()]] += 1
    return parts
