"""Sparse rows as text: `label index:value index:value …`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from ...coresets.errors import CorestreamError
from ..block import NOT_NUMERIC, UNREADABLE, Fault
from ..columns import cells
from ..columns.matching import named_columns
from ..files import File
from ..limits import check_columns
from ..options import ReadOptions
from ..selection import Selection
from ..source import BLOCK_BYTES, Batch, Source
from .text import Lines, TextSource

ROW = r"^[^\s:]*(\s+qid:\d+)?((^|\s+)\d{1,15}:[^\s:]+)*$"


@dataclass(frozen=True)
class Entries:
    """Parsed lines of svmlight.

    Attributes:
        at, labels, broken: For each row, the index of its line, its label, and whether the line is
            malformed.
        rows, indices, values: For each `index:value` pair, its row, its index and its value.
    """

    at: np.ndarray
    labels: pa.Array
    rows: np.ndarray
    indices: np.ndarray
    values: pa.Array
    broken: np.ndarray


def _parse(lines: Lines) -> Entries:
    text = lines.array
    if b"#" in lines.data or b"```" in lines.data or b"qid:" in lines.data:
        text = pc.replace_substring_regex(text, r"#.*|^```.*|\sqid:\d+", "")
    text = pc.utf8_trim_whitespace(text)
    at = np.flatnonzero(pc.binary_length(text).to_numpy())
    text = text.take(at)
    broken = ~cells.matches(text, ROW)
    tokens = pc.ascii_split_whitespace(pc.if_else(broken, "", text))
    pairs = pc.split_pattern(tokens.flatten(), ":")
    starts = pairs.offsets.to_numpy()
    paired = np.diff(starts) == 2
    firsts = tokens.offsets.to_numpy()[:-1]
    return Entries(
        at,
        labels=pairs.values.take(pa.array(starts[firsts], mask=paired[firsts])),
        rows=pc.list_parent_indices(tokens).to_numpy()[paired],
        indices=pairs.values.take(starts[:-1][paired]).cast(pa.int64()).to_numpy(),
        values=pairs.values.take(starts[:-1][paired] + 1),
        broken=broken,
    )


class SvmlightSource(TextSource):
    """The label is the first column, and index i is the column `xi`."""

    all_numeric = True

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.label = options.target if options.target in ("y", "target") else "label"
        self.aside[self.label] = "the label; --target uses it"
        if options.columns is None:  # the format does not state its width
            spans = [self._span(lines) for lines in self.lines(0, file.size, BLOCK_BYTES // 2)]
            seen = [index for span in spans for index in span]
            if spans and not seen:
                raise CorestreamError(f"{file.path} has no index:value pairs")
        else:
            found = (re.fullmatch(r"x(\d{1,9})", name) for name in named_columns(options))
            seen = [int(match[1]) for match in found if match]
        self._cover(min([1, *seen]), max([0, *seen]))

    @staticmethod
    def _span(lines: Lines) -> tuple[int, ...]:
        indices = _parse(lines).indices
        return (int(indices.min()), int(indices.max())) if len(indices) else ()

    def _cover(self, lowest: int, highest: int) -> None:
        """Sets the columns: the label, and the indices from `lowest` to `highest` inclusive."""
        check_columns(highest - lowest + 1, self.file.path)
        self.lowest, self.highest = lowest, highest
        features = [f"x{index}" for index in range(lowest, highest + 1)]
        self.names = [self.label, *features] if self.file.size else []

    def widen_to(self, sources: Sequence[Source]) -> None:
        alike = [source for source in sources if isinstance(source, SvmlightSource)]
        self._cover(min(s.lowest for s in alike), max(s.highest for s in alike))

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        for lines in self.lines(start, stop, BLOCK_BYTES // 2):
            yield self._batch(lines, self.label in selection.names)

    def _batch(self, lines: Lines, with_label: bool) -> Batch:
        found, missing = _parse(lines), self.options.missing
        count, faults = len(found.at), dict[int, Fault]()
        wanted = (found.indices >= self.lowest) & (found.indices <= self.highest)
        rows, columns = found.rows[wanted], found.indices[wanted] - self.lowest + 1
        values, words = cells.numbers(found.values.filter(wanted), None, missing)
        if words is not None:
            for row, column in zip(rows[words].tolist(), columns[words].tolist(), strict=True):
                faults[row] = (NOT_NUMERIC, self.names[column])
        matrix = sparse.csr_array((values, (rows, columns)), shape=(count, len(self.names)))
        for row in np.flatnonzero(np.diff(matrix.indptr) < np.bincount(rows, minlength=count)):
            faults[int(row)] = (UNREADABLE, "an index comes twice")
        labels, words = cells.numbers(found.labels, None, missing)
        if words is not None:
            # A line of one word is no row, even where the label is not used.
            words &= with_label | (np.bincount(found.rows, minlength=count) == 0)
            faults |= dict.fromkeys(np.flatnonzero(words).tolist(), (NOT_NUMERIC, self.label))
        if with_label:
            own = labels, np.zeros(count, int), np.arange(count + 1)
            matrix = matrix + sparse.csr_array(own, shape=matrix.shape)
        broken = np.flatnonzero(found.broken).tolist()
        faults |= dict.fromkeys(broken, (UNREADABLE, "not a label and index:value pairs"))
        at = found.at
        return Batch(matrix, lines.first + at, lines.done, faults, lambda i: lines.texts(at[i]))
