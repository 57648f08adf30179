"""What came of a job."""

from collections import Counter
from collections.abc import Callable, Iterable

from ...coresets import Clustering, CorestreamError, Embedding, Summary
from ...coresets.sample import Tally
from ...coresets.wording import counted, printable
from ...readers import Reject
from ...readers.block import BAD_TIME, INFINITE, MISSING, NEGATIVE_WEIGHT, NOT_NUMERIC
from ..terminal.printing import note, percent, warn
from .scales import dominant_column
from .settings import Job

# The reasons whose detail is the column at fault.
NAME_A_COLUMN = (MISSING, NOT_NUMERIC, INFINITE, NEGATIVE_WEIGHT, BAD_TIME)
VALUES_LOOKED_AT = 2**19  # for a column that outweighs the others


class Outcome:
    """The totals of a run, taken from the summaries it wrote: they are exact on any runner.

    `read_rejects` gives the first of the run's rejected rows.
    """

    def __init__(
        self, job: Job, read_rejects: Callable[[], list[Reject]], summaries: Iterable[Summary] = ()
    ) -> None:
        self.job, self.read_rejects = job, read_rejects
        self.tally, self.files, self.points = Tally(), 0, 0
        self.largest: Summary | None = None
        self.rejects: list[Reject] = []
        for summary in summaries:
            self.add(summary)
        self.look_at_rejects()

    def add(self, summary: Summary) -> None:
        self.tally += summary.tally
        self.files += 1
        self.points += summary.point_count
        if self.largest is None or summary.rows > self.largest.rows:
            self.largest = summary

    def look_at_rejects(self) -> None:
        if self.tally.rejected and not self.rejects:
            self.rejects = self.read_rejects()

    def check_accepted(self) -> None:
        if self.tally.rows:
            return
        if self.tally.rejected:
            reason, count = Counter(self.tally.rejects).most_common(1)[0]
            places = (
                f", as at {one.source}:{one.position}: {one.detail}".removesuffix(": ")
                for one in self.rejects
                if one.reason == reason
            )
            raise CorestreamError(
                f"no row was accepted; the most common reason: {reason}"
                f" ({count:,} of {self.tally.rejected:,}){printable(next(places, ''))}"
            )
        if self.tally.late:
            raise CorestreamError("no row was accepted: all were late; see --allowed-lateness")
        raise CorestreamError("no row was accepted: the input has no rows")

    def counts(self, folder: str) -> str:
        tally = self.tally
        reasons = ", ".join(
            f"{count:,} {reason}{self._columns_at_fault(reason, count)}"
            for reason, count in Counter(tally.rejects).most_common()
        )
        return (
            f"{counted(tally.rows + tally.rejected + tally.late, 'row')} read: "
            f"{tally.rows:,} summarised, {tally.rejected:,} rejected"
            + (f" ({reasons}; see rejects-*.jsonl)" if reasons else "")
            + (f", {tally.late:,} late" if self.job.streaming else "")
            + f"; {counted(self.points, 'point')} in "
            f"{counted(self.files, 'summary', 'summaries')} in {folder}"
        )

    def _columns_at_fault(self, reason: str, count: int) -> str:
        found = [one.detail for one in self.rejects if one.reason == reason]
        if reason not in NAME_A_COLUMN or not any(found):
            return ""
        columns = [name for name, _ in Counter(found).most_common() if name]
        others = " or another column" if len(columns) > 3 or len(found) < count else ""
        return f" in {' or '.join(columns[:3])}{others}"

    def note_size(self, stored: int) -> None:
        """`stored` is the bytes of the summaries."""
        read = self.job.plan.size
        if stored > read > 0:
            cause = (
                "longer windows, fewer keys or a smaller --size would shrink them"
                if self.files > 1
                else "a summary pays off once the rows far outnumber its --size"
            )
            note(
                f"the summaries are larger than the input ({stored:,} bytes for {read:,}): {cause}"
            )

    def print(self, folder: str) -> None:
        summary = self.largest
        if summary is None or not summary.shards:
            warn("every accepted row has a weight of zero")
        elif isinstance(summary.problem, Clustering):
            self._print_clustering(summary)
        elif isinstance(summary.problem, Embedding) and summary.problem.target and self.files == 1:
            from ..terminal.fit import print_fit

            print_fit(summary)
        note(self.counts(folder))

    def _print_clustering(self, summary: Summary) -> None:
        from ...coresets.analysis.overview import overview
        from ..terminal.centers import print_centers

        clusters = overview(summary)
        if self.files == 1:
            print_centers(summary, clusters)
        points = clusters.points
        some = points[:: len(points) * points.width // VALUES_LOOKED_AT + 1]
        if found := dominant_column([(some.rows, some.weights)]):
            warn(
                f"{summary.columns[found[0]]} holds {percent(found[1])} of the variance, so the "
                "other columns hardly count; if their units differ, try --scales auto"
            )
