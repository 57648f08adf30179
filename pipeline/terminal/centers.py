"""Prints a clustering's centers as a table, with their shares and example rows."""

from collections.abc import Iterable, Sequence

from ...coresets import Summary
from ...coresets.analysis.assign import Clusters
from ...coresets.analysis.examples import Examples, is_anonymous
from ...coresets.kept import Record, cut
from .printing import note, percent, print_table

# These limits keep the table small enough to read on a terminal.
COLUMNS_SHOWN = 16
EXAMPLES_SHOWN = 3
CHARACTERS_SHOWN = 100  # the most characters of one kept value
NAME_SHOWN = 40  # the most characters of a cluster's name


def describe_row(kept: Record, names: Iterable[str] = ()) -> str:
    """A row's kept values on one line, with bars between them. Long values are cut short.

    If `names` is given, those columns are shown in that order, and a missing value is left blank.
    """
    values = (kept.get(name) for name in names or kept)
    lines = ("" if value is None else " ".join(str(value).split()) for value in values)
    texts = [cut(line, CHARACTERS_SHOWN) for line in lines]
    return " | ".join(texts).strip() if any(texts) else "(empty)"


def print_centers(summary: Summary, clusters: Clusters | None = None) -> None:
    """Prints each center in the user's units, its shares of rows and cost, and its examples."""
    clusters = clusters or Clusters(summary)
    examples = Examples(clusters).typical(EXAMPLES_SHOWN)
    # The coordinates of a vector tell a reader little, so examples take their place.
    shown = 0 if any(examples) and is_anonymous(summary.columns) else COLUMNS_SHOWN
    shares = zip(map(percent, clusters.shares), map(percent, clusters.cost_shares), strict=True)
    centers = clusters.readable_centers(shown).tolist()
    header = ["cluster", "rows", "cost", *summary.columns[:shown]]
    labels = clusters.labels.tolist()
    lines = [[labels[row], *share, *centers[row]] for row, share in enumerate(shares)]
    if naming := clusters.naming:
        named: dict[str, Sequence[object]] = {
            "name": [cut(name, NAME_SHOWN) for name in naming.names]
        }
        if any(group is not None for group in naming.groups):
            named["group"] = naming.groups
        header[1:1] = named
        for row, line in enumerate(lines):
            line[1:1] = [column[row] for column in named.values()]
    if any(examples):
        _print_with_examples(header, lines, examples)
    else:
        print_table(header, lines)
    if 0 < shown < len(summary.columns):
        hint = ""
        if is_anonymous(summary.columns):
            hint = "; to see example rows, summarise with --keep"
        note(
            f"showing {shown} of {len(summary.columns):,} columns; "
            f"`corestream centers` gives all with --json or -o{hint}"
        )


def _print_with_examples(
    header: list[str], lines: list[list], examples: list[list[Record]]
) -> None:
    """Prints the table with a last column of examples, each on a line of its own."""
    names = dict.fromkeys(name for some in examples for row in some for name in row)
    blank = [""] * len(header)
    rows = [
        [*(blank if place else line), text]
        for line, some in zip(lines, examples, strict=True)
        for place, text in enumerate([describe_row(row, names) for row in some] or [""])
    ]
    print_table([*header, f"examples ({' | '.join(names)})"], rows, left=len(header) + 1)
