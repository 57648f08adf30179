"""Draws the map of the points and centers, and says where on the picture each of them lies."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ...coresets.wording import printable
from .cards import Card
from .maps import Layout
from .plots import NARROW, PAPER, Picture, as_address, report_style

WIDTH = 6.6  # inches, on a desktop
MOST_TITLES = 60  # only this many of the largest clusters may get a title on the map
TITLE_CHARACTERS = 16
AXIS_CHARACTERS = 70  # a longer name of an axis is cut, so that it does not run off the picture
# The frame holds the centers and the points between these quantiles of each axis. It has a margin
# on each side, which is given as a fraction of that range.
FRAMED_QUANTILES, FRAME_MARGIN = (0.003, 0.997), 0.15
# A dot's area follows its point's weight, within these multiples of the usual area, so that no dot
# is invisible and none hides the others.
AREA_LIMITS = (0.25, 12)
# The more dots there are, the smaller the usual one: they share a total area, in square points.
LARGEST_USUAL_AREA, TOTAL_AREA = 30, 24_000

Places = list[list[float]]


def draw_map(
    layout: Layout, weights: np.ndarray, members: np.ndarray, cards: list[Card]
) -> tuple[Picture, Places, Places]:
    """Returns the picture, the places of the points on it, and the places of the centers.

    A place is four numbers: x and y on the wide picture, and x and y on the narrow one. They are
    fractions of the picture's width and height, measured from its top left corner.
    """
    points = _framed(layout, weights)
    both = np.vstack([points, layout.centers])
    addresses, places = [], []
    with report_style():
        for width in (WIDTH, NARROW):
            figure = _drawn(width, layout, points, weights, members, cards)
            addresses.append(as_address(figure))
            on_figure = (figure.axes[0].transData - figure.transFigure).transform(both)
            places.append(on_figure * [1, -1] + [0, 1])
    listed = np.hstack(places).round(3).tolist()
    return Picture(*addresses), listed[: len(points)], listed[len(points) :]


def _framed(layout: Layout, weights: np.ndarray) -> np.ndarray:
    """The points' positions, with those that lie far out moved onto the edge of the frame.

    A few far points would otherwise squeeze all the others into a corner.
    """
    if not layout.names:
        return layout.points
    bulk = np.quantile(layout.points, FRAMED_QUANTILES, 0, weights=weights, method="inverted_cdf")
    framed = np.vstack([bulk, layout.centers])
    margin = FRAME_MARGIN * np.ptp(framed, axis=0)
    margin[margin == 0] = np.inf
    return layout.points.clip(framed.min(axis=0) - margin, framed.max(axis=0) + margin)


def _drawn(
    width: float,
    layout: Layout,
    points: np.ndarray,
    weights: np.ndarray,
    members: np.ndarray,
    cards: list[Card],
) -> Figure:
    height = width * (0.95 if width == NARROW and layout.names else 0.66)
    figure = Figure((width, height))
    axes = figure.subplots()
    hues = np.array([card.color for card in cards])
    usual_area = min(LARGEST_USUAL_AREA, TOTAL_AREA / len(weights) + 1)
    areas = np.clip(weights / weights.mean(), *AREA_LIMITS) * usual_area
    areas *= (width / WIDTH) ** 2
    far = (points != layout.points).any(axis=1)
    x, y = points.T
    axes.scatter(x[far], y[far], s=16, c=hues[members[far]], marker="x", linewidths=0.9)
    axes.scatter(x, y, s=areas, c=hues[members], alpha=0.55, linewidths=0, rasterized=True)
    if layout.aspect:
        axes.set_aspect(layout.aspect, "datalim")
    if layout.names:
        x, y = layout.centers.T
        axes.scatter(x, y, s=14, c=PAPER, edgecolors=list(hues), linewidths=1.5)
        across, upwards = (printable(name[:AXIS_CHARACTERS]) for name in layout.names)
        axes.set(xlabel=across, ylabel=upwards)
    else:
        axes.set_axis_off()
        axes.margins(0.03)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    _write_titles(axes, layout, cards)
    return figure


def _write_titles(axes: Axes, layout: Layout, cards: list[Card]) -> None:
    """Titles each large cluster's center with its label, and on a disc the start of its name.

    A title that would cover a larger cluster's, or run off the picture, is shortened to the label
    or left out.
    """
    taken: list[Bbox] = []
    for card in sorted(cards, key=lambda card: -card.share)[:MOST_TITLES]:
        plate = {"boxstyle": "round,pad=0.2", "facecolor": PAPER, "alpha": 0.85, "linewidth": 0}
        titles = [str(card.label)]
        if layout.names:
            plate |= {"edgecolor": card.color, "linewidth": 1.5, "alpha": 1}
        elif card.name != f"cluster {card.label}":
            titles.insert(0, f"{card.label} {card.name.split(', ')[0]}"[:TITLE_CHARACTERS])
        x, y = layout.centers[card.index]
        for title in titles:
            text = axes.text(x, y, printable(title), ha="center", va="center", size=8, bbox=plate)
            box = text.get_window_extent().padded(3)
            is_inside = box.x0 >= 0 and box.x1 <= axes.figure.bbox.x1
            if is_inside and not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
