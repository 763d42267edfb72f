"""Labels for a scatter plot that cover no point, no line and no other label."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from superlevel.support.arrays import Array

# All lengths are in points.
_MARKER_RADIUS = 5
_GAP = 1.5
_DISTANCES = (11, 20, 30, 42, 56, 72, 90)
_ANGLES = np.radians([0, 180, 90, 270, 30, 330, 150, 210, 60, 300, 120, 240])


def label_points(ax: Any, points: Array, labels: list[str], colors: list[str]) -> None:
    """Put each label at the nearest free place, with a line to its point where there could be doubt.

    `points` is (n, 2), in the data's units. The figure's layout is fixed first, so call this last.
    """
    figure = ax.figure
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    scale, pixels = figure.dpi / 72, ax.transData.transform(points)
    taken = [Bbox([pixel, pixel]).padded(_MARKER_RADIUS * scale) for pixel in pixels]
    for line in ax.lines:
        corners = ax.transData.transform(line.get_path().vertices)
        taken += [Bbox([start, end]).padded(scale) for start, end in pairwise(corners)]
    crowding = (np.linalg.norm(pixels[:, None] - pixels, axis=-1) < _DISTANCES[3] * scale).sum(1)
    for i in np.argsort(-crowding, kind="stable"):
        if not labels[i]:
            continue
        text = ax.annotate(
            labels[i], points[i], (0, 0), textcoords="offset points", ha="center", va="center", fontsize=8,
            color=colors[i],
        )  # fmt: skip
        places = _places(pixels[i], text.get_window_extent().size + 2 * _GAP * scale, scale)
        distance, box = min(places, key=lambda place: _clashes(place[1], taken, ax.bbox))
        text.set_position((box.get_points().mean(0) - pixels[i]) / scale)
        taken.append(box)
        if distance > _DISTANCES[0] or crowding[i] > 1:
            end = np.clip(pixels[i], box.min, box.max)
            line = np.stack([points[i], ax.transData.inverted().transform(end)])
            ax.plot(*line.T, color="grey", lw=0.5, scalex=False, scaley=False)
            taken += [Bbox([spot, spot]).padded(scale) for spot in np.linspace(pixels[i], end, 8)]


def _places(pixel: Array, size: Array, scale: float) -> Iterator[tuple[int, Bbox]]:
    """Boxes of this size around a point, the nearest first."""
    for distance in _DISTANCES:
        for angle in _ANGLES:
            direction = np.array([np.cos(angle), np.sin(angle)])
            middle = pixel + distance * scale * direction + np.sign(direction.round(6)) * size / 2
            yield distance, Bbox([middle - size / 2, middle + size / 2])


def _clashes(box: Bbox, taken: list[Bbox], frame: Bbox) -> int:
    outside = not (frame.contains(*box.min) and frame.contains(*box.max))
    return int(box.count_overlaps(taken)) + outside
