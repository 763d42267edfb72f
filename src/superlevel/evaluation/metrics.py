"""How a calibrated model does on test rows."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binomtest

from superlevel.calibration.subjects import shares
from superlevel.datasets.problem import Problem
from superlevel.evaluation.ert import ert
from superlevel.model.fitted import Model
from superlevel.model.series import MEASURES
from superlevel.support.arrays import Array
from superlevel.support.records import Stored, declare

_MANY_ROWS = 500  # their mean volume is accurate even if each is rough


def coverage_interval(covered: Array) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95% interval."""
    interval = binomtest(int(covered.sum()), len(covered)).proportion_ci()
    return float(interval.low), float(interval.high)


def mean_radius(log_volumes: Array, n_targets: int) -> float:
    """The mean of volume^(1/d): the paper's figure."""
    return float(np.exp(log_volumes / n_targets).mean())


@dataclass
class Outcomes:
    """For each test row. `log_volumes` has a column for each of `MEASURES`; format 1 has the first two.

    `weights` say how much each row counts towards coverage. `independent_rows` is what the rows are worth.
    `plain_boxes` is (m, d, 2): the box of quantile regressions for the first few rows, which the report draws.
    """

    covered: Array
    p_values: Array
    log_volumes: Array
    weights: Array | None = None
    independent_rows: int | None = None
    plain_boxes: Array | None = None

    @property
    def coverage(self) -> float:
        return float(np.average(self.covered, weights=self.weights))

    @property
    def worth(self) -> int:
        return self.independent_rows or len(self.covered)


declare(Stored("Outcomes", Outcomes, "covered p_values log_volumes weights independent_rows plain_boxes"))


def outcomes_on(model: Model, test: Problem) -> Outcomes:
    """For a model of ordered rows, which has been updated with the test rows, they are those that were issued."""
    if model.series is not None:
        lines = model.series.monitor.lines().head(len(test))
        return Outcomes(
            covered=lines["inside"].to_numpy(dtype=bool),
            p_values=lines["p_value"].to_numpy(),
            log_volumes=lines[list(MEASURES)].to_numpy(),
        )
    reading = model.read(test.features, warn=False)
    regions, scores = model.measure(reading.cases, model.preprocessor.read(test.targets)[:, None])
    query = model.query(len(test), reading.weights, groups=test.groups, sample_weight=test.weights)
    regions = model.at_level(regions, query)
    outcomes = Outcomes(
        covered=scores[:, 0] <= regions.conformal_threshold,
        p_values=model.require_calibration().p_values(scores[:, 0], query),
        log_volumes=regions.log_volumes(MEASURES, rough=len(test) > _MANY_ROWS),
    )
    if test.subjects is not None or test.weights is not None:
        weights = np.ones(len(test)) if test.weights is None else test.weights
        outcomes.weights = weights if test.subjects is None else weights * shares(test.subjects)
        units = np.arange(len(test)) if test.subjects is None else np.unique(test.subjects, return_inverse=True)[1]
        by_unit = np.bincount(units, outcomes.weights)
        outcomes.independent_rows = max(round(by_unit.sum() ** 2 / np.square(by_unit).sum()), 1)
    return outcomes


def summarise(outcomes: Outcomes, x: Array, tau: float, n_targets: int) -> dict[str, float]:
    low, high = coverage_interval(np.arange(outcomes.worth) < round(outcomes.coverage * outcomes.worth))
    return {
        "coverage": outcomes.coverage,
        "coverage_low": low,
        "coverage_high": high,
        "volume": mean_radius(outcomes.log_volumes[:, 0], n_targets),
        "volume_original": mean_radius(outcomes.log_volumes[:, 1], n_targets),
        "ert": ert(x, outcomes.covered, tau),
    }
