"""JSON Lines, and one JSON array of rows. A row is an object, or an array of its values."""

import io
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.json as arrow_json

from ...coresets.errors import CorestreamError, first_line
from ..block import TOO_LARGE, UNREADABLE, WRONG_LENGTH, Fault
from ..columns import cells
from ..files import File
from ..limits import MAX_LINE_BYTES, MAX_NESTING, MIB, check_columns
from ..options import ReadOptions
from ..selection import Selection
from ..source import BLOCK_BYTES, Batch, block_rows, numbered
from .records import carried_as_text, exploded, field_names, flat_record, records_table
from .text import ALMOST_DONE, Lines, TextSource

# So many rows are searched for field names, since a field may be missing from most.
SAMPLED_ROWS = 8192
# A field that a smaller share of the rows have is used only if the user names it, since the rows
# without it would all be rejected.
RARE_SHARE = 1 / 4
NO_ROW = r"^\s*(//.*|```\w*)?\s*$"
TOO_DEEP = (TOO_LARGE, f"nested deeper than the limit of {MAX_NESTING} levels")
# Text that is not one row a line: an array of rows, or objects spread over several lines.
DOCUMENT = re.compile(r'\s*(\[\s*([\[\]{]|$)|\{[ \t]*\r?\n|\{[^\n]*[,\[{][ \t]*\r?\n\s+["\[{])')
_BETWEEN = re.compile(r"(?:[\s,]+|(?://|```)[^\n]*)*+")
_DECODER = json.JSONDecoder()


def as_record(value: Any, order: Sequence[str]) -> Mapping[str, Any] | Fault:
    """A parsed row as a flat record. `order` names the values of a row that is an array."""
    if isinstance(value, dict):
        try:
            return flat_record(value)
        except RecursionError:
            return TOO_DEEP
    if not isinstance(value, list):
        return UNREADABLE, "not an object or an array"
    if len(value) != len(order):
        return WRONG_LENGTH, f"{len(value)} values, not {len(order)}"
    return dict(zip(order, value, strict=True))


def _parse_line(line: str, order: Sequence[str]) -> Mapping[str, Any] | Fault:
    try:
        return as_record(_DECODER.decode(line.rstrip().removesuffix(",")), order)
    except RecursionError:
        return TOO_DEEP
    except ValueError as error:
        return UNREADABLE, f"not JSON: {getattr(error, 'msg', first_line(error))}"


def _each_exploded(
    parsed: Sequence[Mapping[str, Any] | Fault], explode: str | None
) -> tuple[Sequence[Mapping[str, Any] | Fault], np.ndarray]:
    """Applies `--explode`. Returns the rows, and the index of the record that each came from."""
    if explode is None:
        return parsed, np.arange(len(parsed))
    rows = [[one] if isinstance(one, tuple) else exploded(one, explode) for one in parsed]
    owners = np.repeat(np.arange(len(rows)), [len(some) for some in rows])
    return list(chain.from_iterable(rows)), owners


def gather(
    parsed: Sequence[Mapping[str, Any] | Fault], selection: Selection
) -> tuple[pa.Table, dict[int, Fault]]:
    """Makes a table of parsed rows, with nulls for the faulty ones, and their faults by index."""
    faults = {at: found for at, found in enumerate(parsed) if isinstance(found, tuple)}
    records = [{} if isinstance(found, tuple) else found for found in parsed]
    return records_table(records, selection), faults


def parse_lines(
    lines: Lines, selection: Selection, order: Sequence[str], explode: str | None = None
) -> Batch:
    """Parses JSON Lines: all at once with Arrow if they are alike, and else one by one."""
    at = np.arange(len(lines))
    starts = np.frombuffer(lines.data, np.uint8)[lines.offsets[:-1]]
    if (starts != ord("{")).any():
        at = np.flatnonzero(~cells.matches(lines.array, NO_ROW))
    table, faults = None, dict[int, Fault]()
    if len(at) and not explode and (starts[at] == ord("{")).all():
        table = _with_arrow(lines, at, selection)
    if table is None:
        parsed, owners = _each_exploded(
            [_parse_line(line, order) for line in lines.texts(at)], explode
        )
        (table, faults), at = gather(parsed, selection), at[owners]

    def texts(rows: np.ndarray) -> list[str]:
        distinct, places = np.unique(at[rows], return_inverse=True)
        found = lines.texts(distinct)
        return [found[place] for place in places]

    return Batch(table, lines.first + at, lines.done, faults, texts)


