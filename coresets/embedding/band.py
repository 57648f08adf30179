"""Finds the exact quantile fit by reading the rows again, in bounded memory.

The method is Portnoy and Koenker's preprocessing. When a rough fit is improved, only the rows in a
*band* near it can change from one side of it to the other. So a pass holds those rows, and of the
others it needs only their sums. If the best fit to the band and the sums moves by less than the
band's width, no other row has changed sides, and that fit is optimal. If it moves by more, the
rows are read again, with a band about the new fit.

Two kinds of stand-in for the rows outside the band keep such a long move sensible. One is a thin
sample of those rows. The other is the summary's own points, called *guards* here, which stop the
fit from running off in a direction that few rows have.
"""

import numpy as np

from ..errors import CorestreamError
from ..kernels.compiled import frozen, kernel
from ..threads import TILE_VALUES, spans
from .quantile_fit import quantile_fit

# A band of up to this many rows for each column goes straight to the solver. A larger one is solved
# by an inner search, which treats the band as its input and holds a narrower band of that.
SOLVED_PER_COLUMN = 1000
# If that inner search fails, a second one may give the solver this many values. They include the
# solver's own working arrays, which are counted as so many values for each row.
SOLVED_VALUES = 2**23
SOLVER_VALUES_PER_ROW = 20
# The chance that a row just outside the band joins the thin sample. It falls in inverse proportion
# to the row's distance from the fit.
OUTSIDE_RATE = 0.1
# A band that is full is narrowed to this share of its rows. The new width is estimated from a
# sample of at most so many of them.
HELD_WHEN_FULL = 0.75
ROWS_FOR_WIDTH = 2**14
# Rows are added in parts of at most 1/PARTS_PER_BAND of the band's capacity. A part then fits in
# the room that narrowing frees.
PARTS_PER_BAND = 5
# After a move that raised the loss, at most this share of the move is kept, so that the fit does
# go back some way.
MOST_KEPT_OF_BAD_MOVE = 0.9
# A guard's mirror image has this share of its weight, times the share of the quantile's tail. It is
# light, so that it bounds a move without steering it.
MIRROR_WEIGHT = 1 / 8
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
# This is added to each row's distance from the fit, so that rows which lie on the fit have a
# distance above zero, and can be thinned like any others.
TIE = 1e-9
TINY = 1e-100  # added to a divisor that may be zero

# Some rows, and a mask of those among them that stand in for the rows outside the band.
Part = tuple[np.ndarray, np.ndarray]


