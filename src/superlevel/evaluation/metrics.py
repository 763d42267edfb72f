"""How a calibrated model does on test rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from superlevel.evaluation.ert import ert
from superlevel.model.fitted import Model
from superlevel.support.arrays import Array


def coverage_interval(covered: Array) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95% interval."""
    interval = binomtest(int(covered.sum()), len(covered)).proportion_ci()
    return float(interval.low), float(interval.high)


def mean_radius(log_volumes: Array, n_targets: int) -> float:
    """The mean of volume^(1/d): the paper's figure."""
    return float(np.exp(log_volumes / n_targets).mean())


@dataclass
class Outcomes:
    """For each test row. `log_volumes` is (n, 2): transformed, and in the user's units."""

    covered: Array
    p_values: Array
    log_volumes: Array


def outcomes_on(model: Model, frame: pd.DataFrame, y: Array) -> Outcomes:
    regions, scores = model.uncalibrated(frame, y)
    regions = model.at_level(regions)
    log_volumes = regions._log_volumes(rough=len(frame) > 500)
    return Outcomes(scores <= regions._cut, model.require_calibration().p_values(scores), log_volumes)


def summarise(outcomes: Outcomes, x: Array, tau: float, n_targets: int) -> dict[str, float]:
    low, high = coverage_interval(outcomes.covered)
    return {
        "coverage": float(outcomes.covered.mean()),
        "coverage_low": low,
        "coverage_high": high,
        "volume": mean_radius(outcomes.log_volumes[:, 0], n_targets),
        "volume_original": mean_radius(outcomes.log_volumes[:, 1], n_targets),
        "ert": ert(x, outcomes.covered, tau),
    }
