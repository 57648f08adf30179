"""The values of the columns that a user asks to keep, as one string for each point.

A row's string is a JSON object keyed by the kept columns, so it explains itself: rows that keep
different columns can share a summary. A point that stands for equal rows has up to `POOLED` of
their objects, parted by tabs, and a point with none has "". Arrays hold the strings as objects,
which are twenty times as quick to index as NumPy's own strings.
"""

import json
import math
import zlib
from collections.abc import Iterable, Mapping
from itertools import pairwise
from json.encoder import encode_basestring
from typing import Any

import numpy as np
import zstandard

from .errors import CorestreamError

MOST_CHARACTERS = 1000  # a longer value is cut to this many, of which the last is "…"
POOLED = 3  # the most rows whose values one point holds
SHOWN = 5  # examples of a cluster
SEARCHED = 20  # points that may be looked through for each example

Record = dict[str, Any]


class Kept:
    """The kept columns of a block of rows. Strings are made only for the rows that are asked for.

    >>> Kept({"id": [7, 8], "text": ["a cat", None]})[np.array([1])].tolist()
    ['{"id":8,"text":null}']

    Args:
        columns: A mapping from names to lists or arrays, a DataFrame, or an Arrow table or batch.
    """

    def __init__(self, columns: Any) -> None:
        if hasattr(columns, "column_names"):
            columns = dict(zip(columns.column_names, columns.columns, strict=True))
        elif hasattr(columns, "get_columns"):  # a Polars frame
            columns = {series.name: series for series in columns.get_columns()}
        if not hasattr(columns, "items") or hasattr(columns, "dtype"):
            raise CorestreamError(
                f"keep must map names to columns of values, not be a {type(columns).__name__}"
            )
        self.columns = {str(name): _column(name, values) for name, values in columns.items()}

    def check_length(self, rows: int) -> None:
        for name, values in self.columns.items():
            if len(values) != rows:
                raise CorestreamError(
                    f"{rows:,} rows need as many values of {name!r} to keep, not {len(values):,}"
                )

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        count = len(index)
        if not (self.columns and count):
            return no_strings(count)
        # All the rows are written as one text, so that nothing is called for each of them.
        step, before = 2 * len(self.columns) + 1, "{"
        pieces = [""] * (step * count)
        for place, (name, values) in enumerate(self.columns.items()):
            quote, cells = _cells(_taken(values, index))
            pieces[2 * place :: step] = [f"{before}{_literal(name)}:{quote}"] * count
            pieces[2 * place + 1 :: step] = cells
            before = f"{quote},"
        pieces[step - 1 :: step] = [before[:-1] + "}\n"] * count
        return np.fromiter("".join(pieces).split("\n"), object, count)


def no_strings(count: int) -> np.ndarray:
    return np.full(count, "", object)


def pack_strings(kept: np.ndarray | None) -> bytes | None:
    """One line for each point, compressed; None if no point has a string."""
    if kept is None or not any(strings := kept.tolist()):
        return None
    return zstandard.compress("\n".join(strings).encode(errors="replace"))


def unpack_strings(data: bytes, count: int) -> np.ndarray:
    codec = zstandard if data.startswith(zstandard.FRAME_HEADER) else zlib
    strings = codec.decompress(data).decode().split("\n")
    if len(strings) != count:
        raise ValueError("its kept values have the wrong length")
    return np.fromiter(strings, object, count)


def records(string: str) -> list[Record]:
    """The kept values of the rows that one point came from."""
    return [json.loads(record) for record in string.split("\t")] if string else []


def first_records(kept: np.ndarray) -> list[Record]:
    """For each point the values of its own row, or an empty dict."""
    return json.loads(f"[{','.join(one.partition(chr(9))[0] or '{}' for one in kept.tolist())}]")


def examples(
    kept: np.ndarray | None, groups: np.ndarray, ranks: np.ndarray, count: int, most: int = SHOWN
) -> list[list[Record]]:
    """For each of `count` groups, the kept values of up to `most` rows, lowest rank first.

    A row equal to one already chosen comes only after all the others.
    """
    if kept is None:
        return [[] for _ in range(count)]
    order = np.flatnonzero(kept != "")
    order = order[np.lexsort((ranks[order], groups[order]))]
    found = []
    for start, end in pairwise(np.searchsorted(groups[order], np.arange(count + 1))):
        own: list[tuple[int, Record]] = []
        spare: list[Record] = []
        for point in order[start : min(end, start + SEARCHED * most)]:
            first, *others = records(kept[point])
            # Equal rows that were never joined have equal ranks.
            if own and ranks[point] == ranks[own[-1][0]]:
                spare.append(first)
            else:
                own.append((point, first))
            spare += others
            if len(own) == most:
                break
        found.append([*(record for _, record in own), *spare][:most])
    return found


