"""The exact quantile fit to rows that are read again, in bounded memory.

Portnoy and Koenker's preprocessing: only rows in a band about a rough fit can change sides, so the
others count by their sums alone. If the best fit to band and sums moves less than the band is wide,
no other row has changed sides, and that fit is optimal. If it moves more, the rows are read again
about it. A thin sample of the rows outside the band keeps such a long move on course, and the
summary's own points keep it from running off in a direction that few rows have.
"""

import numpy as np

from ..errors import CorestreamError
from ..kernels.compiled import frozen, kernel
from ..threads import spans
from .quantile_fit import quantile_fit

SOLVED_PER_COLUMN = 1000  # a larger band is narrowed in the same way before it is solved
SOLVED_VALUES = 2**23  # the most that the solver is given, counting its own 20 for each row
OUTSIDE_RATE = 0.1  # the chance of a row at the band's edge; it falls with the row's distance
# A band that is full is narrowed to this share of its rows.
HELD_WHEN_FULL = 0.75
# A step that saves less than this share of the loss has gained nothing.
NO_GAIN = 1e-12
# A solver that loses more than this share of the loss has failed, and proves nothing.
STRAY = 1e-9
# A band narrower than this holds only ties, and can prove nothing by its width.
NO_WIDTH = 1e-4
# These two only end a search that has gone wrong. A usual fit takes a few passes.
MOST_PASSES = 60
MOST_DOUBLINGS = 20
# A narrower band only saves time, so it is given up for a wider one after so many passes.
MOST_INNER_PASSES = 12
TIE = 1e-9  # rows nearer than this are all as near
TILE_VALUES = 2**17

Part = tuple[np.ndarray, np.ndarray]  # rows, and which of them stand for those outside the band


