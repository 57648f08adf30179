"""The report's figures, each as the `data:` address of an SVG image."""

import base64
import io
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
from matplotlib import colormaps, dates, style, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from ...coresets.format.contents import Window
from ...coresets.wording import printable

P = ParamSpec("P")
INK, MUTED, GRID, ACCENT = "#1c2733", "#64707d", "#e6eaee", "#2f6fb3"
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
    "legend.frameon": False,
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
MOST_LABELS = 40
MOST_BANDS = 20


@dataclass(frozen=True)
class Layout:
    """The places of the points `shown`, and of the centers.

    Attributes:
        names: Of the axes; none if the clusters are laid out as discs.
        aspect: The length of a unit upwards over that of one across, if it matters.
    """

    shown: np.ndarray
    points: np.ndarray
    centers: np.ndarray
    names: tuple[str, ...] = ()
    aspect: float | None = None


def color(label: int) -> str:
    return PALETTE[label % len(PALETTE)]


def shade(deviation: float) -> str:
    """Orange above the mean and blue below, at full strength from 2.5 standard deviations."""
    return (
        f"{'#f08a3c' if deviation > 0 else '#4a8fdc'}{int(min(abs(deviation) / 2.5, 1) * 180):02x}"
    )


def shorten(name: str) -> str:
    return printable(name if len(name) <= 32 else name[:31] + "…")


