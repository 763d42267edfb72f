"""A fan chart: a series' recent past, and nested bands for its path."""

from typing import Any

import numpy as np

from superlevel.regions.drawing import BLUE, RED, as_written
from superlevel.series.backtest import FAN_SHARES
from superlevel.series.fitted import SeriesModel
from superlevel.series.forecasts import Origins, ends_of
from superlevel.series.history import Keys
from superlevel.series.layout import Layout
from superlevel.support.arrays import Array


def plot_forecast(fitted: SeriesModel, origin: Origins, target: int, ax: Any) -> Any:
    """From one origin."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(9, 4), layout="constrained")[1]
    layout, history, tau = fitted.layout, origin.history, fitted.model.tau
    found, own = fitted.distributions(history, origin.rows), layout.steps_of(target)
    ends = np.array([ends_of(found, fitted.thresholds(origin.series, share * tau), tau, "box") for share in FAN_SHARES])
    past = history.around(origin.rows, np.arange(1 - layout.shown_length, 1), history.values)[target, 0]
    draw_fan(ax, layout, history.ticks[origin.rows[0]], past, found.steps.middle[0, own], ends[..., 0, own], tau, None)
    ax.set(title=title_of(history.keys, origin.series[0]), ylabel=as_written(layout.columns.targets[target]))
    ax.legend(frameon=False, fontsize="small")
    return ax


def title_of(keys: Keys, series: int) -> str:
    return as_written(", ".join(f"{name}: {column.iloc[series]}" for name, column in keys.table.items()))


def draw_fan(
    ax: Any, layout: Layout, origin: float, past: Array, center: Array, ends: Array, tau: float, truth: Array | None
) -> None:
    """`origin` is a tick, and `past` ends there. `ends` is (levels, 2, steps), at `FAN_SHARES` of `tau`."""
    timeline = layout.timeline
    before = timeline.times(timeline.later(np.array([origin]), np.arange(1 - len(past), 1))[0])
    ahead = timeline.times(timeline.later(np.array([origin]), layout.steps)[0])
    ax.plot(before, past, color="black", lw=1, label="history")
    for share, (low, high) in zip(FAN_SHARES, ends, strict=True):
        style = {"color": BLUE, "alpha": 0.7 - 0.5 * share, "label": f"{share * tau:.0%} of whole paths"}
        if len(ahead) > 1:
            ax.fill_between(ahead, low, high, lw=0, **style)
        else:
            ax.vlines(ahead, low, high, lw=6, **style)
    marker = "." if len(ahead) < 4 else None
    ax.plot(ahead, center, color=BLUE, lw=1.5, marker=marker, label="forecast")
    if truth is not None:
        ax.plot(ahead, truth, color=RED, lw=1, marker=marker, label="what came true")
    ax.set_xlabel(as_written(layout.columns.time))
    if timeline.unit != "numbers":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator(), tz=before.dt.tz))
