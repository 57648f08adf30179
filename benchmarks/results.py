"""What a benchmark reports, and how the reports are timed and tabulated."""

import hashlib
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

Value = TypeVar("Value")


@dataclass(frozen=True)
class Result:
    """One figure. A point of a plot also has `x`, and its `case` names the panel and the line.

    Attributes:
        most, least: The target, if there is one.
    """

    measure: str
    case: str
    value: float
    detail: str = ""
    most: float | None = None
    least: float | None = None
    x: float | None = None

    @property
    def target(self) -> str:
        if self.most is not None:
            return f"≤ {self.most:g}" + " **missed**" * (not self.value <= self.most)
        if self.least is not None:
            return f"≥ {self.least:g}" + " **missed**" * (not self.value >= self.least)
        return ""

    @property
    def figure(self) -> str:
        return f"{self.value:,.0f}" if 1e3 <= self.value < 1e7 else f"{self.value:.4g}"


def timed(task: Callable[[], Value]) -> tuple[float, Value]:
    start = time.perf_counter()
    value = task()
    return time.perf_counter() - start, value


def best_times(tasks: Iterable[Callable[[], object]], turns: int) -> list[float]:
    """The tasks take turns, so that a slow spell of the machine does not fall on one alone."""
    tasks = list(tasks)
    rounds = [[timed(task)[0] for task in tasks] for _ in range(turns)]
    return [min(times) for times in zip(*rounds, strict=True)]


def two_threads(task: Callable[[], object], case: str, least: float, turns: int) -> Result:
    def run(threads: int) -> None:
        with threadpool_limits(threads):
            task()

    def hash_in(threads: int) -> None:
        """Work that is wholly parallel, to show what the machine's second core is worth."""
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(hashlib.md5, [bytes(2**23)] * 32))

    tasks = [partial(work, threads) for work in (run, hash_in) for threads in (1, 2)]
    one, two, hash_one, hash_two = best_times(tasks, turns)
    detail = f"{two:.2f} s against {one:.2f}; wholly parallel work gains {hash_one / hash_two:.2f}"
    return Result("two threads' speed over one's", case, one / two, detail, least=least)


def table(results: Iterable[Result]) -> str:
    lines, last = ["| measure | case | value | target | detail |", "|---|---|--:|---|---|"], ""
    for result in results:
        if result.x is None:
            measure, last = result.measure * (result.measure != last), result.measure
            cells = measure, result.case, result.figure, result.target, result.detail
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"
