"""Axis ticks that are written in full and never run together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, MaxNLocator

from superlevel.support.wording import exact, number

_MOST_BINS = 8
_POINTS_PER_INCH = 72


def tidy_ticks(ax: Any, axes: str = "xy") -> None:
    """Give the named linear axes of `ax` plain numbers, and only as many as fit."""
    for name in axes:
        axis = getattr(ax, f"{name}axis")
        if axis.get_scale() == "linear":
            axis.set_major_locator(_FittingLocator())
            axis.set_major_formatter(_PlainFormatter())


def _labels(ticks: Any) -> list[str]:
    """With the fewest digits that give every tick exactly."""
    if len(ticks) < 2:
        return [exact(tick, 12) for tick in ticks]
    step = float(np.min(np.diff(ticks)))
    digits = 1 if f"{step:.0e}" == f"{step:.1e}".replace(".0", "") else 2  # a step of 0.2, or of 0.25
    # A step of 0.1 may come out as 0.0999..., and a tick at 0 as 1e-17.
    return [number(0 if abs(tick) < 1e-6 * step else tick, digits, beside=1.000001 * step) for tick in ticks]


class _PlainFormatter(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return exact(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        return _labels(values)


class _FittingLocator(MaxNLocator):
    """Matplotlib assumes that a label is three letters wide. This measures the labels, each time the axes are drawn."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        for bins in range(_MOST_BINS, 0, -1):
            ticks = np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
            ticks = ticks[(low <= ticks) & (ticks <= high)]
            if len(ticks) < 2 or self._label_share(ticks) * (high - low) <= ticks[1] - ticks[0]:
                return list(ticks)
        return [ticks[len(ticks) // 2]]

    def _label_share(self, ticks: Any) -> float:
        """The share of the axis that the longest label needs, with a gap of one letter's height."""
        axis: Any = self.axis
        font, box = axis.get_major_ticks(1)[0].label1.get_fontproperties(), axis.axes.bbox
        height, points = font.get_size_in_points(), _POINTS_PER_INCH / axis.axes.figure.dpi
        if axis.axis_name == "y":
            return float(2 * height / (box.height * points))
        width = text_to_path.get_text_width_height_descent(max(_labels(ticks), key=len), font, ismath=False)[0]
        return float((width + height) / (box.width * points))