class BandSearch:
    """The search for one exact quantile fit.

    Give it all the rows with `add`, call `step`, and repeat until it `is_done`.

    A row has r coordinates and then its residual from the rough fit, all multiplied by its weight.
    The band needs the fewest rows if the rough fit is equally uncertain in every direction of those
    coordinates.

    Args:
        guards: The summary's points, in the same form as the rows.
        capacity: The most rows to hold.
        is_inner: Whether this search solves the band of another, and so starts no further search.

    Attributes:
        move: The r numbers to add to the rough fit.
        is_proven: Whether the band's width has proved the fit optimal. Where very many rows lie
            on the fit, the search may be done without such a proof.
    """

    def __init__(
        self, quantile: float, guards: np.ndarray, capacity: int, is_inner: bool = False
    ) -> None:
        self._guards, rank = guards, guards.shape[1] - 1
        self.quantile, self._is_inner = quantile, is_inner
        self.move: np.ndarray = np.zeros(rank)
        self.is_done = self.is_proven = False
        # A factor on the weights of the stand-ins. It rises after a move that went too far, which
        # makes the next move shorter.
        self._caution = 1.0
        self._best = np.inf, self.move, self.move  # the least loss so far, its move and gradient
        self._passes = 0
        self._rng = np.random.default_rng(0)
        # For each row held: its coordinates, residual, distance and key (see `_sift`). These only
        # correct a fit that is close already, and the sums are exact, so float32 is enough.
        self._held = np.empty((capacity, rank + 3), np.float32)
        self._start_pass()

    def _start_pass(self) -> None:
        self._seen, self._count, self._width = 0, 0, np.inf
        # Sums over all rows: the direction in which the loss falls fastest, and the loss.
        self._gradient, self._total = np.zeros(len(self.move)), 0.0

    def add(self, rows: np.ndarray) -> None:
        """Takes n × (r + 1) rows of the current pass. Any further columns are ignored."""
        quantile, held = self.quantile, self._held
        self._seen += len(rows)
        for span in spans(len(rows), len(held) // PARTS_PER_BAND):
            if self._count + span.stop - span.start > len(held):
                self._narrow()
            draws, room = self._rng.random(span.stop - span.start), held[self._count :]
            count, total = _sift(
                frozen(rows[span]), self.move, quantile, self._width, draws, self._gradient, room
            )
            self._count, self._total = self._count + count, self._total + total

    def _narrow(self) -> None:
        held, self._count = self._held[: self._count], 0
        some_keys = held[:: 1 + len(held) // ROWS_FOR_WIDTH, -1]
        self._width = float(np.quantile(some_keys, HELD_WHEN_FULL))
        for span in spans(len(held), TILE_VALUES // held.shape[1]):
            inside = held[span].compress(held[span, -1] < self._width, axis=0)
            held[self._count : self._count + len(inside)] = inside
            self._count += len(inside)

    def step(self) -> None:
        """Ends a pass, and moves the fit: forwards, or back if the last move raised the loss."""
        self._passes += 1
        if self._passes > MOST_PASSES:
            raise CorestreamError(f"the exact fit was not found in {MOST_PASSES} passes")
        least, best, pull = self._best
        if self._total > least * (1 + NO_GAIN):
            # Go back to where the loss's tangents at the two ends of the move meet. The gradient
            # is then forgotten, so that a second failure goes all the way back to the best fit.
            way = self.move - best
            falls, rises = pull @ way, -self._gradient @ way
            share = 0.0
            if falls > 0 and rises > 0:
                share = (least + rises - self._total) / (falls + rises)
            self.move = best + way * np.clip(share, 0, MOST_KEPT_OF_BAD_MOVE)
            self._best = least, best, np.zeros_like(pull)
            self._caution *= 2
        elif self._total:
            if self._total < least:
                self._caution = max(1, self._caution / 2)
            self._best = self._total, self.move, self._gradient
            change, gain = self._best_change()
            self.is_proven = float(np.linalg.norm(change)) <= self._width
            # If more rows lie on the fit than the band can hold, its width shrinks to nothing and
            # proves nothing. The search then ends when a step gains nothing.
            is_stuck = -STRAY <= gain / self._total <= NO_GAIN
            self.is_done = self.is_proven or (is_stuck and self._width < NO_WIDTH)
            if is_stuck:
                self._caution = max(1, self._caution / 4)
            if self.is_proven or not self.is_done:
                self.move = self.move + change
        else:  # a loss of zero cannot be improved
            self.is_done = self.is_proven = True
        self._start_pass()

    def _best_change(self) -> tuple[np.ndarray, float]:
        """The best change of the fit for the band and the others' sums, and the loss it saves."""
        guards = self._guards.copy()
        guards[:, -1] -= guards[:, :-1] @ self.move
        parts = self._stand_ins(guards)
        for _ in range(MOST_DOUBLINGS):
            gradient, before = self._tally(parts, np.zeros(len(self.move)))
            missing = self._gradient - gradient
            # One artificial row supplies the part of the gradient that the rows here lack. It lies
            # so far above the fit that a sound move cannot reach it. If the move does come near,
            # the stand-ins are given twice the weight, and it is solved again.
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

        The stand-ins are the thin sample and the guards. At each distance from the fit, the two
        share the weight in proportion to their density there. The sample thins out with distance.
        """
        density, parts = len(guards) / self._seen, []
        for span in spans(self._count, TILE_VALUES // self._held.shape[1]):
            rows, distances = self._held[span], self._held[span, -2]
            outside = distances >= self._width
            chances = OUTSIDE_RATE * self._width / distances[outside, None]
            rows[outside] *= self._caution / (chances + density)
            parts.append((rows, outside))
        distances = np.abs(guards[:, -1]) / (np.linalg.norm(guards[:, :-1], axis=1) + TINY) + TIE
        outside = distances >= self._width
        chances = OUTSIDE_RATE * self._width / distances[outside, None]
        far = guards[outside] * (self._caution * density / (chances + density))
        # A move away from all the guards would meet nothing to stop it. So each guard also gets a
        # light mirror image on the other side of the fit.
        mirrored = far * (min(self.quantile, 1 - self.quantile) * MIRROR_WEIGHT)
        mirrored[:, -1] *= -1
        far = np.concatenate([far, mirrored])
        return [*parts, (far, np.ones(len(far), bool))]

    def _tally(self, parts: list[Part], move: np.ndarray) -> tuple[np.ndarray, float]:
        """The gradient and the loss of the rows in `parts`, after this move."""
        gradient, total, nowhere = np.zeros(len(move)), 0.0, self._held[:0]
        for rows, _ in parts:
            _, loss = _sift(frozen(rows), move, self.quantile, 0.0, np.empty(0), gradient, nowhere)
            total += loss
        return gradient, total

    def _solve(self, parts: list[np.ndarray], guards: np.ndarray) -> np.ndarray:
        """The best fit to the rows in `parts`.

        If they are many, an inner search finds it with a narrower band. If that does not prove its
        fit, as happens when many rows tie, a second search tries with a wider band.
        """
        rank = len(self.move)
        narrow = SOLVED_PER_COLUMN * rank
        if self._is_inner or self._count <= narrow:
            rows = np.concatenate([part[:, : rank + 1] for part in parts])
            return quantile_fit(rows[:, :-1], rows[:, -1], self.quantile)
        start = np.zeros(rank)
        wide = max(2 * narrow, SOLVED_VALUES // (rank + SOLVER_VALUES_PER_ROW))
        # The wide search is not given up: it ends, or its `step` raises an error.
        for capacity, most_passes in ((narrow, MOST_INNER_PASSES), (wide, MOST_PASSES + 1)):
            inner = BandSearch(self.quantile, guards, capacity, is_inner=True)
            inner.move = start
            while not inner.is_done and inner._passes < most_passes:
                for part in parts:
                    inner.add(part)
                inner.step()
            if inner.is_done:
                start = inner.move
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
    """Adds the rows' part to `gradient`, and copies those whose key is below `width` to `held`.

    A row's key is its distance from the fit, which a lucky draw makes smaller. So all rows in the
    band are held, and a thin sample of the others. A `width` of zero holds none. Returns the number
    of rows held, and the loss of all the rows.
    """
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
