"""Turns categorical columns into numeric codes, which are put at the start of each row.

A *level* is one of the distinct values of such a column.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...coresets.embedding.levels import check_levels, code_of
from . import cells

BOOLEANS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}
# Every summary stores its levels' texts, so a long one is cut.
MAX_LEVEL_CHARACTERS = 200


def with_levels(
    rows: Any, table: pa.Table, names: Sequence[str], missing: Sequence[str] = ()
) -> tuple[Any, frozenset[str]]:
    """Puts a code for each categorical column in `names` before the rows.

    Returns the new rows and the texts of the levels that occur. A cell that is empty, or one of
    `missing`, has the code NaN, which rejects its row.
    """
    if not names:
        return rows, frozenset()
    columns, texts = [], set[str]()
    for name in names:
        places, spellings = cells.categories(table[name])
        check_levels({name: len(spellings)})
        levels = [None if text in missing else _level(text) for text in spellings]
        codes = [np.nan if level is None else code_of(level) for level in levels]
        columns.append(np.array([*codes, np.nan])[places])
        texts.update(filter(None, levels))
    if isinstance(rows, np.ndarray):
        return np.column_stack([*columns, rows]), frozenset(texts)
    from scipy import sparse

    return sparse.hstack([sparse.csr_array(np.transpose(columns)), rows], "csr"), frozenset(texts)


def _level(text: str) -> str:
    """The standard spelling of a level, so that `True` and `true` from two formats are one level.

    A long text is cut, and its code is added so that it stays distinct.
    """
    if len(text) > MAX_LEVEL_CHARACTERS:
        return f"{text[:MAX_LEVEL_CHARACTERS]}…{int(code_of(text)):x}"
    return BOOLEANS.get(text, text)
