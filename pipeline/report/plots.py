"""The report's figures, and the style that they share."""

import base64
import io
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import ceil
from typing import Concatenate, NamedTuple, ParamSpec

import numpy as np
from matplotlib import colormaps, dates, style, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from ...coresets.format.contents import Window
from ...coresets.wording import printable

P = ParamSpec("P")
INK, MUTED, GRID, ACCENT, PAPER = "#1c2733", "#64707d", "#e6eaee", "#2f6fb3", "#fefefe"
STYLE = {
    "text.parse_math": False,  # a column named $x$ is text
    "svg.fonttype": "none",  # the browser draws it, in any script
    "svg.hashsalt": "corestream",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9,
    "figure.constrained_layout.use": True,
    "axes.axisbelow": True,
    "axes.edgecolor": GRID,
    "axes.grid": True,
    "axes.labelcolor": MUTED,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "grid.color": GRID,
    "savefig.transparent": True,
    "text.color": INK,
    "xtick.color": GRID,
    "xtick.labelcolor": MUTED,
    "ytick.color": GRID,
    "ytick.labelcolor": MUTED,
}
PALETTE = [
    *("#4269d0", "#efb118", "#ff725c", "#6cc5b0", "#3ca951"),
    *("#ff8ab7", "#a463f2", "#97bbf5", "#9c6b4e", "#9498a0"),
    *map(to_hex, colormaps["tab20b"](np.r_[1:20:4, 3:20:4])),
]
KINDS = {
    "appeared": "#3ca951",
    "vanished": "#ff725c",
    "moved": "#4269d0",
    "grew": "#6cc5b0",
    "shrank": "#efb118",
}
# In a picture these colours become variables, which follow the reader's dark mode.
IN_THE_DARK = {
    INK: "#e3e8ee",
    MUTED: "#9aa7b5",
    GRID: "#323c48",
    ACCENT: "#7db2ee",
    PAPER: "#1b222b",
}
WIDE, NARROW = 11, 3.5  # inches: the width of a section on a desktop, and on a phone
NAME_CHARACTERS = 32  # a longer name of a column is cut, so that it fits in a chart's title
# A cell's shading is strongest from so many standard deviations. Even then it is not opaque, which
# would be 255, so that the cell's text stays readable.
FULL_SHADE_DEVIATIONS, FULL_SHADE_OPACITY = 2.5, 180
LOG_SCALE_BELOW = 0.01  # a cost curve that falls below this share is drawn on a logarithmic axis


class Picture(NamedTuple):
    """A figure drawn twice, so that its text is as large on a phone as on a desktop."""

    wide: str
    narrow: str


class Band(NamedTuple):
    """One layer of a chart of stacked bars, with a value for each window."""

    color: str
    values: np.ndarray


def shade(deviation: float) -> str:
    """The background colour for a value that is so many standard deviations from the mean.

    It is orange above the mean and blue below, and stronger the farther out the value is.
    """
    color = "#f08a3c" if deviation > 0 else "#4a8fdc"
    strength = min(abs(deviation) / FULL_SHADE_DEVIATIONS, 1)
    return f"{color}{int(strength * FULL_SHADE_OPACITY):02x}"


def shorten(name: str) -> str:
    return printable(name if len(name) <= NAME_CHARACTERS else name[: NAME_CHARACTERS - 1] + "…")


@contextmanager
def report_style() -> Iterator[None]:
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def as_address(figure: Figure) -> str:
    """The figure as the `data:` address of an SVG image."""
    file = io.StringIO()
    figure.savefig(file, format="svg", dpi=170, metadata={"Date": None})
    svg = file.getvalue()
    for light in IN_THE_DARK:
        svg = svg.replace(f": {light}", f": var(--{light[1:]}, {light})")
    variables = "".join(f"--{light[1:]}: {dark};" for light, dark in IN_THE_DARK.items())
    dark_mode = f"<style>@media (prefers-color-scheme: dark) {{ svg {{ {variables} }} }}</style>"
    svg = svg.replace("</svg>", f"{dark_mode}</svg>")
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode(errors="replace")).decode()


def picture(draw: Callable[Concatenate[float, P], Figure]) -> Callable[P, Picture]:
    """Decorates a function that draws a figure at the width given as its first argument.

    The decorated function takes only the other arguments, and returns a `Picture` at both widths.
    """

    def drawn(*args: P.args, **kwargs: P.kwargs) -> Picture:
        with report_style():
            return Picture(*(as_address(draw(width, *args, **kwargs)) for width in (WIDE, NARROW)))

    return drawn