def image(draw: Callable[P, Figure]) -> Callable[P, str]:
    @wraps(draw)
    def drawn(*args: P.args, **kwargs: P.kwargs) -> str:
        svg = io.BytesIO()
        with style.context(["default", STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            draw(*args, **kwargs).savefig(svg, format="svg", dpi=170, metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

    return drawn


def point_map(
    layout: Layout, weights: np.ndarray, labels: np.ndarray, titles: dict[int, str]
) -> tuple[str, np.ndarray]:
    """The image, and each point's place on it as shares of its width and height from the top left.

    `titles` are written on the discs of their clusters.
    """
    points, centers = layout.points, layout.centers
    colors = np.array(PALETTE)[labels % len(PALETTE)]
    areas = np.clip(weights / weights.mean(), 0.25, 12) * min(30, 24_000 / len(weights) + 1)
    if layout.names:
        # A few far points would squeeze all the others into a corner, so they sit on the frame.
        bulk = np.quantile(points, [0.003, 0.997], axis=0, weights=weights, method="inverted_cdf")
        framed = np.vstack([bulk, centers])
        margin = 0.15 * np.ptp(framed, axis=0)
        margin[margin == 0] = np.inf
        points = points.clip(framed.min(axis=0) - margin, framed.max(axis=0) + margin)
    figure = Figure((6.6, 4.1 if layout.names else 4.7))

    @image
    def draw() -> Figure:
        figure.set_layout_engine("constrained")
        axes = figure.subplots()
        far = (points != layout.points).any(axis=1)
        x, y = points.T
        axes.scatter(x[far], y[far], s=16, c=colors[far], marker="x", linewidths=0.9)
        axes.scatter(x, y, s=areas, c=colors, alpha=0.55, linewidths=0, rasterized=True)
        if layout.aspect:
            axes.set_aspect(layout.aspect, "datalim")
        if layout.names:
            _rings(axes, centers)
            axes.set(xlabel=printable(layout.names[0][:70]), ylabel=printable(layout.names[1][:70]))
        else:
            axes.set_axis_off()
            axes.margins(0.01)
            _titles(axes, centers, titles)
        return figure

    drawn = draw()
    places = (figure.axes[0].transData - figure.transFigure).transform(points)
    return drawn, places * [1, -1] + [0, 1]


def _rings(axes: Axes, centers: np.ndarray) -> None:
    named = len(centers) <= MOST_LABELS
    edges = [color(label) for label in range(len(centers))]
    x, y = centers.T
    axes.scatter(x, y, s=190 if named else 14, c="white", edgecolors=edges, linewidths=1.8)
    for label, (x, y) in enumerate(centers if named else []):
        axes.text(x, y, str(label), ha="center", va="center_baseline", size=8, weight="bold")


def _titles(axes: Axes, centers: np.ndarray, titles: dict[int, str]) -> None:
    """In their order, leaving out those that would crowd an earlier one."""
    room, written = np.ptp(centers, axis=0).max() * np.array([0.1, 0.045]), np.empty((0, 2))
    plate = {"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
    for label, title in titles.items():
        if len(written) < MOST_LABELS and not (abs(written - centers[label]) < room).all(1).any():
            written = np.vstack([written, centers[label]])
            x, y = centers[label]
            axes.text(x, y, printable(title[:16]), ha="center", va="center", size=8, bbox=plate)


@image
def cost_curve(counts: np.ndarray, costs: np.ndarray, chosen: int) -> Figure:
    axes = (figure := Figure((3.9, 4.1))).subplots()
    axes.plot(counts, costs, "o-", color=ACCENT, markersize=4, clip_on=False)
    axes.plot(chosen, costs[counts == chosen], "o", color=ACCENT, ms=12, alpha=0.25, clip_on=False)
    steep = 0 < costs.min() < 0.01
    axes.set(xlabel="clusters", yscale="log" if steep else "linear")
    axes.set_ylim(bottom=None if steep else 0)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    return figure


@image
def sizes_over_time(windows: Sequence[Window], sizes: np.ndarray) -> Figure:
    """`sizes` is windows × clusters. The smallest clusters share one band if there are many."""
    order = np.argsort(-sizes.sum(axis=0))
    bands = [(str(label), color(label), sizes[:, label]) for label in order[:MOST_BANDS]]
    if len(order) > MOST_BANDS:
        bands.append(("others", "#d3d8de", sizes[:, order[MOST_BANDS:]].sum(axis=1)))
    return _stacked(windows, bands, height=2.9)


@image
def changes_over_time(windows: Sequence[Window], counts: Sequence[Counter[str]]) -> Figure:
    bands = [
        (kind, hue, np.array([count[kind] for count in counts])) for kind, hue in KINDS.items()
    ]
    figure = _stacked(windows, [band for band in bands if band[2].any()], height=1.7)
    figure.axes[0].yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    return figure


@image
def terms_over_time(
    windows: Sequence[Window], names: Sequence[str], values: np.ndarray, overall: Sequence[float]
) -> Figure:
    lines = -(-len(names) // 3)
    figure = Figure((11, 2 * lines))
    starts, widths = _days(windows)
    for index, name in enumerate(names):
        axes = figure.add_subplot(lines, min(3, len(names)), index + 1, title=shorten(name))
        axes.axhline(overall[index], color=MUTED, linewidth=1, linestyle="--")
        axes.plot(starts + widths / 2, values[:, index], ".-", color=ACCENT, linewidth=1.2)
        _date_axis(axes, most=6)
    return figure


def _stacked(windows: Sequence[Window], bands: list[tuple[str, str, Any]], height: float) -> Figure:
    axes = (figure := Figure((11, height))).subplots()
    starts, widths = _days(windows)
    floor = np.zeros(len(windows))
    for name, hue, values in bands:
        axes.bar(starts + widths / 2, values, 0.88 * widths, floor, color=hue, label=name)
        floor = floor + values
    axes.set(xlim=(starts[0], starts[-1] + widths[-1]), ylim=(0, 1.04 * floor.max()))
    axes.grid(False, axis="x")
    axes.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    figure.legend(loc="outside upper left", ncols=len(bands), handlelength=0.8, columnspacing=1)
    _date_axis(axes, most=14)
    return figure


def _days(windows: Sequence[Window]) -> tuple[np.ndarray, np.ndarray]:
    """Starts and lengths in matplotlib's unit of time."""
    edges = dates.date2num(np.array([(w.start, w.end) for w in windows], "datetime64[us]"))
    return edges[:, 0], edges[:, 1] - edges[:, 0]


def _date_axis(axes: Axes, most: int) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=most)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