def _with_arrow(lines: Lines, at: np.ndarray, selection: Selection) -> pa.Table | None:
    """The quick way: Arrow parses all the lines, with the first one's types.

    None if they differ.
    """
    first = _parse_line(lines.texts(at[:1])[0], ())
    if isinstance(first, tuple):
        return None
    if any(isinstance(first.get(name), dict) for name in selection.names):
        return None
    numeric, types = selection.numeric, {}
    for name in selection.names:
        kind = {str: pa.string(), int: pa.int64(), list: pa.list_(pa.float64())}
        value = first.get(name)
        types[name] = kind.get(type(value), pa.float64())
        if name in numeric and not isinstance(value, str):
            types[name] = pa.float64()
    # Each line must end with a brace, or Arrow could join a broken line to the next one.
    codes, ends = np.frombuffer(lines.data, np.uint8), lines.offsets[at + 1] - 2
    ends = np.where(codes[ends] == ord("\r"), ends - 1, ends)
    if (codes[ends] != ord("}")).any():
        return None
    try:
        table = arrow_json.read_json(
            pa.BufferReader(lines.only(at)),
            arrow_json.ReadOptions(block_size=MIB),
            arrow_json.ParseOptions(
                explicit_schema=pa.schema(types), unexpected_field_behavior="ignore"
            ),
        )
    except pa.ArrowException:
        return None
    if len(table) != len(at):
        return None
    # A null may be a field that is nested or spelt otherwise, which only Python would find.
    for name in (name for name in types if table[name].null_count):
        key = json.dumps(name, ensure_ascii=False)
        lacking = at[~cells.valid(cells.plain(table[name]))]
        if not all(key in line for line in lines.texts(lacking)):
            return None
    return table


def _skip(text: str, at: int) -> int:
    """The position after any spaces, commas, comments and code fences at `at`."""
    return found.end() if (found := _BETWEEN.match(text, at)) else at


def document_values(read: Callable[[int], str]) -> Iterator[tuple[Any, str]]:
    """Each item of a JSON array, or each of a run of objects, with its text."""
    text = read(MIB)
    at = 0
    inside = False
    while True:
        at = _skip(text, at)
        if inside and text.startswith("]", at):
            inside, at = False, at + 1
            continue
        if not inside and text.startswith("[", at):
            inside, at = True, at + 1
            continue
        try:
            value, end = _DECODER.raw_decode(text, at)
            problem = "it is truncated"
        except json.JSONDecodeError as error:
            end, problem = None, f"it is truncated or not JSON ({error.msg})"
        except RecursionError:
            raise ValueError(f"it is {TOO_DEEP[1]}") from None
        if end is None or end == len(text):  # the value may go on past what has been read
            if len(text) - at > MAX_LINE_BYTES:
                raise ValueError(
                    f"a row is not JSON, or over the limit of {MAX_LINE_BYTES // MIB} MiB"
                )
            if more := read(max(MIB, len(text) - at)):
                text, at = text[at:] + more, 0
                continue
            if at == len(text) and not inside:
                return
            if end is None or inside:
                raise ValueError(problem)
        yield value, text[at:end]
        at = end


def _holds_table(value: Any) -> bool:
    """Whether this is `{"data": [rows]}`, or columns as pandas saves them: `{"a": {"0": 1}}`."""
    return isinstance(value, dict) and any(
        (isinstance(item, list) and any(isinstance(row, list | dict) for row in item))
        or (isinstance(item, dict) and any(key.isdigit() for key in [*value, *item]))
        for item in value.values()
    )


def _holds_vectors(value: dict) -> bool:
    """Whether this is one answer of an embedding service, whose records each hold a vector."""
    inner = (item[0] for item in value.values() if isinstance(item, list) and item)
    return any(
        isinstance(one, dict) and isinstance(one.get("embedding"), list | str) for one in inner
    )