def panels(width: float, names: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """A small chart for each name: three abreast on a desktop, and one on a phone."""
    abreast = min(3 if width == WIDE else 1, len(names))
    lines = ceil(len(names) / abreast)
    figure = Figure((width, 2.1 * lines))
    return figure, [
        figure.add_subplot(lines, abreast, index + 1, title=shorten(name), ylabel="coefficient")
        for index, name in enumerate(names)
    ]


@picture
def cost_curve(width: float, counts: np.ndarray, costs: np.ndarray, chosen: int) -> Figure:
    figure = Figure((3.9, 3.7) if width == WIDE else (width, 2.6))
    axes = figure.subplots()
    axes.plot(counts, costs, "o-", color=ACCENT, markersize=4, clip_on=False)
    axes.plot(chosen, costs[counts == chosen], "o", color=ACCENT, ms=12, alpha=0.25, clip_on=False)
    steep = 0 < costs.min() < LOG_SCALE_BELOW
    axes.set(xlabel="number of clusters", ylabel="cost", yscale="log" if steep else "linear")
    axes.set_ylim(bottom=None if steep else 0)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    return figure


@picture
def sizes_over_time(width: float, windows: Sequence[Window], bands: list[Band]) -> Figure:
    return _stacked(windows, bands, width, height=2.9)


@picture
def changes_over_time(
    width: float, windows: Sequence[Window], counts: Sequence[Counter[str]]
) -> Figure:
    bands = [Band(hue, np.array([count[kind] for count in counts])) for kind, hue in KINDS.items()]
    figure = _stacked(windows, bands, width, height=1.5)
    figure.axes[0].set_ylabel("changes")
    figure.axes[0].yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    return figure


@picture
def terms_over_time(
    width: float,
    windows: Sequence[Window],
    names: Sequence[str],
    values: np.ndarray,
    overall: Sequence[float],
) -> Figure:
    figure, charts = panels(width, names)
    starts, widths = _days(windows)
    for index, axes in enumerate(charts):
        axes.axhline(overall[index], color=MUTED, linewidth=1, linestyle="--")
        axes.plot(starts + widths / 2, values[:, index], ".-", color=ACCENT, linewidth=1.2)
        _date_axis(axes, most=6)
    return figure


@picture
def terms_by_quantile(
    width: float,
    quantiles: Sequence[float],
    names: Sequence[str],
    values: np.ndarray,
    errors: np.ndarray,
) -> Figure:
    """Charts each named coefficient against the quantile, with a band of two standard errors.

    `values` and `errors` have a row for each quantile and a column for each name. The axis of
    quantiles is stretched in the tails.
    """
    figure, charts = panels(width, names)
    ticks = [tick for tick in (0.01, 0.1, 0.5, 0.9, 0.99) if quantiles[0] <= tick <= quantiles[-1]]
    for index, axes in enumerate(charts):
        value, reach = values[:, index], 2 * errors[:, index]
        axes.fill_between(quantiles, value - reach, value + reach, color=ACCENT, alpha=0.2, lw=0)
        axes.axhline(np.interp(0.5, quantiles, value), color=MUTED, linewidth=1, linestyle="--")
        axes.plot(quantiles, value, ".-", color=ACCENT, linewidth=1.2)
        axes.set(xscale="logit", xlabel="quantile")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    return figure


def _stacked(windows: Sequence[Window], bands: list[Band], width: float, height: float) -> Figure:
    figure = Figure((width, height))
    axes = figure.subplots()
    starts, widths = _days(windows)
    floor = np.zeros(len(windows))
    for hue, values in bands:
        some = values > 0
        places = (starts + widths / 2)[some]
        axes.bar(places, values[some], 0.88 * widths[some], floor[some], color=hue)
        floor = floor + values
    axes.set(xlim=(starts[0], starts[-1] + widths[-1]), ylim=(0, 1.04 * floor.max() or 1))
    axes.grid(False, axis="x")
    axes.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    _date_axis(axes, most=14 if width == WIDE else 6)
    return figure


def _days(windows: Sequence[Window]) -> tuple[np.ndarray, np.ndarray]:
    """The windows' starts and lengths in days, which are matplotlib's unit of time."""
    edges = dates.date2num(np.array([(w.start, w.end) for w in windows], "datetime64[us]"))
    return edges[:, 0], edges[:, 1] - edges[:, 0]


def _date_axis(axes: Axes, most: int) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=most)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
