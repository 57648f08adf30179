"""Messages of a stream: one JSON row, or a batch of rows as JSON, Avro or Arrow."""

import codecs
import io
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from ..coresets.errors import CorestreamError, first_line
from .block import BAD_TIME, NO_TIME, TEXT_SHOWN, TOO_LARGE, UNREADABLE, Block
from .columns import cells
from .columns.checks import Faults, Records, sift
from .columns.convert import missing_numbers, table_rows, texts_of, with_roles
from .columns.matching import ITEM, Names, named_columns, select
from .files import unpacked
from .formats import avro
from .formats.framing import Unwrapper
from .formats.framing import read_schema as read_schema
from .formats.json_records import DOCUMENT, document_values, items_batch, parse_lines
from .formats.records import records_table
from .formats.text import Lines
from .limits import (
    MAX_MESSAGE_BYTES,
    MAX_MESSAGE_ROWS,
    MAX_UNPACKED_BYTES,
    MIB,
    PastLimit,
    check_columns,
)
from .options import ReadOptions
from .selection import Selection
from .source import Batch, block_rows

ARROW_STREAM, ARROW_FILE, GZIP = b"\xff\xff\xff\xff", b"ARROW1", b"\x1f\x8b"
_ROW_START = re.compile(rb'\{\s*"|\[\s*[-\d]')  # a JSON object, or an array of numbers
_LZ4, _ZSTD = 0x184D2204, 0xFD2FB528  # the magic numbers that begin a compressed frame
# A larger number before such a frame is not a length. Arrow writes -1 for an uncompressed buffer.
_MAX_BUFFER_LENGTH = 2**48
_FORM = itemgetter(0)
# How many messages of each form are parsed together. Avro records are held as Python objects, which
# take much more memory than lines of text. Messages of other forms are parsed one by one.
_AT_ONCE = {"lines": 2**20, "record": 1024}
# While a JSON array is parsed, its length is compared with the limit once in so many rows.
_ROWS_PER_CHECK = 256

# A batch, and for each of its records the index of the message that held the record.
Owned = tuple[Batch, np.ndarray]


def message_columns(options: ReadOptions) -> tuple[str, ...]:
    """The coordinates of a stream's rows. Raises CorestreamError unless `columns` names them."""
    return tuple(message_selection(options).coordinates)


@lru_cache(maxsize=16)
def message_selection(options: ReadOptions) -> Selection:
    """The columns to read from each message.

    A stream has no sample to look at, so a vector's length is taken from the highest item that
    the options name.
    """
    if options.columns is None:
        raise CorestreamError(
            "a stream needs --columns, such as a,b or v[0]..v[31] for a vector of 32 numbers"
        )
    if options.explode:
        raise CorestreamError("--explode is for files; a message may hold an array of rows instead")
    widths: dict[str, int] = {}
    for item in filter(None, map(ITEM.fullmatch, [*options.columns, options.target or ""])):
        widths[item[1]] = max(widths.get(item[1], 0), int(item[2]) + 1)
        check_columns(widths[item[1]], f"the vector {item[1]!r}")
    names = [ITEM.sub(r"\1", name) for name in named_columns(options)]
    selection = select(Names(list(dict.fromkeys(names)), "the stream"), widths, options)
    return replace(selection, decimals=dict.fromkeys(selection.names, options.decimal))


def read_messages(
    payloads: Sequence[bytes],
    options: ReadOptions,
    times: Sequence[int] | None = None,
    source: str = "messages",
) -> Block:
    """Parses many messages into one Block. A message that cannot be read is one reject.

    `times` holds each message's time in microseconds. Rows take it when there is no time column,
    and so do rejects whose own time is unknown. A reject's position is its row in its message.
    """
    selection = message_selection(options)
    batches = list(_batches(payloads, selection, options))
    return batches_block(batches or [(_blank(selection, 0), np.arange(0))], options, times, source)


