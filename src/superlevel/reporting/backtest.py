"""The report of a forecaster's backtest: fan charts, and coverage and width by step, by series and by date."""

import base64
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from superlevel.regions.drawing import as_written
from superlevel.reporting.canvas import new_figure
from superlevel.reporting.figures import training_curves
from superlevel.reporting.report import png_bytes, promise_kept, template, window_sentence
from superlevel.reporting.series import coverage_by_date
from superlevel.series.drawing import draw_fan, title_of
from superlevel.series.fitted import SeriesModel

_MOST_STEPS = 24
_MOST_SERIES = 20
_MOST_TARGETS = 3


def fan_charts(fitted: SeriesModel) -> Figure:
    """A few of the tested forecasts, with a column of panels for each of the first targets."""
    tested, layout = fitted.backtest, fitted.layout
    targets = layout.columns.targets[:_MOST_TARGETS]
    figure = new_figure(10, 0.6 + 2.1 * len(tested.examples))
    axes = figure.subplots(len(tested.examples), len(targets), squeeze=False)
    for (i, target), ax in np.ndenumerate(axes):
        row, own = int(tested.examples[i]), layout.steps_of(target)
        bands = tested.center[i, own], tested.ends[:, :, i, own]
        draw_fan(ax, layout, tested.ticks[row], tested.past[target, i], *bands, fitted.model.tau, tested.truth[i, own])
        ax.set_title(title_of(fitted.history.keys, tested.series[row]), fontsize="medium")
        ax.set(xlabel="", ylabel=as_written(targets[target]))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return figure


def render_backtest(metrics: dict[str, Any], fitted: SeriesModel, history: pd.DataFrame, fans: bytes) -> str:
    tested, layout, tau = fitted.backtest, fitted.layout, fitted.model.tau
    worth = max(round(tested.paths), 1)
    lines = pd.DataFrame({"time": layout.timeline.times(tested.ticks), "inside": tested.path_inside})
    lines = lines.assign(running_coverage=lines["inside"].astype(float).expanding().mean(), drift_alarm=False)
    pictures = {"dates": coverage_by_date(lines, tau), "curves": training_curves(history, tau)}
    pngs = {"fans": fans} | {name: png_bytes(figure) for name, figure in pictures.items()}
    return template("backtest.html").render(
        run=metrics,
        columns=layout.columns,
        steps=layout.steps.tolist(),
        seasons=layout.seasons,
        pretrained=fitted.predictor.pretrained,
        basis=fitted.basis,
        n_series=len(fitted.history.keys),
        n_tested_series=len(np.unique(tested.series)),
        worth=worth,
        blank_share=float(np.isnan(tested.inside).mean()),
        kept=promise_kept(metrics["band_coverage"], worth, max(round(fitted.calibration.paths / 2), 1), tau),
        by_step=_by_step(fitted),
        by_series=_by_series(fitted),
        window=window_sentence(metrics["window_ran"], metrics["window_gain"]),
        pictures={name: "data:image/png;base64," + base64.b64encode(png).decode() for name, png in pngs.items()},
    )


def _figures(fitted: SeriesModel, rows: Any, columns: Any) -> dict[str, float | None]:
    """For these forecasts and these values of their paths. They are inside if all those that were recorded are."""
    tested, figures = fitted.backtest, {}
    for prefix, inside, width in (
        ("", tested.inside, tested.width),
        ("naive_", tested.naive_inside, tested.naive_width),
    ):
        inside = inside[rows][:, columns]
        recorded = ~np.isnan(inside).all(1)
        figures[f"{prefix}coverage"] = (inside[recorded] != 0).all(1).mean() if recorded.any() else None
        figures[f"{prefix}width"] = np.median(width[rows][:, columns])
    return figures


def _by_step(fitted: SeriesModel) -> list[dict[str, Any]]:
    targets, steps = fitted.layout.columns.targets, fitted.layout.steps
    shown = np.unique(np.linspace(0, len(targets) * len(steps) - 1, _MOST_STEPS).round().astype(int))
    names = [{"target": targets[j // len(steps)], "step": steps[j % len(steps)]} for j in shown]
    return [name | _figures(fitted, slice(None), [j]) for name, j in zip(names, shown, strict=True)]


def _by_series(fitted: SeriesModel) -> list[dict[str, Any]]:
    """The least covered first. The widths are those of the first target."""
    tested, keys = fitted.backtest, fitted.history.keys
    coverage = pd.Series(tested.path_inside).groupby(tested.series).mean().sort_values(kind="stable")
    lines = []
    for code in coverage.index[:_MOST_SERIES]:
        rows = tested.series == code
        widths = _figures(fitted, rows, fitted.layout.steps_of(0))
        coverages = {name: value for name, value in _figures(fitted, rows, slice(None)).items() if "coverage" in name}
        lines.append({"name": keys.describe(code), "forecasts": int(rows.sum())} | widths | coverages)
    return lines
