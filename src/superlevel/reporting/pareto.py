"""Pareto plots of volume against ERT."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from superlevel.regions.drawing import BLUE, RED, as_written
from superlevel.reporting.figures import new_figure
from superlevel.support.arrays import Array

_STYLES: dict[str, dict[str, Any]] = {
    "paper": {"marker": "s", "facecolor": "none", "edgecolor": "grey", "s": 35, "label": "as printed in the paper"},
    "earlier": {"color": BLUE, "s": 35, "label": "earlier runs"},
    "baseline": {"color": BLUE, "s": 35, "label": "baselines, run here"},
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
    figure = new_figure(7, 5)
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
        ax.legend(fontsize=8, markerscale=0.7)
        if points["volume"].max() > 6 * points["volume"].min() > 0:
            ax.set_xscale("log")
    ax.margins(0.14)
    ax.set(xlabel="size of the regions: mean volume^(1/d)", ylabel="unevenness of coverage: ERT")
    ax.set_title(f"{as_written(title)}\nlower left is better", fontsize=11)
    _label(figure, points)
    return figure


def _label(figure: Figure, points: pd.DataFrame) -> None:
    """Put each label on the first side of its point where it covers no other label."""
    ax, taken = figure.axes[0], list[Any]()
    figure.draw_without_rendering()
    sides = [(dx, dy) for dy in (2, -10, 11, -19, 20) for dx in (8, -8)]
    for point in points[points["label"] != ""].to_dict("records"):
        for dx, dy in sides:
            text = ax.annotate(
                as_written(point["label"]), (point["volume"], point["ert"]), (dx, dy), textcoords="offset points",
                ha="left" if dx > 0 else "right", fontsize=8, color="grey" if point["kind"] == "paper" else "black",
            )  # fmt: skip
            box = text.get_window_extent()
            if (dx, dy) == sides[-1] or not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
