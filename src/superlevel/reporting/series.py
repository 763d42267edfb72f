"""Pictures of a series' test rows, replayed as if each had been predicted in its turn."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from superlevel.calibration import ranks
from superlevel.datasets.problem import Problem
from superlevel.model.fitted import Model
from superlevel.regions.drawing import BLUE, RED, as_written
from superlevel.reporting.figures import new_figure
from superlevel.tables.cells import labels

_MOST_ROWS = 200
_MOST_PANELS = 4
_INNER_LEVELS = (0.75, 0.5)  # as shares of tau
_PERIODS = 12


def fan_chart(model: Model, test: Problem) -> Figure:
    """Each target's range at three levels, as issued for the last test rows. Of several series, the last is shown."""
    assert model.series and model.held_out and model.calibration
    lines = model.series.monitor.table(model.series.clock, with_offsets=True).dropna(subset="inside")
    count = min(len(test), len(model.held_out.y), len(lines))
    rows, title = np.arange(-count, 0), ""
    if model.roles and model.roles.lagging and (series := model.roles.lagging.series):
        names = labels(test.features[series]).to_numpy()
        rows, title = rows[names[rows] == names[-1]], f", for {series} {as_written(names[-1])}"
    rows = rows[-_MOST_ROWS:]
    lines, truth = lines.iloc[rows], model.held_out.y[rows, : len(model.target_names)]
    times = lines["time"] if "time" in lines and lines["time"].is_unique else pd.Series(lines.index)
    regions = model.measure(model.cases_of(model.held_out.row_inputs.take(rows)))[0]
    shown = np.unique(np.linspace(0, truth.shape[1] - 1, _MOST_PANELS).round().astype(int))
    figure = new_figure(10, 1.4 + 1.7 * len(shown))
    axes = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    moves, n_scores = model.calibration.moves(), len(model.calibration.scores)
    for share in (1, *_INNER_LEVELS):
        place = min(ranks.rank(n_scores, share * model.tau), n_scores) - 1
        bounds = replace(regions, conformal_threshold=moves.by(lines["offset"].to_numpy(), place)).bounds()
        for ax, j in zip(axes, shown, strict=True):
            label = f"{share * model.tau:.0%} region"
            ax.fill_between(times, *bounds[:, j].T, color=BLUE, alpha=0.7 - 0.5 * share, lw=0, label=label)
    for ax, j in zip(axes, shown, strict=True):
        ax.plot(times, truth[:, j], color=RED, lw=1, label="true value")
        ax.set_ylabel(as_written(model.target_names[j]))
    axes[-1].set_xlabel("when the forecast was made" if times.name == "time" else "test row")
    figure.suptitle(f"The regions' ranges as they were issued, and what came true{title}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def coverage_by_date(monitor: pd.DataFrame, tau: float) -> Figure:
    figure = new_figure(10, 3)
    ax, times = figure.subplots(), monitor["time"] if "time" in monitor else monitor.index.to_series()
    periods = np.arange(len(monitor)) * min(_PERIODS, max(len(monitor) // 20, 1)) // len(monitor)
    by_period = monitor["inside"].astype(float).groupby(periods).transform("mean")
    ax.plot(times, by_period, color=BLUE, drawstyle="steps-mid", label="in each period")
    ax.plot(times, monitor["running_coverage"], color="black", lw=1, label="so far")
    ax.axhline(tau, color="grey", linestyle=":", label="promised")
    if len(alarms := times[monitor["drift_alarm"]]):
        ax.scatter(alarms, np.full(len(alarms), 1.02), marker="v", color=RED, label="drift alarm")
    ax.set(ylabel="share of true values inside", ylim=(max(min(by_period.min(), tau) - 0.15, -0.02), 1.05))
    ax.set_xlabel("time" if "time" in monitor else "test row")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
