"""What a user would build instead, in their own units: ridge with one ellipsoid, and a box of quantile regressions."""

from dataclasses import dataclass

import lightgbm
import numpy as np
from sklearn.covariance import ledoit_wolf

from superlevel.anchors.linear import Linear
from superlevel.datasets.problem import Problem
from superlevel.evaluation.metrics import Outcomes
from superlevel.frontiers.ball import log_unit_ball_volume
from superlevel.model.fitted import Model
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.targets import TargetTransform, target_matrix
from superlevel.support.arrays import Array
from superlevel.support.threads import in_threads, lightgbm_settings

OURS, RIDGE, BOX = "superlevel", "Ridge regression with one ellipsoid", "Box of quantile regressions"
_MOST_ROWS = 15_000
_JACOBIAN_POINTS = 32  # for each test row. Only the mean over the rows is used, so few are enough
_LEAST_WIDTH = 0.05  # of a target's standard deviation: quantiles that meet or cross could never be widened


@dataclass
class PlainMethod:
    """How one plain method did on each test row. `log_volumes` has the columns of `Outcomes.log_volumes`."""

    key: str
    name: str
    covered: Array
    log_volumes: Array


@dataclass
class _Ellipsoids:
    """`root` maps the unit ball onto the ellipsoid, which is the same around each of the (n, d) `centers`."""

    centers: Array
    root: Array
    covered: Array

    @property
    def log_volume(self) -> float:
        return float(log_unit_ball_volume(len(self.root)) + np.linalg.slogdet(self.root)[1])

    def transformed_log_volumes(self, targets: TargetTransform) -> Array:
        """(n,): the volume, times the transform's mean Jacobian at a few uniform points inside."""
        rng, (n, d) = np.random.default_rng(0), self.centers.shape
        total = np.full(n, -np.inf)
        for _ in range(_JACOBIAN_POINTS):
            ball = rng.normal(size=(n, d))
            ball *= rng.random((n, 1)) ** (1 / d) / np.linalg.norm(ball, axis=1, keepdims=True)
            z = targets.forward(self.centers + ball @ self.root.T)
            with np.errstate(invalid="ignore"):  # below 0, the logarithm gives an infinite volume
                total = np.logaddexp(total, np.where(np.isfinite(z).all(1), -targets.log_inverse_jacobian(z), np.inf))
        return self.log_volume + total - np.log(_JACOBIAN_POINTS)


def sizes_beside_ours(model: Model, known: Problem, test: Problem, outcomes: Outcomes) -> dict[str, float]:
    """The geometric mean of volume^(1/d) over the test rows, by method."""
    methods = plain_methods(model, known, test, float(outcomes.covered.mean()))[0]
    log_volumes = {OURS: outcomes.log_volumes} | {method.name: method.log_volumes for method in methods}
    return {name: float(np.exp(values[:, -1].mean() / len(model.target_names))) for name, values in log_volumes.items()}


def plain_methods(
    model: Model, known: Problem, test: Problem, coverage: float, with_box: bool = True
) -> tuple[list[PlainMethod], Array | None]:
    """The methods' results on the test rows, and the (n, d, 2) boxes. Every row must show all of its targets.

    They learn from every row that is no test row, and are scaled in hindsight to hold `coverage` of the test rows.
    In the last measure, a point mass counts with its nominal width, as it does for our regions.
    """
    encoder, support = model.preprocessor.features, model.preprocessor.targets.support
    known = known.take(slice(-_MOST_ROWS, None))
    y, new_y = target_matrix(known.targets), target_matrix(test.targets)
    dependence = Dependence.of(known.subjects, model.series.recent.delay if model.series else 0)
    old = encoder.encoded(model.align(known.features), model.preprocessor.targets.forward(y), dependence)
    new = encoder.encoded(model.align(test.features))
    x, new_x = (old.standardised, new.standardised) if model.held_out is not None else (old.x, new.x)
    targets = model.preprocessor.targets
    ellipsoids = _ridge_ellipsoids(x, y, new_x, new_y, dependence, coverage)
    own_units = np.full((len(new_y), 2), ellipsoids.log_volume)
    ridge = PlainMethod(
        "ridge", RIDGE, ellipsoids.covered, np.c_[ellipsoids.transformed_log_volumes(targets), own_units]
    )
    if not with_box:
        return [ridge], None
    least = 1e-3 * y.std(0)
    for point_mass in support.point_masses:
        least[point_mass.target] = max(least[point_mass.target], point_mass.nominal_width)
    low, high = np.clip(box_ends(old.x, y, new.x, new_y, model.tau, coverage), support.low, support.high)
    with np.errstate(divide="ignore", invalid="ignore"):
        transformed = np.nan_to_num(targets.forward(high) - targets.forward(low), nan=np.inf, posinf=np.inf)
        log_widths = np.log(np.maximum([transformed, high - low, np.maximum(high - low, least)], 0))
        box = PlainMethod("quantile_box", BOX, ((low <= new_y) & (new_y <= high)).all(1), log_widths.sum(2).T)
    return [ridge, box], np.stack([low, high], axis=-1)


def _holding(scores: Array, coverage: float) -> float:
    return max(float(np.quantile(scores, coverage, method="inverted_cdf")), 1e-12)


def ridge_log_volume(x: Array, y: Array, new_x: Array, new_y: Array, dependence: Dependence, coverage: float) -> float:
    return _ridge_ellipsoids(x, y, new_x, new_y, dependence, coverage).log_volume


def _ridge_ellipsoids(
    x: Array, y: Array, new_x: Array, new_y: Array, dependence: Dependence, coverage: float
) -> _Ellipsoids:
    """The ellipsoid's shape comes from out-of-fold errors."""
    d = y.shape[1]
    ridge, predicted = Linear.fit(x, y, dependence)
    errors = (y - predicted)[dependence.first_predicted(len(y)) :]
    spread = errors.std(0) + 1e-9 * y.std(0)
    shape = ledoit_wolf(errors / spread, assume_centered=True)[0] + 1e-9 * np.eye(d)
    centers = ridge.predict(new_x)
    new_errors = (new_y - centers) / spread
    distances = (new_errors @ np.linalg.inv(shape) * new_errors).sum(1)
    limit = _holding(distances, coverage)
    return _Ellipsoids(centers, np.sqrt(limit) * spread[:, None] * np.linalg.cholesky(shape), distances <= limit)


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
