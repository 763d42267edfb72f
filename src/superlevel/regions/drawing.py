"""Drawing one region."""

import textwrap
from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
import shapely
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from superlevel.regions.ticks import tidy_ticks
from superlevel.support.arrays import Array

BLUE, RED = "#2a6fb0", "#c9372c"
MOST_PROJECTED = 5  # targets. With more, a panel for every pair is too small to read
_PROJECTED_POINTS = 1500


class Drawable(Protocol):
    target_names: list[str]

    def intervals(self) -> list[tuple[float, float]]: ...
    def polygons(self) -> list[shapely.Polygon]: ...
    def sample(self, n_samples: int) -> Array: ...


def as_written(text: object) -> str:
    """A label that Matplotlib won't take for a formula."""
    return str(text).replace("$", r"\$")


def axis_label(name: str, letters: int) -> str:
    """A name in at most three lines of so many letters, so that it stays clear of the next panel's."""
    return as_written(textwrap.fill(name, letters, max_lines=3, placeholder="..."))


def fill_polygons(ax: Any, polygons: Iterable[shapely.Polygon], **style: Any) -> None:
    rings = [ring for polygon in polygons for ring in (polygon.exterior, *polygon.interiors)]
    outline = Path.make_compound_path(*(Path(np.asarray(ring.coords), closed=True) for ring in rings))
    ax.add_patch(PathPatch(outline, **({"facecolor": (BLUE, 0.25), "edgecolor": BLUE} | style)))
    ax.autoscale_view()


def draw(region: Drawable, ax: Any, truth: Any, style: dict[str, Any]) -> Any:
    d = len(region.target_names)
    names = [axis_label(name, 16 if d > 2 else 30) for name in region.target_names]
    truth = None if truth is None else np.asarray(truth, dtype=float).reshape(-1, d)
    if ax is None:
        from matplotlib import pyplot

        side = max(d - 1, 1)
        size = (6, 1.6) if d == 1 else (5, 4) if d == 2 else (1 + 1.7 * side,) * 2
        ax = pyplot.subplots(side, side, figsize=size, layout="constrained", sharex="col", sharey="row")[1]
    if d > 2:
        _draw_projections(region, ax, names, truth, style)
        return ax
    if d == 1:
        spans = [(low, high - low) for low, high in region.intervals()]
        ax.broken_barh(spans, (-0.3, 0.6), **({"facecolor": (BLUE, 0.25), "edgecolor": BLUE} | style))
        ax.set(yticks=[], ylim=(-1, 1))
    else:
        fill_polygons(ax, region.polygons(), **style)
        ax.set_ylabel(names[1])
    ax.set_xlabel(names[0])
    tidy_ticks(ax, "xy"[:d])
    if truth is not None:
        _mark(ax, truth[:, 0], truth[:, 1] if d == 2 else np.zeros(len(truth)))
    return ax


def _mark(ax: Any, across: Any, up: Any) -> None:
    ax.scatter(across, up, marker="x", color=RED, zorder=3, label="true value")


def _draw_projections(region: Drawable, axes: Any, names: list[str], truth: Any, style: dict[str, Any]) -> None:
    side = len(names) - 1
    if np.shape(axes) != (side, side):
        raise ValueError(f"With {len(names)} targets, ax must be a {side} by {side} array of axes.")
    points = region.sample(_PROJECTED_POINTS)
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_axis_off()
            continue
        ax.scatter(points[:, column], points[:, row + 1], **({"s": 5, "color": BLUE, "alpha": 0.2, "lw": 0} | style))
        ax.set(xlabel=names[column] if row == side - 1 else "", ylabel="" if column else names[row + 1])
        ax.tick_params(labelsize=8, labelbottom=row == side - 1, labelleft=column == 0)
        tidy_ticks(ax)
        if truth is not None:
            _mark(ax, truth[:, column], truth[:, row + 1])
