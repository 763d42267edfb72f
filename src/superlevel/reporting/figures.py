"""Pictures of one run: training curves and coverage at each level."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from superlevel.regions.drawing import BLUE, RED
from superlevel.regions.ticks import tidy_ticks
from superlevel.reporting.canvas import new_figure
from superlevel.reporting.examples import example_regions  # noqa: F401  (it was released under this module)
from superlevel.support.arrays import Array

_ORANGE = "#d9822b"


def training_curves(history: pd.DataFrame, tau: float) -> Figure:
    figure = new_figure(10, 3)
    if history.empty:
        figure.text(0.5, 0.5, "A plain linear model with one ellipsoid did best, so no network is used.", ha="center")
        return figure
    windowed = in_window(history)
    axes = figure.subplots(1, 3)
    panels = {
        "loss": "Training loss (each phase has its own)",
        "validation_volume": "Size of the regions on validation rows",
        "validation_coverage": "Coverage before calibration",
    }
    for ax, (column, title) in zip(axes, panels.items(), strict=True):
        for phase, rows, color in (("warm-up", ~windowed, BLUE), ("window steps", windowed, _ORANGE)):
            if rows.any():
                ax.plot(history["step"][rows], history[column][rows], ".-", color=color, markersize=4, label=phase)
        ax.set_xlabel("step")
        ax.set_title(title, fontsize=9)
        tidy_ticks(ax)
    if windowed.any():
        window = [history[column][windowed] for column in ("step", "window_low", "window_high")]
        axes[-1].fill_between(*window, color=_ORANGE, alpha=0.15, label="the window's range of levels")
    axes[-1].axhline(tau, color=RED, linestyle=":", label="tau")
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def in_window(history: pd.DataFrame) -> pd.Series:
    """Which lines are window steps. A history of format 2 has no `phase`, and its warm-up's window starts at 0."""
    return history["phase"] == "window" if "phase" in history else history["window_low"] > 0


def coverage_by_level(p_values: Array, weights: Array | None = None) -> Figure:
    figure = new_figure(4.6, 4)
    ax, levels = figure.subplots(), np.linspace(0.02, 0.98, 49)
    ax.plot([0, 1], [0, 1], color="grey", linestyle=":", label="promised")
    seen = [np.average(p_values > 1 - level, weights=weights) for level in levels]
    ax.plot(levels, seen, color=BLUE, label="seen on test rows")
    ax.set(xlabel="level asked for", ylabel="share of true values inside")
    ax.legend()
    return figure
