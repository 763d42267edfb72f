"""What a user would build instead, in their own units: ridge with one ellipsoid, and a box of quantile regressions."""

import lightgbm
import numpy as np
from sklearn.covariance import ledoit_wolf

from superlevel.anchors.linear import Linear
from superlevel.datasets.problem import Problem
from superlevel.evaluation.metrics import Outcomes
from superlevel.frontiers.ball import log_unit_ball_volume
from superlevel.model.fitted import Model
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.targets import target_matrix
from superlevel.support.arrays import Array
from superlevel.support.threads import in_threads, lightgbm_settings

OURS, RIDGE, BOX = "superlevel", "Ridge regression with one ellipsoid", "Box of quantile regressions"
_MOST_ROWS = 15_000
_LEAST_WIDTH = 0.05  # of a target's standard deviation: quantiles that meet or cross could never be widened


def sizes_beside_ours(model: Model, known: Problem, test: Problem, outcomes: Outcomes) -> dict[str, float]:
    """The geometric mean of volume^(1/d) over the test rows, by method.

    The rivals learn from every row that is no test row, and are scaled in hindsight to hold as many test rows as
    our regions did. A single value with a mass counts as wide as its nominal width, for all alike.
    """
    encoder, support = model.preprocessor.features, model.preprocessor.targets.support
    known = known.take(slice(-_MOST_ROWS, None))
    y, new_y = target_matrix(known.targets), target_matrix(test.targets)
    subjects = None if known.subjects is None else np.unique(known.subjects, return_inverse=True)[1]
    dependence = Dependence(subjects, model.series.recent.delay if model.series else 0)
    old = encoder.encoded(model.align(known.features), model.preprocessor.targets.forward(y), dependence)
    new = encoder.encoded(model.align(test.features))
    x, new_x = (old.standardised, new.standardised) if model.held_out is not None else (old.x, new.x)
    coverage, least = float(outcomes.covered.mean()), np.zeros(y.shape[1])
    for point_mass in support.point_masses:
        least[point_mass.target] = point_mass.nominal_width
    low, high = np.clip(box_ends(old.x, y, new.x, new_y, model.tau, coverage), support.low, support.high)
    log_volumes = {
        OURS: outcomes.log_volumes[:, -1].mean(),
        RIDGE: ridge_log_volume(x, y, new_x, new_y, dependence, coverage),
        BOX: np.log(np.maximum(high - low, np.maximum(least, 1e-3 * y.std(0)))).sum(1).mean(),
    }
    return {name: float(np.exp(value / y.shape[1])) for name, value in log_volumes.items()}


def _holding(scores: Array, coverage: float) -> float:
    return max(float(np.quantile(scores, coverage, method="inverted_cdf")), 1e-12)


def ridge_log_volume(x: Array, y: Array, new_x: Array, new_y: Array, dependence: Dependence, coverage: float) -> float:
    """The ellipsoid's shape comes from out-of-fold errors."""
    d = y.shape[1]
    ridge, predicted = Linear.fit(x, y, dependence)
    errors = (y - predicted)[dependence.first_predicted(len(y)) :]
    spread = errors.std(0) + 1e-9 * y.std(0)
    shape = ledoit_wolf(errors / spread, assume_centered=True)[0] + 1e-9 * np.eye(d)
    new_errors = (new_y - ridge.predict(new_x)) / spread
    radius = np.sqrt(_holding((new_errors @ np.linalg.inv(shape) * new_errors).sum(1), coverage))
    return float(log_unit_ball_volume(d) + d * np.log(radius) + np.linalg.slogdet(shape)[1] / 2 + np.log(spread).sum())


def box_ends(x: Array, y: Array, new_x: Array, new_y: Array, tau: float, coverage: float) -> Array:
    """(2, n, d): LightGBM's quantiles for each target, widened or narrowed together."""
    tail, mean, spread = (1 - tau ** (1 / y.shape[1])) / 2, y.mean(0), y.std(0)

    def quantile(job: tuple[float, int]) -> Array:
        level, target = job
        settings = lightgbm_settings(
            0,
            objective="quantile",
            alpha=level,
            learning_rate=0.1,
            num_leaves=int(np.clip(len(x) // 100, 6, 31)),
            min_data_in_leaf=int(np.clip(len(x) // 50, 3, 20)),
            feature_fraction=min(1, 48 / x.shape[1]),
            max_bin=63,
        )
        table = lightgbm.Dataset(x, (y[:, target] - mean[target]) / spread[target], params=settings)
        return np.asarray(lightgbm.train(settings, table, 100).predict(new_x, num_threads=1))

    jobs = [(level, target) for level in (tail, 1 - tail) for target in range(y.shape[1])]
    low, high = np.reshape(in_threads(quantile, jobs), (2, y.shape[1], -1)).mT * spread + mean
    middle, reach = (low + high) / 2, np.maximum(high - low, _LEAST_WIDTH * spread) / 2
    reach *= _holding((np.abs(new_y - middle) / reach).max(1), coverage)
    return np.stack([middle - reach, middle + reach])
