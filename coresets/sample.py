"""What flows from the filter to the tree: weighted points, and exact counts of what they cover."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from .points import NO_POINTS, Points


@dataclass(frozen=True)
class Tally:
    """Exact counts.

    Attributes:
        rows, weight: The accepted rows and their total weight.
        rejects: The number of rejected rows, by reason.
        late: Rows that came after their window had closed.
        fingerprint: 63 bits that depend on all the rows, their times and where they came from. It
            tells apart the summaries of different rows, even if their points are equal.
        levels: The texts that categorical columns have held.
        position: The last block of a local stream that is counted here, by which a job resumes.
    """

    rows: int = 0
    weight: float = 0.0
    rejects: Mapping[str, int] = field(default_factory=dict)
    late: int = 0
    fingerprint: int = 0
    levels: tuple[str, ...] = ()
    position: int = 0

    @property
    def rejected(self) -> int:
        return sum(self.rejects.values())

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.rows + other.rows,
            self.weight + other.weight,
            dict(Counter(self.rejects) + Counter(other.rejects)) if other.rejects else self.rejects,
            self.late + other.late,
            (self.fingerprint + other.fingerprint) % 2**63,
            tuple(sorted({*self.levels, *other.levels})) if other.levels else self.levels,
            max(self.position, other.position),
        )


@dataclass(frozen=True, eq=False)
class Sample:
    points: Points
    tally: Tally

    @staticmethod
    def of_tally(tally: Tally) -> "Sample":
        return Sample(NO_POINTS, tally)
