"""Axis ticks that are written in full and never run together."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, MaxNLocator

from superlevel.support.wording import exact, number

_MOST_BINS = 8
_POINTS_PER_INCH = 72
_WIDEST_DIGIT = 0.64  # of the font's size, in DejaVu Sans, which is wider than most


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
    """Matplotlib assumes that a label is three letters wide. This counts the letters, each time the axes are drawn."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        for stride, bins in product((1, 2, 3), range(_MOST_BINS, 1, -1)):
            ticks = np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
            gap, lengths = (share * (high - low) for share in self._shares(_labels(ticks)))
            # A label that hung far over the end would meet the next panel's.
            overhang = np.maximum(lengths / 2 - gap, 0)
            chosen = np.flatnonzero((low + overhang <= ticks) & (ticks <= high - overhang))[::stride]
            if len(chosen) > 1 and lengths[chosen].max() + gap <= np.diff(ticks[chosen]).min():
                return list(ticks[chosen])
        ticks = np.asarray(MaxNLocator(3).tick_values(low, high))
        return [ticks[np.abs(ticks - (low + high) / 2).argmin()]]

    def _shares(self, labels: list[str]) -> tuple[Any, Any]:
        """As shares of the axis' length: the height of a letter, and each label's extent along the axis."""
        axis: Any = self.axis
        font, box = axis.get_major_ticks(1)[0].label1.get_fontproperties(), axis.axes.bbox
        height, across = font.get_size_in_points(), axis.axis_name == "x"
        length = (box.width if across else box.height) * _POINTS_PER_INCH / axis.axes.figure.dpi
        extents = [_WIDEST_DIGIT * height * len(label) if across else height for label in labels]
        return height / length, np.array(extents) / length
