"""A picture of a few test rows' regions, all drawn to one scale."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from superlevel.regions import Regions
from superlevel.regions.drawing import BLUE, MOST_PROJECTED, RED, as_written, axis_label
from superlevel.regions.ticks import tidy_ticks
from superlevel.reporting.canvas import new_figure
from superlevel.support.arrays import Array
from superlevel.support.wording import percent

_MOST_PANELS = 12
_LONGEST_NAME = 32
_MARGIN = 1.12
_BOX: dict[str, Any] = {"edgecolor": "grey", "facecolor": "none", "linestyle": "--"}
_CENTER: dict[str, Any] = {"marker": "+", "color": "black", "linestyle": "none", "markersize": 9}
_TRUTH: dict[str, Any] = {"marker": "x", "color": RED, "linestyle": "none"}


def example_regions(
    regions: Regions, truth: Array, names: list[str] | None = None, boxes: Array | None = None
) -> Figure:
    """Regions in the targets' own units, with their centres and their (n, d) true values.

    `names` name the rows, and `boxes` are a plain method's (n, d, 2) intervals for them.
    """
    figure, d = new_figure(10, 6), truth.shape[1]
    names = [as_written(name[:_LONGEST_NAME]) for name in names or [f"row {i + 1}" for i in range(len(truth))]]
    if not len(bounded := _bounded_rows(figure, regions)):
        return figure
    regions, truth, names = regions[bounded], truth[bounded], list(np.array(names)[bounded])
    boxes = None if boxes is None else boxes[bounded]
    if d > MOST_PROJECTED or regions.cases.frontier.n_targets == 1 < d:  # equalities may leave only a line
        title = _draw_ranges(figure, regions, truth, names, boxes)
    elif d > 2:
        title = _draw_pairs(figure, regions, truth, names[0], boxes)
    else:
        title = _draw_panels(figure, regions, truth, names, boxes)
    figure.suptitle(f"{percent(regions.tau)} {title}")
    handles = [
        Patch(facecolor=(BLUE, 0.25), edgecolor=BLUE, label="region"),
        Line2D([], [], label="its centre", **_CENTER),
        Line2D([], [], label="true value", **_TRUTH),
    ]
    handles += [] if boxes is None else [Patch(label="plain box of quantile regressions", **_BOX)]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def labelled_examples(regions: Regions, truth: pd.DataFrame, names: list[str]) -> Figure:
    """Regions over labels and numbers, with the rows' true targets. The panels share their axes for the numbers."""
    figure, inside, first = new_figure(10, 6), regions.contains(truth), None
    for panel, i in enumerate(_bounded_rows(figure, regions)):
        ax = figure.add_subplot(2, 3, panel + 1, sharex=first, sharey=first if len(regions.target_names) > 1 else None)
        first = first or ax
        regions[int(i)].plot(ax, truth.iloc[[i]])
        verdict = "inside" if inside[i] else "outside"
        ax.set_title(f"{as_written(names[i][:_LONGEST_NAME])}: {verdict}\n{ax.get_title()}".strip(), fontsize=10)
    figure.suptitle(f"{percent(regions.tau)} regions for some test rows, by label, with their true values in red")
    return figure


def _bounded_rows(figure: Figure, regions: Regions) -> Array:
    """The rows that can be drawn, since a small group may get the whole space. If there is none, the figure says so."""
    bounded = np.flatnonzero(np.isfinite(regions.bounds()).all((1, 2)))
    if not len(bounded):
        figure.text(0.5, 0.5, "There are too few calibration rows, so each region is the whole space.", ha="center")
    return bounded


def _draw_panels(figure: Figure, regions: Regions, truth: Array, names: list[str], boxes: Array | None) -> str:
    """One or two targets. Each panel lies around its own region, and all span the same width and height."""
    shown = np.concatenate([regions.bounds(), truth[..., None], *([] if boxes is None else [boxes])], axis=-1)
    low, high = np.nanmin(shown, axis=-1), np.nanmax(shown, axis=-1)
    half = _MARGIN * (high - low).max(0) / 2
    limits = ((low + high) / 2)[..., None] + np.where(half > 0, half, 1)[:, None] * [-1, 1]
    inside, centers = regions.contains(truth), regions.center()
    for i, region in enumerate(regions):
        ax = region.plot(figure.add_subplot(2, 3, i + 1), truth[i])
        ax.set_title(f"{names[i]}: {'inside' if inside[i] else 'outside'}", fontsize=10)
        _mark(ax, centers[i], None if boxes is None else boxes[i])
        ax.set_xlim(*limits[i, 0])
        if truth.shape[1] == 2:
            ax.set_ylim(*limits[i, 1])
    return "regions for some test rows, all drawn to the same scale"


def _draw_pairs(figure: Figure, regions: Regions, truth: Array, name: str, boxes: Array | None) -> str:
    side, center = truth.shape[1] - 1, regions[0].center()
    axes = regions[0].plot(figure.subplots(side, side, sharex="col", sharey="row"), truth[0])
    for row, column in zip(*np.tril_indices(side), strict=True):
        pair = [column, row + 1]
        _mark(axes[row, column], center[pair], None if boxes is None else boxes[0, pair])
    return f"region for {name}, as it looks for each pair of targets"


def _mark(ax: Any, center: Array, box: Array | None) -> None:
    """With one target, the marks lie on the line at height 0."""
    ax.plot(center[0], center[1] if len(center) == 2 else 0, zorder=3, **_CENTER)
    if box is not None and not np.isnan(box).any():
        (left, right), (bottom, top) = box[0], box[1] if len(box) == 2 else (-0.45, 0.45)
        ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, **_BOX))
        ax.autoscale_view()


def _draw_ranges(figure: Figure, regions: Regions, truth: Array, names: list[str], boxes: Array | None) -> str:
    """Too many targets for every pair. Each panel shows one target's range around the centre, row by row."""
    bounds, centers, rows = regions.bounds(), regions.center(), np.arange(len(regions))
    shown = np.unique(np.linspace(0, truth.shape[1] - 1, _MOST_PANELS).round().astype(int))
    for panel, j in enumerate(shown):
        ax = figure.add_subplot(-(-len(shown) // 4), 4, panel + 1)
        ax.barh(rows, np.diff(bounds[:, j])[:, 0], 0.5, bounds[:, j, 0] - centers[:, j], color=(BLUE, 0.4))
        if boxes is not None:
            ax.barh(rows, np.diff(boxes[:, j])[:, 0], 0.8, boxes[:, j, 0] - centers[:, j], **_BOX)
        ax.plot(np.zeros(len(rows)), rows, **_CENTER)
        ax.plot(truth[:, j] - centers[:, j], rows, **_TRUTH)
        ax.set_yticks(rows, names if panel % 4 == 0 else [""] * len(rows))
        ax.use_sticky_edges = False
        ax.invert_yaxis()
        ax.tick_params(labelsize=8)
        ax.set_title(axis_label(regions.target_names[j], 24), fontsize=9)
        tidy_ticks(ax, "x")
    return "regions for some test rows: each target's range, measured from the centre"