class BandSearch:
    """The search for one fit.

    Give it all rows with `add`, call `step`, and repeat until it `is_done`.

    A row is its coordinates and its residual from the rough fit, both times its weight. `move` is
    the change to that fit. The fewest rows are held if it is as uncertain in every direction.
    `guards` are the summary's points, as rows with their residual last.
    """

    def __init__(
        self, quantile: float, guards: np.ndarray, capacity: int, is_inner: bool = False
    ) -> None:
        self._guards, rank = guards, guards.shape[1] - 1
        self.quantile, self._is_inner = quantile, is_inner
        self.move: np.ndarray = np.zeros(rank)
        self.is_done = self.is_proven = False
        self._caution = 1.0  # the weight of what is outside the band: more after a move too far
        self._best, self._passes = (np.inf, self.move, self.move), 0
        self._rng = np.random.default_rng(0)
        # Coordinates, residual, distance and key. They only correct a fit that is close already,
        # and the sums are exact, so float32 is enough.
        self._held = np.empty((capacity, rank + 3), np.float32)
        self._start_pass()

    def _start_pass(self) -> None:
        self._seen, self._count, self._width = 0, 0, np.inf
        self._gradient, self._total = np.zeros(len(self.move)), 0.0

    def add(self, rows: np.ndarray) -> None:
        """Columns after the residual are ignored."""
        quantile, held = self.quantile, self._held
        self._seen += len(rows)
        for span in spans(len(rows), len(held) // 5):
            if self._count + span.stop - span.start > len(held):
                self._narrow()
            draws, room = self._rng.random(span.stop - span.start), held[self._count :]
            count, total = _sift(
                frozen(rows[span]), self.move, quantile, self._width, draws, self._gradient, room
            )
            self._count, self._total = self._count + count, self._total + total

    def _narrow(self) -> None:
        held, self._count = self._held[: self._count], 0
        self._width = float(np.quantile(held[:: 1 + len(held) // 2**14, -1], HELD_WHEN_FULL))
        for span in spans(len(held), TILE_VALUES // held.shape[1]):
            inside = held[span].compress(held[span, -1] < self._width, axis=0)
            held[self._count : self._count + len(inside)] = inside
            self._count += len(inside)

    def step(self) -> None:
        self._passes += 1
        if self._passes > MOST_PASSES:
            raise CorestreamError(f"the exact fit was not found in {MOST_PASSES} passes")
        least, best, pull = self._best
        if self._total > least * (1 + NO_GAIN):
            # Back to where the tangents at the move's two ends meet; if that fails, all the way.
            way = self.move - best
            falls, rises = pull @ way, -self._gradient @ way
            share = (least + rises - self._total) / (falls + rises) if falls > 0 < rises else 0
            self.move, self._best = best + way * np.clip(share, 0, 0.9), (least, best, 0 * pull)
            self._caution *= 2
        elif self._total:
            self._caution = max(1, self._caution / 2) if self._total < least else self._caution
            self._best = self._total, self.move, self._gradient
            change, gain = self._best_change()
            self.is_proven = float(np.linalg.norm(change)) <= self._width
            # Where more rows tie with the fit than the band holds, it has no width to prove by.
            is_stuck = -STRAY <= gain / self._total <= NO_GAIN
            self.is_done = self.is_proven or (is_stuck and self._width < NO_WIDTH)
            if is_stuck:
                self._caution = max(1, self._caution / 4)
            self.move = self.move + change * (self.is_proven or not self.is_done)
        else:
            self.is_done = self.is_proven = True
        self._start_pass()

    def _best_change(self) -> tuple[np.ndarray, float]:
        """The best move for the rows held and the sums of the others, and the loss it saves."""
        guards = self._guards.copy()
        guards[:, -1] -= guards[:, :-1] @ self.move
        parts = self._stand_ins(guards)
        for _ in range(MOST_DOUBLINGS):
            gradient, before = self._tally(parts, np.zeros(len(self.move)))
            missing = self._gradient - gradient
            # One row makes up the gradient. It is too far above the fit for a sound move to reach.
            across = np.linalg.norm(missing) * self._width if self._width < np.inf else 0
            reach = self._total + before + across
            others = np.array([[*missing, 2 * reach]]) / self.quantile
            change = self._solve([*(rows for rows, _ in parts), others], guards)
            if missing @ change < reach:
                return change, before - self._tally(parts, change)[1] + missing @ change
            for rows, outside in parts:
                rows[outside] *= 2
        return change, np.inf

    def _stand_ins(self, guards: np.ndarray) -> list[Part]:
        """The rows of the band, and weighted stand-ins for the rows outside it.

        The stand-ins are the thin sample and the guards. Each of the two counts most where it is
        the denser.
        """
        density, parts = len(guards) / self._seen, []
        for span in spans(self._count, TILE_VALUES // self._held.shape[1]):
            rows, distances = self._held[span], self._held[span, -2]
            outside = distances >= self._width
            chances = OUTSIDE_RATE * self._width / distances[outside, None]
            rows[outside] *= self._caution / (chances + density)
            parts.append((rows, outside))
        distances = np.abs(guards[:, -1]) / (np.linalg.norm(guards[:, :-1], axis=1) + 1e-100) + TIE
        outside = distances >= self._width
        chances = OUTSIDE_RATE * self._width / distances[outside, None]
        far = guards[outside] * (self._caution * density / (chances + density))
        # Their light mirror images bound a move in which no guard would change sides.
        mirrored = far * (min(self.quantile, 1 - self.quantile) / 8)
        mirrored[:, -1] *= -1
        far = np.concatenate([far, mirrored])
        return [*parts, (far, np.ones(len(far), bool))]

    def _tally(self, parts: list[Part], move: np.ndarray) -> tuple[np.ndarray, float]:
        """Their gradient and loss after this move."""
        gradient, total, nowhere = np.zeros(len(move)), 0.0, self._held[:0]
        for rows, _ in parts:
            total += _sift(frozen(rows), move, self.quantile, 0.0, np.empty(0), gradient, nowhere)[
                1
            ]
        return gradient, total

    def _solve(self, parts: list[np.ndarray], guards: np.ndarray) -> np.ndarray:
        """The best fit to these rows.

        If they are many, they are narrowed to a band again, and to a wider one if ties keep the
        first from proving its fit.
        """
        rank = len(self.move)
        narrow = SOLVED_PER_COLUMN * rank
        if self._is_inner or self._count <= narrow:
            rows = np.concatenate([part[:, : rank + 1] for part in parts])
            return quantile_fit(rows[:, :-1], rows[:, -1], self.quantile)
        start = np.zeros(rank)
        for capacity in (narrow, max(2 * narrow, SOLVED_VALUES // (rank + 20))):
            inner = BandSearch(self.quantile, guards, capacity, is_inner=True)
            inner.move = start
            most_passes = MOST_INNER_PASSES if capacity == narrow else MOST_PASSES + 1
            while not inner.is_done and inner._passes < most_passes:
                for part in parts:
                    inner.add(part)
                inner.step()
            start = inner.move if inner.is_done else start
            if inner.is_proven:
                break
        return start


@kernel
def _sift(
    rows: np.ndarray,
    move: np.ndarray,
    quantile: float,
    width: float,
    draws: np.ndarray,
    gradient: np.ndarray,
    held: np.ndarray,
) -> tuple[int, float]:
    """Adds to `gradient`, and holds the rows whose key is below `width`. Gives count and loss."""
    rank, count, total = len(move), 0, 0.0
    for i in range(len(rows)):
        residual, square = np.float64(rows[i, rank]), 0.0
        for column in range(rank):
            residual -= rows[i, column] * move[column]
            square += np.float64(rows[i, column]) ** 2
        slope = quantile - (residual < 0)
        total += slope * residual
        for column in range(rank):
            gradient[column] += slope * rows[i, column]
        if not width:
            continue
        # How far the fit must move to reach the row. Ties are told apart by their draws.
        distance = abs(residual) / np.sqrt(square) + TIE
        key = distance * min(1.0, draws[i] / OUTSIDE_RATE)
        if key < width:
            for column in range(rank):
                held[count, column] = rows[i, column]
            held[count, rank], held[count, rank + 1] = residual, distance
            held[count, rank + 2] = key
            count += 1
    return count, total