def message_blocks(
    payloads: Sequence[bytes],
    options: ReadOptions,
    times: Sequence[int] | None = None,
    source: str = "messages",
) -> Iterator[Block]:
    """As `read_messages`, but in blocks of the usual size, however much the messages unpack to."""
    selection = message_selection(options)
    most = block_rows(selection.width)
    held: list[Owned] = []
    room = most
    for batch, owners in _batches(payloads, selection, options):
        start = 0
        while start < len(owners):
            stop = min(start + room, len(owners))
            held.append((_slice(batch, start, stop), owners[start:stop]))
            start, room = stop, room - (stop - start)
            if not room:
                yield batches_block(held, options, times, source)
                held, room = [], most
    if held:
        yield batches_block(held, options, times, source)


def _slice(batch: Batch, start: int, stop: int) -> Batch:
    if stop - start == len(batch.positions):
        return batch
    texts = batch.texts
    return Batch(
        batch.values.slice(start, stop - start),
        batch.positions[start:stop],
        faults={at - start: fault for at, fault in batch.faults.items() if start <= at < stop},
        texts=None if texts is None else (lambda rows: texts(rows + start)),
    )


def _alike_joined(batches: Sequence[Owned]) -> Iterator[Owned]:
    """Joins neighbouring batches that have the same schema and no faults.

    Converting a table has a fixed cost for each column, so one long table is faster than many short
    ones. A batch that has its own `texts` is never joined, since they would be lost.
    """

    def joinable_schema(owned: Owned) -> pa.Schema | None:
        batch, _ = owned
        return None if batch.texts else batch.values.schema

    for schema, run in groupby(batches, joinable_schema):
        parts = list(run)
        if schema is None or len(parts) == 1 or any(batch.faults for batch, _ in parts):
            yield from parts
        else:
            table = pa.concat_tables(batch.values for batch, _ in parts)
            positions = np.concatenate([batch.positions for batch, _ in parts])
            yield Batch(table, positions), np.concatenate([owners for _, owners in parts])


def batches_block(
    batches: Sequence[Owned], options: ReadOptions, times: Sequence[int] | None, source: str
) -> Block:
    """Converts and checks parsed messages as one block. See `read_messages` for `times`."""
    selection, batches = message_selection(options), list(_alike_joined(batches))
    bounds = np.cumsum([0, *(len(owners) for _, owners in batches)])
    faults, pieces = Faults(bounds[-1]), []
    for (batch, _), start, stop in zip(batches, bounds, bounds[1:], strict=False):
        own = faults.part(start, stop)
        for index, fault in batch.faults.items():
            own.mark(index, *fault)
        rows = table_rows(batch.values, selection, options, own)
        pieces.append(with_roles(rows, batch.values, selection, options, own))
    records = _joined(pieces)
    if times is not None:
        sent = np.asarray(times, np.int64)[np.concatenate([owners for _, owners in batches])]
        if records.times is not None:
            faults.mark(records.times == NO_TIME, BAD_TIME)
            sent = np.where(records.times == NO_TIME, sent, records.times)
        records = replace(records, times=sent)

    def texts(indices: np.ndarray) -> list[str]:
        found: list[str] = []
        parts = np.split(indices, np.searchsorted(indices, bounds[1:-1]))
        for (batch, _), start, rows in zip(batches, bounds, parts, strict=False):
            if len(rows):
                rows = rows - start
                found += batch.texts(rows) if batch.texts else texts_of(batch.values, rows)
        return found

    return sift(
        records,
        faults,
        source=source,
        positions=np.concatenate([batch.positions for batch, _ in batches]),
        texts=texts,
        columns=selection.coordinates,
        nonzero=options.nonzero,
        missing=missing_numbers(options),
    )


