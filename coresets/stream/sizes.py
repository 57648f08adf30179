"""How many points the filter passes and the tree holds, for a summary's size."""

from ..problem import Layout

HEADROOM_VALUES = 2**19
PASSED_PER_POINT = 3  # for each point of a tree tier
PASSED_VALUES = 2**25


def working_size(problem: Layout, width: int) -> int:
    """The points in a tier: up to four times the summary's, so only the last reduce counts."""
    size = problem.size_for(width)
    return max(size, min(max(4 * size, 2048), HEADROOM_VALUES // width))


def passing_budget(problem: Layout, width: int) -> int:
    """The rows that pass while the stream grows e-fold.

    The filter's own noise falls as this grows, so a large summary needs no more than its size.
    """
    size = working_size(problem, width)
    return max(size, min(PASSED_PER_POINT * size, PASSED_VALUES // width))
