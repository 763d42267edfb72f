"""How a forecaster did in its backtest, in the figures that every run reports."""

from typing import Any

import numpy as np

from superlevel.evaluation.ert import ert
from superlevel.evaluation.metrics import Outcomes, coverage_interval, mean_radius
from superlevel.series.fitted import SeriesModel


def backtest_metrics(fitted: SeriesModel) -> tuple[Outcomes, dict[str, Any]]:
    """Coverage and volume are the joint region's, as for any model. Figures that begin with `band` are the box's."""
    tested, frontier, d = fitted.backtest, fitted.model.frontier, len(fitted.layout.path_names)
    worth, log_volumes = max(round(tested.paths), 1), np.full((len(tested.series), 2), np.nan)
    log_volumes[tested.measured] = tested.log_volumes
    figures: dict[str, Any] = {}
    for name, inside in (("coverage", tested.region_inside), ("band_coverage", tested.path_inside)):
        low, high = coverage_interval(np.arange(worth) < round(inside.mean() * worth))
        figures |= {name: float(inside.mean()), f"{name}_low": low, f"{name}_high": high}
    # Neighbouring windows miss together, so a classifier that knew the time would seem to foresee the misses.
    series_and_size = np.column_stack([tested.series, tested.width.mean(1)])
    return Outcomes(tested.region_inside, tested.p_values, log_volumes, independent_rows=worth), figures | {
        "band_width_over_naive": tested.width_over_naive,
        "volume": mean_radius(tested.log_volumes[:, 0], d),
        "volume_original": mean_radius(tested.log_volumes[:, 1], d),
        "ert": ert(series_and_size, tested.region_inside, fitted.model.tau),
        "guarantee": fitted.guarantee,
        "window_ran": any(line["phase"] == "window" for line in frontier.history),
        "window_gain": float(frontier.window_gain),
    }
