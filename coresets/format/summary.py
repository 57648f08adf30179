"""A coreset with all that is needed to use it later."""

import hashlib
import io
import os
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..atomic import atomic_file
from ..clustering.nearest import nearest
from ..clustering.typical import typical_ranks
from ..errors import CorestreamError
from ..kept import Record, examples
from ..problem import Problem
from ..rows import dense, is_sparse
from ..sample import Sample, Tally
from ..threads import in_threads
from . import storage
from .contents import Contents
from .encoding import encode, split


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Contents):
    """A few weighted points that stand for many rows, with exact counts of those rows.

    A summary is the contents of one file. It has m `points`, one to a row, and their m `weights`. A
    clustering summary also has `centers`, and `regress` fits models on one for regression.

    >>> from corestream import Clustering, summarize
    >>> summary = summarize([[1.0], [1.0], [9.0]], Clustering(2)).merged()
    >>> summary.rows, summary.centers.tolist()
    (3, [[1.0], [9.0]])
    """

    @staticmethod
    def of(
        problem: Problem,
        columns: tuple[str, ...],
        seed: int,
        sample: Sample,
        anchor: np.ndarray | None = None,
    ) -> "Summary":
        """Makes a summary of a sample, by encoding its points against an anchor.

        Unless an `anchor` is given, it is found by solving the problem on the unrounded points.
        """
        if anchor is None:
            solved, labels = problem.solve(sample.points, seed)
        else:
            solved, labels = anchor, None
        parts = split(replace(sample.points, labels=labels))
        segments = in_threads(lambda part: encode(problem, part, solved, sample.tally), parts)
        return Summary(problem, columns, seed, sample.tally, solved, tuple(segments))

    @cached_property
    def id(self) -> str:
        """A hash of the contents, by which a copy of a summary is recognised.

        Through the tally's fingerprint, it also depends on the rows that did not become points.
        """
        return storage.identity(self)

    @property
    def rows(self) -> int:
        return self.tally.rows

    @property
    def rejected(self) -> int:
        return self.tally.rejected

    @property
    def points(self) -> np.ndarray:
        """The m points as a dense array, in the user's units, with the columns `point_columns`."""
        return self.problem.restore(dense(self.coreset.rows))

    @property
    def centers(self) -> np.ndarray:
        """k × d, in the user's units; fewer than k if there were fewer distinct rows."""
        if self.problem.name != "clustering":
            raise CorestreamError(
                f"{self.source or 'the summary'} was made for regression, and has no centers"
            )
        return self.problem.restore(self.anchor.reshape(len(self.anchor), len(self.columns)))

    @property
    def examples(self) -> list[list[Record]]:
        """For each center, the kept values of up to five typical rows."""
        count = len(self.centers)
        if self.coreset.kept is None:
            return [[] for _ in range(count)]
        labels, distances = nearest(self.coreset.rows, self.anchor)
        ranks = typical_ranks(self.coreset, self.anchor, labels, distances)
        return examples(self.coreset.kept, labels, ranks, count)

    def marked_with(self, origin: str) -> "Summary":
        """The same summary with a hash of `origin` added to its fingerprint, and so a new id.

        Summaries of equal rows from different origins are then not mistaken for copies.
        """
        # Seven bytes are the most that fit in a fingerprint's 63 bits.
        digest = hashlib.blake2b(origin.encode(errors="replace"), digest_size=7).digest()
        marked = replace(self, tally=self.tally + Tally(fingerprint=int.from_bytes(digest)))
        if "coreset" in vars(self):  # it has been decoded already
            vars(marked)["coreset"] = self.coreset
        return marked

    def densified(self) -> "Summary":
        """The same summary with dense points, for what cannot work on sparse ones."""
        if not is_sparse(self.coreset.rows):
            return self
        twin = copy(self)
        vars(twin)["coreset"] = replace(self.coreset, rows=dense(self.coreset.rows))
        return twin

    def to_bytes(self) -> bytes:
        return b"".join(storage.write(self))

    @staticmethod
    def from_bytes(data: bytes, name: str = "the summary") -> "Summary":
        return storage.read(Summary, io.BytesIO(data), name)

    def save(self, path: str | os.PathLike[str]) -> None:
        with atomic_file(Path(path)) as file:
            file.writelines(storage.write(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Summary":
        if os.path.isdir(path):
            raise CorestreamError(
                f"{os.fspath(path)} is a folder, and Summary.load reads one file: "
                "call corestream.open(folder), whose merged() gives one Summary"
            )
        with open(path, "rb") as file:
            return storage.read(Summary, file, os.fspath(path))

    def __repr__(self) -> str:
        return f"<Summary of {self.rows:,} rows in {self.point_count:,} points for {self.problem}>"
