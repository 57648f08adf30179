"""How many points the filter passes and the tree holds, for a summary's size."""

from ..problem import Filtering, Layout, TreeSizes

# A tier may hold more points than the summary only up to so many values.
HEADROOM_VALUES = 2**19
# While the stream grows e-fold, the filter passes so many rows for each point of a tier, but no
# more than `PASSED_VALUES` values unless a tier has more.
PASSED_PER_POINT = 3
PASSED_VALUES = 2**25
# For a large summary, so many ordinary rows pass in all for each point of a tier. A reduce takes in
# two tiers, so this leaves room in it for the unusual rows, which pass besides.
FINAL_PER_POINT = 1.25
# For each point of a tier, a tree holds about so many rows in its buffer and its rounded tiers,
# unless that would be more than `HELD_VALUES` values.
HELD_PER_POINT, HELD_VALUES = 7, 2**26
FILTER_SAMPLES = 4  # a filter's own sample triples before it is thinned, and overshoots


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


def final_budget(problem: Layout, width: int) -> float:
    """The ordinary rows that pass in all, from a stream whose length is known in advance.

    Twice the passing budget leaves the same noise as a stream of unknown length gets. A large
    summary takes a little less, so that all its rows fit into one reduce.
    """
    budget = passing_budget(problem, width)
    return budget * (2 if budget > working_size(problem, width) else FINAL_PER_POINT)


def tree_sizes(problem: Layout, width: int) -> TreeSizes:
    return TreeSizes(width, working_size(problem, width), passing_budget(problem, width))


def most_rows_held(problem: Filtering, width: int) -> int:
    """About the most rows that one window's filter, tree and summary hold at once."""
    working = working_size(problem, width)
    tree = min(HELD_PER_POINT * working, max(3 * working, HELD_VALUES // width))
    return FILTER_SAMPLES * problem.scorer_size(width) + tree + problem.size_for(width)
