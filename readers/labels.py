"""Assigns the rows of a block to clusters, and gives the result as a table in input order."""

import numpy as np
import pyarrow as pa

from ..coresets.analysis.assign import Clusters
from .block import Block
from .columns.headers import unclaimed


def label_block(clusters: Clusters, block: Block) -> pa.Table:
    """One row for each record: label, distance, outlier_score, rejected, and the carried columns.

    A rejected record has its reason, and nulls for the three numbers. With a model, the name
    and the group of each row's cluster come before the carried columns.
    """
    accepted = _places(block.accepted)
    found = clusters.assign(block.rows)
    results = found._replace(label=clusters.labels[found.label])._asdict()
    columns = {name: pa.array(values).take(accepted) for name, values in results.items()}
    reasons = pa.array([reject.reason for reject in block.rejects], pa.string())
    columns["rejected"] = reasons.take(_places(~block.accepted))
    if naming := clusters.naming:
        rows = pa.array(found.label).take(accepted)
        columns["name"] = pa.array(naming.names, pa.string()).take(rows)
        columns["group"] = pa.array(naming.groups, pa.int64()).take(rows)
    if block.carried is not None:
        names = unclaimed(block.carried.column_names, columns)
        columns.update(zip(names, block.carried.columns, strict=True))
    return pa.table(columns)


def _places(chosen: np.ndarray) -> pa.Array:
    """Each record's index among the chosen ones; null for the others."""
    return pa.array(np.cumsum(chosen) - 1, mask=~chosen)
