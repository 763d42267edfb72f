"""Drawing the targets that training rows lack, so that any frontier can train on rows with gaps.

Each gap gets a random draw given the row's features and the targets that it shows, never a mean, which would make the
regions too thin. Calibration reads none of these draws, so a poor one costs size and not coverage.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from superlevel.anchors.linear import Linear
from superlevel.anchors.trees import Trees, boost
from superlevel.preprocessing.rows import Rows
from superlevel.preprocessing.targets import TargetTransform
from superlevel.support.arrays import Array
from superlevel.support.threads import in_threads

_ROUNDS = 12  # of stochastic EM. Each about halves what is left of the start, if half of the values are missing
_TAIL_DOF = 8.0  # lets a row whose shown errors are large get large draws
_DONORS = 20
_FEWEST_ROWS_FOR_TREES = 200
_MOST_TARGETS_FOR_TREES = 32
_LEAST_VARIANCE = 1e-8


def with_gaps_drawn(rows: Rows, targets: TargetTransform, seed: int) -> Rows:
    """The rows with a draw for each NaN of their transformed targets. Their `values` keep the gaps."""
    assert rows.values is not None
    shown, rng, support = ~np.isnan(rows.y), np.random.default_rng([seed, 2]), targets.support
    on_mass, box = support.on_masses(rows.values), targets.forward(np.array([support.low, support.high]))
    means = np.column_stack(in_threads(lambda j: _means(rows, j, seed), range(shown.shape[1])))
    errors = rows.y_dequantized - means
    size = np.sqrt(np.nanmean(np.square(errors), axis=0)) + 1e-9
    errors, row_scale, precision = _completed(errors / size, shown, rng)
    y, y_dequantized = rows.y.copy(), rows.y_dequantized.copy()
    for j in np.flatnonzero(~shown.all(0)):
        # The normal draws have the right correlations. Similar rows lend them their skew and their point masses.
        surprises = errors @ precision[j] / precision[j, j]
        expected = means[:, j] + size[j] * (errors[:, j] - surprises)
        gaps, donors = ~shown[:, j], _donors(expected, shown[:, j], rng)
        drawn = expected[gaps] + size[j] * surprises[donors] * row_scale[gaps] / row_scale[donors]
        drawn = _mirrored_into(drawn, *box[:, j])
        y[gaps, j] = y_dequantized[gaps, j] = np.where(on_mass[donors, j], rows.y[donors, j], drawn)
        errors[gaps, j] = (y[gaps, j] - means[gaps, j]) / size[j]
    return replace(rows, y=y, y_dequantized=y_dequantized)


def _means(rows: Rows, target: int, seed: int) -> Array:
    """(n,): predictions of one target from the rows that show it. Those rows get out-of-fold ones."""
    shown = ~np.isnan(rows.y[:, target])
    y, dependence, means = rows.y[shown, target], rows.dependence.take(shown), np.empty(len(rows))
    assert rows.standardised is not None
    linear, out_of_fold = Linear.fit(rows.standardised[shown], y[:, None], dependence, seed)
    means[shown], means[~shown] = out_of_fold[:, 0], linear.predict(rows.standardised[~shown])[:, 0]
    if (
        len(y) >= _FEWEST_ROWS_FOR_TREES
        and rows.y.shape[1] <= _MOST_TARGETS_FOR_TREES
        and np.ptp(rows.x[shown], 0).any()
    ):
        errors = y - means[shown]
        trees, corrections = boost(rows.x[shown], errors, dependence, seed)
        if np.var(errors - corrections) < np.var(errors):
            means[shown] += corrections
            means[~shown] += Trees([trees]).predict(rows.x[~shown])[:, 0]
    return means


def _completed(errors: Array, shown: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """By stochastic EM for a Student distribution: the (n, d) errors, each row's scale, and the precision matrix."""
    n, d = errors.shape
    errors = np.where(shown, errors, 0)
    patterns, of_row = np.unique(shown, axis=0, return_inverse=True)
    members = np.split(np.argsort(of_row, kind="stable"), np.cumsum(np.bincount(of_row))[:-1])
    precision, row_scale = _first_precision(errors, shown), np.ones(n)
    for _ in range(_ROUNDS):
        for pattern, own in zip(patterns, members, strict=True):
            errors[own], row_scale[own] = _drawn(errors[own] * pattern, np.flatnonzero(~pattern), precision, rng)
        scaled = errors / row_scale[:, None]
        covariance = scaled.T @ scaled / n
        # With few rows beside the targets, the draws would otherwise follow chance correlations ever more closely.
        trust = 1 - min(d / n, 1) ** 3 / 2
        precision = np.linalg.inv(trust * covariance + np.diag((1 - trust) * covariance.diagonal() + _LEAST_VARIANCE))
    return errors, row_scale, precision


def _first_precision(errors: Array, shown: Array) -> Array:
    """From each pair of targets' common rows. Such a matrix can have negative eigenvalues, which are raised."""
    covariance = errors.T @ errors / (shown.T.astype(float) @ shown + 1)
    variances, directions = np.linalg.eigh(covariance)
    return directions / np.maximum(variances, max(-variances[0], 1e-3)) @ directions.T


def _drawn(errors: Array, gaps: Array, precision: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rows that lack the same targets, where `errors` are 0: with those drawn, and their scales."""
    pull = errors @ precision
    distances = (pull * errors).sum(1)
    if len(gaps):
        root = np.linalg.cholesky(precision[np.ix_(gaps, gaps)])
        errors[:, gaps] = -cho_solve((root, True), pull[:, gaps].T, check_finite=False).T
        distances += (pull[:, gaps] * errors[:, gaps]).sum(1)
    scale = np.sqrt((_TAIL_DOF + np.maximum(distances, 0)) / (_TAIL_DOF + errors.shape[1] - len(gaps)))
    if len(gaps):
        noise = rng.normal(size=(len(gaps), len(errors)))
        errors[:, gaps] += scale[:, None] * solve_triangular(root, noise, lower=True, trans="T", check_finite=False).T
    return errors, scale


def _donors(expected: Array, shown: Array, rng: np.random.Generator) -> Array:
    """For each gap, one of the rows that show the target and whose expected value is nearest."""
    candidates = np.flatnonzero(shown)[np.argsort(expected[shown], kind="stable")]
    count = min(_DONORS, len(candidates))
    first = np.clip(np.searchsorted(expected[candidates], expected[~shown]) - count // 2, 0, len(candidates) - count)
    return candidates[first + rng.integers(count, size=len(first))]


def _mirrored_into(values: Array, low: float, high: float) -> Array:
    values = np.maximum(values, 2 * low - values)
    return np.clip(np.minimum(values, 2 * high - values), low, high)