def check_strings(kept: np.ndarray) -> None:
    """Raises ValueError unless the strings, read from a file, are all as `Kept` makes them."""
    objects = "\t".join(filter(None, kept.tolist())).split("\t") if any(kept) else []
    try:
        found = json.loads(f"[{','.join(objects)}]")
    except ValueError:
        found = [None]
    if len(found) != len(objects) or set(map(type, found)) - {dict}:
        raise ValueError("its kept values are not JSON objects")


def pooled(kept: np.ndarray, heirs: np.ndarray) -> np.ndarray:
    """Adds the string of each point i to that of point `heirs[i]`, as far as there is room.

    So equal rows that become one point still give a cluster its examples.
    """
    givers = np.flatnonzero(heirs != np.arange(len(kept)))
    givers = givers[kept[givers] != ""]
    givers = givers[np.argsort(heirs[givers], kind="stable")]
    ranks = np.arange(len(givers)) - np.searchsorted(heirs[givers], heirs[givers])
    kept = kept.copy()
    for rank in range(POOLED):
        some = givers[ranks == rank]
        pairs = zip(kept[heirs[some]].tolist(), kept[some].tolist(), strict=True)
        kept[heirs[some]] = [_joined(own, given) for own, given in pairs]
    return kept


def _joined(own: str, given: str) -> str:
    return "\t".join(f"{own}\t{given}".lstrip("\t").split("\t")[:POOLED])


def _column(name: Any, values: Any) -> Any:
    if hasattr(values, "to_pylist") or (isinstance(values, np.ndarray) and values.ndim):
        return values
    if hasattr(values, "to_arrow"):  # a Polars series
        return values.to_arrow()
    if hasattr(values, "iloc"):
        return values.array  # by position, and with its own types
    if isinstance(values, str | bytes | Mapping | np.ndarray) or not isinstance(values, Iterable):
        raise CorestreamError(f"the kept column {name!r} must have a value for each row")
    return np.fromiter(values, object)


def _taken(values: Any, index: np.ndarray) -> list[Any]:
    some = values[index] if isinstance(values, np.ndarray) else values.take(index)
    if not hasattr(some, "to_pylist"):
        return list(some) if some.dtype.kind in "Mmf" else some.tolist()
    kind = str(some.type)
    if kind in ("string", "large_string") or ("int" in kind[:4] and not some.null_count):
        return some.to_numpy(zero_copy_only=False).tolist()  # ten times as fast
    return some.to_pylist()


def _cells(values: list[Any]) -> tuple[str, Iterable[str]]:
    """The JSON of each value, and the quotation mark that must still be put round it, if any."""
    kinds = set(map(type, values))
    if kinds == {int}:
        return "", map(str, values)
    if kinds != {str} or "\0" in (text := "".join(values)):
        return "", map(_literal, values)
    if max(map(len, values)) > MOST_CHARACTERS:
        values = list(map(cut, values))
    codes = np.frombuffer(text.encode(errors="replace"), np.uint8)
    special = [*b'\\"', *np.unique(codes[codes < 32]).tolist()]  # the backslash must be first
    if not (found := [character for character in map(chr, special) if character in text]):
        return '"', values
    text = "\0".join(values)
    for character in found:
        text = text.replace(character, encode_basestring(character)[1:-1])
    return '"', text.split("\0")


def cut(text: str, most: int = MOST_CHARACTERS) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _literal(value: Any) -> str:
    if isinstance(value, np.floating):
        value = float(str(value))  # the digits that its own precision warrants
    elif isinstance(value, np.integer | np.bool_):
        value = value.item()
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return json.dumps(value)
    text = _text(value)
    if value is None or (text in ("nan", "NaT", "<NA>") and not isinstance(value, str)):
        return "null"
    return encode_basestring(cut(text))


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str, skipkeys=True)
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