class JsonSource(TextSource):
    """A file of JSON Lines, or a *document*: an array of rows, or objects that span lines.

    A record's position is its line in JSON Lines, and its number in a document.
    """

    can_explode = True

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        with self.open() as (stream, _):
            start = self._reader(stream)(MIB)
        self.is_document = bool(DOCUMENT.match(start, _skip(start, 0)))
        if self.is_document:
            self.splittable = self.can_go_on = False
        values = self._sampled()
        if (
            len(values) == 1
            and _holds_table(values[0])
            and not (options.explode or _holds_vectors(values[0]))
        ):
            raise CorestreamError(
                f"{file.path} is one object that holds a table: "
                "save the rows as a JSON array or as JSON Lines"
            )
        lengths = [len(value) for value in values if isinstance(value, list)]
        are_mostly_arrays = 2 * len(lengths) > len(values)
        width = int(np.bincount(lengths).argmax()) if are_mostly_arrays else 0
        check_columns(width, file.path)
        self.order = numbered(width)
        parsed = [as_record(value, self.order) for value in values]
        records = [found for found in parsed if not isinstance(found, tuple)]
        self.names = field_names(records)
        if options.explode and self.names and options.explode not in self.names:
            raise CorestreamError(f"{file.path} has no field {options.explode!r} to explode")
        uses = Counter(chain.from_iterable(records))
        rare = [name for name in self.names if uses[name] < RARE_SHARE * len(records)]
        self.aside = dict.fromkeys(rare, "in few rows")
        if not self.names and (values or not self.is_document) and start.strip():
            faults = [found for found in parsed if isinstance(found, tuple)]
            line = _parse_line(start.strip().splitlines()[0], ())
            if isinstance(line, tuple):
                faults.append(line)
            why = faults[0][1] if faults else "no fields"
            hint = "; --encoding may help" if self.warnings else ""
            raise CorestreamError(f"{file.path} begins with no readable JSON row ({why}){hint}")

    def _reader(self, stream: IO[bytes]) -> Callable[[int], str]:
        encoding = "utf-8-sig" if self.recoded or self.encoding == "utf-8" else self.encoding
        return io.TextIOWrapper(stream, encoding, "backslashreplace").read

    def _sampled(self) -> list[Any]:
        if self.is_document:
            return [value for value, _ in next(self._items(MIB, SAMPLED_ROWS))[0]]
        lines, values = self.sampled_lines(), []
        for line in lines.texts(np.arange(0, len(lines), len(lines) // SAMPLED_ROWS + 1)):
            with suppress(ValueError, RecursionError):
                values.append(_DECODER.decode(line.rstrip().removesuffix(",")))
        return values

    def sample(self, names: Sequence[str]) -> pa.Table:
        parsed = [as_record(value, self.order) for value in self._sampled()]
        parsed = list(_each_exploded(parsed, self.options.explode)[0])
        return gather(parsed[: block_rows(len(names))], Selection.of_text(names))[0]

    def _items(self, size: int, most: int) -> Iterator[tuple[list[tuple[Any, str]], float]]:
        """A document's rows in runs of about `size` characters and at most `most` rows.

        Each run comes with the share of the file that has been read.
        """
        with self.open() as (stream, stored):
            read, items, length = self._reader(stream), list[tuple[Any, str]](), 0
            for item in document_values(read):
                if length >= size or len(items) >= most:
                    yield items, min(stored.tell() / self.file.size, ALMOST_DONE)
                    items, length = [], 0
                items.append(item)
                length += len(item[1])
            yield items, 1.0

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        if self.is_document:
            for batch in self._document_batches(selection):
                yield replace(batch, values=carried_as_text(batch.values, selection))
        else:
            for lines in self.lines(start, stop, most=block_rows(selection.width)):
                yield self.parse(lines, selection)

    def parse(self, lines: Lines, selection: Selection) -> Batch:
        batch = parse_lines(lines, selection, self.order, self.options.explode)
        return replace(batch, values=carried_as_text(batch.values, selection))

    def admits(self, content: bytes) -> bool:
        if self.is_document or (body := self.body(content)) is None:
            return False
        record = _parse_line(body.partition(b"\n")[0].decode(), self.order)
        return not body or (
            not isinstance(record, tuple)
            and set(record) <= set(self.names)
            and set(self.names) - set(record) <= set(self.aside)
        )

    def _document_batches(self, selection: Selection) -> Iterator[Batch]:
        count = 0
        for items, done in self._items(BLOCK_BYTES // 2, block_rows(selection.width)):
            yield items_batch(items, selection, self.order, count + 1, done, self.options.explode)
            count += len(items)


def items_batch(
    items: Sequence[tuple[Any, str]],
    selection: Selection,
    order: Sequence[str],
    first: int = 1,
    done: float = 1.0,
    explode: str | None = None,
) -> Batch:
    parsed, owners = _each_exploded([as_record(value, order) for value, _ in items], explode)
    table, faults = gather(parsed, selection)
    return Batch(
        table, first + owners, done, faults, lambda rows: [items[at][1] for at in owners[rows]]
    )
