"""What flows from the filter to the tree: weighted points, and exact counts of what they cover."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from .points import NO_POINTS, Points

FINGERPRINT_MODULUS = 2**63  # a fingerprint has 63 bits, and sums of them wrap around
# Two totals of the same rows' weights may differ by this share, since sums round differently.
WEIGHT_TOLERANCE = 1e-6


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
            (self.fingerprint + other.fingerprint) % FINGERPRINT_MODULUS,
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
