"""Pictures of one run: example regions, training curves and coverage at each level."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from superlevel.regions import Regions
from superlevel.regions.drawing import BLUE, RED, as_written
from superlevel.support.arrays import Array

_MOST_PROJECTED = 5


def new_figure(width: float, height: float) -> Figure:
    """Outside pyplot, so that it needs no screen and no closing."""
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def example_regions(regions: Regions, truth: Array) -> Figure:
    """The first rows' regions, in the targets' own units, with their true values."""
    figure, d = new_figure(10, 5.6), truth.shape[1]
    figure.suptitle(f"{regions.tau * 100:g}% regions (blue) and true values (red) for test rows")
    if not np.isfinite(regions[:1].log_volume("transformed")).all():
        figure.text(0.5, 0.5, "Too few calibration rows: each region is the whole space.", ha="center")
    elif d > _MOST_PROJECTED:
        _draw_ranges(figure, regions, truth)
    elif d > 2:
        regions[0].plot(figure.subplots(d - 1, d - 1), truth[0])
    else:
        for ax, region, point in zip(figure.subplots(2, 3).flat, regions, truth, strict=False):
            region.plot(ax, point)
            ax.set_title("inside" if region.contains(point) else "outside", fontsize=10)
            ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 8))
            ax.xaxis.set_major_locator(MaxNLocator(3))
            if d == 2:
                ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 8))
    return figure


def _draw_ranges(figure: Figure, regions: Regions, truth: Array) -> None:
    """Too many targets for every pair: each target's range around the centre, row by row."""
    bounds, centers, rows = regions.bounds(), regions.center(), np.arange(len(regions)) + 1
    names = regions.target_names[:12]
    for j, name in enumerate(names):
        ax = figure.add_subplot(-(-len(names) // 4), 4, j + 1)
        ax.vlines(rows, *(bounds[:, j].T - centers[:, j]), color=BLUE, alpha=0.5, linewidth=8)
        ax.scatter(rows, truth[:, j] - centers[:, j], marker="x", color=RED, zorder=3)
        ax.set_title(as_written(name), fontsize=9)
    figure.supxlabel("test row")
    figure.supylabel("distance from the region's centre")


def training_curves(history: pd.DataFrame, tau: float) -> Figure:
    figure = new_figure(10, 2.7)
    if history.empty:
        figure.text(0.5, 0.5, "A plain linear model with one ellipsoid did best, so no network is used.", ha="center")
        return figure
    loss, volume, levels = figure.subplots(1, 3)
    for ax, column, title in (
        (loss, "loss", "Training loss (changes meaning at the window)"),
        (volume, "validation_volume", "Size of the regions on validation rows"),
        (levels, "validation_coverage", "Uncalibrated coverage, and the window"),
    ):
        ax.plot(history["step"], history[column], color=BLUE)
        ax.set_xlabel("step")
        ax.set_title(title, fontsize=9)
    levels.fill_between(history["step"], history["window_low"], history["window_high"], color="grey", alpha=0.2)
    levels.axhline(tau, color=RED, linestyle=":")
    return figure


def coverage_by_level(p_values: Array, weights: Array | None = None) -> Figure:
    figure = new_figure(4.6, 4)
    ax, levels = figure.subplots(), np.linspace(0.02, 0.98, 49)
    ax.plot([0, 1], [0, 1], color="grey", linestyle=":", label="promised")
    seen = [np.average(p_values > 1 - level, weights=weights) for level in levels]
    ax.plot(levels, seen, color=BLUE, label="seen on test rows")
    ax.set(xlabel="level asked for", ylabel="share of true values inside")
    ax.legend()
    return figure
