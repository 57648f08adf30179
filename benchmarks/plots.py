"""The figures of the manual, from the results that have an x."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from .results import Result

# Each figure takes the measures whose name holds one of its words, a row of panels for each.
FIGURES = {
    "speed": ["ns a row against"],
    "error": ["error against points", "error against bytes"],
    "peers": ["cost against seconds"],
    "memory": ["MB against"],
}


def _style(number: int) -> dict[str, str]:
    """matplotlib has ten colours, so later cases also get another marker."""
    return {"color": f"C{number}", "marker": "osD"[number // 10]}


def draw(results: Sequence[Result], folder: Path) -> None:
    points = [result for result in results if result.x is not None]
    for name, words in FIGURES.items():
        grid = [
            list(dict.fromkeys(r.measure for r in points if word in r.measure)) for word in words
        ]
        if not grid[0]:
            continue
        cases = list(dict.fromkeys(result.case for result in points))
        figure = Figure((3.6 * len(grid[0]) + 0.8, 3 * len(grid)), layout="constrained")
        panels = figure.subplots(len(grid), len(grid[0]), squeeze=False)
        lines = {}  # one of each case, from whichever panel shows it
        for panel, measure in zip(panels.flat, (m for row in grid for m in row), strict=True):
            shown = [result for result in points if result.measure == measure]
            for case in dict.fromkeys(result.case for result in shown):
                line = [result for result in shown if result.case == case]
                plot = panel.plot if name == "peers" else panel.loglog
                style = _style(cases.index(case))
                (lines[case],) = plot([r.x for r in line], [r.value for r in line], **style)
            for result in shown:
                panel.annotate(
                    result.detail,
                    (result.x, result.value),
                    (3, 4),
                    textcoords="offset points",
                    size=7,
                )
            panel.set_title(measure, size=10)
            panel.margins(0.15)
            panel.tick_params(axis="x", which="minor", labelbottom=False)
            if name == "peers":
                panel.set_xlim(0, 1.1 * max(result.x or 0 for result in shown))
            panel.grid(alpha=0.3)
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(folder / f"{name}.png", dpi=100)