def _joined(pieces: Sequence[Records]) -> Records:
    def join(name: str) -> np.ndarray | None:
        arrays = [getattr(piece, name) for piece in pieces]
        return arrays[0] if arrays[0] is None or len(arrays) == 1 else np.concatenate(arrays)

    keys = carried = None
    if pieces[0].keys is not None:
        keys = pa.concat_arrays([cells.as_text(piece.keys) for piece in pieces])
    if tables := [piece.carried for piece in pieces if piece.carried is not None]:
        carried = pa.concat_tables(
            pa.table([cells.as_text(column) for column in t.columns], t.column_names)
            for t in tables
        )
    kept = [piece.kept for piece in pieces if piece.kept is not None]
    levels = frozenset().union(*(piece.levels for piece in pieces))
    rows, weights, times = map(join, ("rows", "weights", "times"))
    return Records(
        rows, weights, times, keys, carried, cells.stacked(kept) if kept else None, levels
    )


def _batches(
    payloads: Sequence[bytes], selection: Selection, options: ReadOptions
) -> Iterator[Owned]:
    """Parses the messages, in order.

    Neighbouring messages of JSON rows are parsed together, and so are those of one Avro record.
    """
    order = list(selection.coordinates)
    order += [name for name in selection.roles if name not in selection.categorical]
    unwrap, most = Unwrapper(options.schema, options.schema_registry), _most_rows(selection)
    first = 0
    classified = (_classified(payload or b"", unwrap, most) for payload in payloads)
    for form, run in groupby(classified, _FORM):
        # A long run is cut, to bound the memory that it takes.
        while items := [item for _, item in islice(run, _AT_ONCE.get(form, 1))]:
            owners, positions = np.arange(len(items)), np.ones(len(items), np.int64)
            if form == "lines":
                counts = np.array([text.count(b"\n") for text in items])
                batch = parse_lines(Lines(b"".join(items)), selection, order)
                owners = np.repeat(owners, counts)[batch.positions - 1]
                positions = batch.positions - (np.cumsum(counts) - counts)[owners]
                batch = replace(batch, positions=positions)
            elif form == "record":
                batch = Batch(records_table(items, selection), positions)
            elif form == "error":
                batch = _rejected(payloads[first], items[0], selection)
            else:
                batch = _read_one(items[0], selection, order)
                owners = np.zeros(len(batch.positions), np.int64)
            yield batch, owners + first
            first += len(items)


def _classified(payload: bytes, unwrap: Unwrapper, most_rows: int) -> tuple[str, Any]:
    """Decides how a message will be parsed, and returns its form and its content.

    The form is "lines" with JSON Lines, "record" with a decoded Avro record, "other" with bytes
    that must be parsed by themselves, or "error" with the exception that rejects the message.
    """
    try:
        value = unwrap(payload) if len(payload) <= MAX_MESSAGE_BYTES else payload
    except CorestreamError:
        raise
    except Exception as error:
        return "error", error
    if not isinstance(value, bytes):
        return "record", value
    lines = _as_lines(value, most_rows)
    return ("lines", lines) if lines else ("other", value)


def _as_lines(payload: bytes, most_rows: int) -> bytes:
    """The message as JSON Lines, to be joined with its neighbours; empty if it cannot be."""
    if len(payload) > MAX_MESSAGE_BYTES or not _ROW_START.match(payload):
        return b""
    text = payload.rstrip()
    breaks = text.count(b"\n")
    try:
        if not text.isascii():
            text.decode()
        if breaks and (breaks >= most_rows or breaks != text.count(b"}\n{")):
            json.loads(text)  # one row, spread over several lines
            text = text.replace(b"\n", b" ")
    except (ValueError, RecursionError):
        return b""
    return text + b"\n"


def _read_one(data: bytes, selection: Selection, order: Sequence[str]) -> Batch:
    try:
        if data.startswith(GZIP) and len(data) <= MAX_MESSAGE_BYTES:
            data = unpacked(io.BytesIO(data), "gzip").read(MAX_MESSAGE_BYTES + 1)
        if len(data) > MAX_MESSAGE_BYTES:
            raise PastLimit(f"a message is over the limit of {MAX_MESSAGE_BYTES // MIB} MiB")
        if data.startswith(avro.MAGIC):
            return _from_avro(data, selection)
        if data.startswith((ARROW_STREAM, ARROW_FILE)):
            return _from_arrow(data, selection)
        return _from_json(data, selection, order)
    except Exception as error:  # each parser has errors of its own, and none may stop the stream
        return _rejected(data, error, selection)


