"""Pareto plots of volume against ERT."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from superlevel.regions.drawing import BLUE, RED, as_written
from superlevel.regions.ticks import tidy_ticks
from superlevel.reporting.canvas import new_figure
from superlevel.reporting.labels import label_points
from superlevel.support.arrays import Array
from superlevel.support.wording import exact

_STYLES: dict[str, dict[str, Any]] = {
    "paper": {"marker": "s", "facecolor": "none", "edgecolor": "grey", "s": 35, "label": "as printed in the paper"},
    "earlier": {"color": BLUE, "s": 35, "label": "earlier runs"},
    "baseline": {"color": BLUE, "s": 35, "label": "baselines, run here"},
    "plain": {"marker": "D", "color": "#555555", "s": 35, "label": "plain methods"},
    "this": {"marker": "*", "color": RED, "s": 220, "label": "this run"},
    "sls": {"marker": "*", "color": RED, "s": 220, "label": "superlevel"},
}


def on_front(volume: Array, ert: Array) -> Array:
    """Which points no other point beats in one measure without losing in the other."""
    no_worse = (volume[:, None] <= volume) & (ert[:, None] <= ert)
    better = (volume[:, None] < volume) | (ert[:, None] < ert)
    return np.asarray(~(no_worse & better).any(0))


def pareto_plot(points: pd.DataFrame, title: str) -> Figure:
    """`points` has the columns label, kind, volume and ert. Those that can't be drawn are named under the plot."""
    figure = new_figure(7, 5.5)
    ax = figure.subplots()
    drawable = np.isfinite(points[["volume", "ert"]].astype(float)).all(axis=1)
    if not drawable.all():
        figure.supxlabel("No finite figure for: " + as_written(", ".join(points["label"][~drawable])), fontsize=8)
    points = points[drawable].sort_values("volume")
    for kind, group in points.groupby("kind"):
        ax.scatter(group["volume"], group["ert"], zorder=3, **_STYLES[str(kind)])
    if len(points):
        front = points[on_front(points["volume"].to_numpy(), points["ert"].to_numpy())]
        ax.plot(front["volume"], front["ert"], "o--", color="black", drawstyle="steps-post", lw=0.8, ms=15, mfc="none",
                label="Pareto front")  # fmt: skip
        ax.legend(fontsize=8, markerscale=0.7, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, frameon=False)
        if points["volume"].max() > 6 * points["volume"].min() > 0:
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(points["volume"])) < 2 else (1,)))
            ax.xaxis.set(major_formatter=lambda value, _: exact(value), minor_formatter=NullFormatter())
    ax.margins(0.14)
    ax.set(xlabel="size of the regions: mean volume^(1/d)", ylabel="unevenness of coverage: ERT")
    ax.set_title(f"{as_written(title)}\nlower left is better", fontsize=11)
    tidy_ticks(ax)
    colors = ["grey" if kind == "paper" else "black" for kind in points["kind"]]
    label_points(ax, points[["volume", "ert"]].to_numpy(float), [as_written(one) for one in points["label"]], colors)
    return figure