def _rejected(data: bytes | None, error: Exception, selection: Selection) -> Batch:
    fault = TOO_LARGE if isinstance(error, PastLimit) else UNREADABLE, first_line(error)
    text = (data or b"")[:TEXT_SHOWN].decode(errors="backslashreplace")
    return replace(_blank(selection, 1), faults={0: fault}, texts=lambda rows: [text])


def _blank(selection: Selection, count: int) -> Batch:
    columns = {name: pa.nulls(count, pa.float32()) for name in selection.names}
    return Batch(pa.table(columns), np.ones(count, np.int64))


def _most_rows(selection: Selection) -> int:
    """The most rows that a message may have. Wide rows lower it, so that their floats fit."""
    return min(MAX_MESSAGE_ROWS, MAX_UNPACKED_BYTES // (8 * selection.width))


def _check_rows(count: int, selection: Selection) -> None:
    if count > (most := _most_rows(selection)):
        raise PastLimit(f"a message has more than the limit of {most:,} rows")


def _from_json(data: bytes, selection: Selection, order: Sequence[str]) -> Batch:
    data = data.removeprefix(codecs.BOM_UTF8).strip()
    if not data:
        raise ValueError("an empty message")
    if not data.startswith((b"{", b"[")):
        raise ValueError("not JSON, Avro or Arrow; bare Avro needs --schema")
    text = data.decode()
    if not DOCUMENT.match(text):
        _check_rows(text.count("\n"), selection)
        return parse_lines(Lines(text.encode() + b"\n"), selection, order)
    items = []
    for item in document_values(io.StringIO(text).read):
        items.append(item)
        if len(items) % _ROWS_PER_CHECK == 0:
            _check_rows(len(items), selection)
    return items_batch(items, selection, order)


def _from_avro(data: bytes, selection: Selection) -> Batch:
    container, tables = avro.Container(io.BytesIO(data)), []
    for table in container.tables(selection):
        tables.append(table)
        _check_rows(sum(map(len, tables)), selection)
        if container.unpacked_bytes > MAX_UNPACKED_BYTES:
            raise PastLimit(f"a message unpacks to over {MAX_UNPACKED_BYTES // MIB} MiB")
    if not tables:
        return _blank(selection, 0)
    table = pa.concat_tables(tables, promote_options="permissive")
    return Batch(table, np.arange(1, len(table) + 1))


def _from_arrow(data: bytes, selection: Selection) -> Batch:
    # Arrow trusts the length that stands before each compressed buffer, so add those up first.
    words = np.frombuffer(data, "<u8", len(data) // 8)
    starts = np.frombuffer(data, "<u4", 2 * len(words))[2::2]
    lengths = words[:-1][(starts == _LZ4) | (starts == _ZSTD)]
    if lengths[lengths < _MAX_BUFFER_LENGTH].sum() > MAX_UNPACKED_BYTES:
        raise PastLimit(f"a message unpacks to over {MAX_UNPACKED_BYTES // MIB} MiB")
    opener = pa.ipc.open_file if data.startswith(ARROW_FILE) else pa.ipc.open_stream
    table = opener(data).read_all()
    _check_rows(len(table), selection)
    table.validate(full=True)
    table, positions = cells.flat_table(table), np.arange(1, len(table) + 1)
    # This fails if a column is missing, doubled or spelt differently. Names are then matched below.
    with suppress(KeyError):
        return Batch(table.select(selection.names), positions)
    names = Names(table.column_names, "the message")
    widths, columns = {part.name: part.width for part in selection.parts}, {}
    for name in selection.names:
        if names.get(name) is None and (width := widths.get(name)):  # a column for each item
            items = names.require(f"{name}[{item}]" for item in range(width))
            values = np.column_stack([cells.numbers(table[item])[0] for item in items])
            columns[name] = pa.FixedSizeListArray.from_arrays(values.reshape(-1), width)
        else:
            columns[name] = cells.plain(table[names.require([name])[0]])
    return Batch(pa.table(columns), positions)
