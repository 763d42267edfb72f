"""One covariance for hundreds of targets, from not many more rows.

The sample covariance underrates its smallest directions, and new rows then fall far out along them. Two remedies are
tried, and held-out rows choose between them and their average:

- keep the sample's eigenvectors, and measure the variance along each on other rows (Lam, 2016), which suits any order
  of the targets;
- regress each target on the few before it (Bickel and Levina, 2008), which suits curves and paths.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import isotonic_regression

from superlevel.support.arrays import Array

Folds = list[tuple[Array, Array]]
_BANDS = (0, 1, 2, 4, 8, 16, 32, 64)
_LEAST_VARIANCE = 1e-10  # of a target's. Network inputs are float32, so a thinner direction would be rounding noise
_REWEIGHINGS = 2
_TAIL_DOF = 4.0


def shared_factor(errors: Array, folds: Folds) -> tuple[Array, Array]:
    """The (d, d) lower triangular factor, and each row's squared distance under a factor fitted without its fold.

    A row that is in no fold's held-out part gets its distance under the final factor.
    """
    d = errors.shape[1]
    size = np.abs(errors).mean(0) + 1e-12
    standard = errors / size
    distances = np.square(standard).sum(1)
    for _ in range(_REWEIGHINGS):
        # A Student distribution's weights: rows with large errors would otherwise decide the shape alone.
        typical = np.median(distances) + 1e-12
        weighted = standard * np.sqrt((_TAIL_DOF + d) / (_TAIL_DOF + d * distances / typical))[:, None]
        factor, fold_factors = _best_factors(weighted, folds)
        distances = _squared_distances(factor, standard)
        for (_, held), fold_factor in zip(folds, fold_factors, strict=True):
            distances[held] = _squared_distances(fold_factor, standard[held])
    return size[:, None] * factor, distances


def _best_factors(errors: Array, folds: Folds) -> tuple[Array, list[Array]]:
    """The factor for all rows, and for each fold's rows to fit on, by the estimator that held-out rows prefer."""
    samples = [_sample_covariance(errors[seen]) for seen, _ in folds]
    directions = [np.linalg.eigh(sample)[1] for sample in samples]
    along = np.concatenate([errors[held] @ vectors for (_, held), vectors in zip(folds, directions, strict=True)])
    variances = np.maximum(isotonic_regression(np.square(along).mean(0)).x, _LEAST_VARIANCE)

    def loss(factors: list[Array]) -> float:
        """Minus the normal log-likelihood for each target, at the best overall scale."""
        pairs = zip(factors, folds, strict=True)
        distances = np.concatenate([_squared_distances(factor, errors[held]) for factor, (_, held) in pairs])
        return float(np.log(distances.mean() + 1e-300) / 2 + np.mean([np.log(one.diagonal()) for one in factors]))

    whole = _sample_covariance(errors)
    rotated = [_cholesky(vectors * variances @ vectors.T) for vectors in [*directions, np.linalg.eigh(whole)[1]]]
    band = _best_band(lambda band: loss([_banded(sample, band) for sample in samples]), errors.shape[1])
    banded = list(map(partial(_banded, band=band), [*samples, whole]))
    averaged = [_cholesky((one @ one.T + other @ other.T) / 2) for one, other in zip(rotated, banded, strict=True)]
    best = min([rotated, banded, averaged], key=lambda factors: loss(factors[:-1]))
    return best[-1], best[:-1]


def _best_band(loss: Callable[[int], float], n_targets: int) -> int:
    """It stops widening the band after two widths that gain nothing."""
    losses: list[float] = []
    for band in _BANDS:
        losses.append(loss(band))
        if band >= n_targets - 1 or len(losses) - np.argmin(losses) > 2:
            break
    return _BANDS[np.argmin(losses)]


def _banded(covariance: Array, band: int) -> Array:
    """The factor under which each target depends on the `band` before it alone."""
    d = len(covariance)
    padded = np.eye(d + band)  # the first targets get independent ones to look back on
    padded[band:, band:] = covariance + _LEAST_VARIANCE * np.eye(d)
    before = np.arange(d)[:, None] + np.arange(band)
    own = band + np.arange(d)
    links = padded[before, own[:, None]]
    slopes = np.linalg.solve(padded[before[:, :, None], before[:, None]], links[..., None])[..., 0]
    left_over = np.maximum(padded[own, own] - (slopes * links).sum(1), _LEAST_VARIANCE)
    whitening = np.eye(d, d + band, band)
    whitening[np.arange(d)[:, None], before] = -slopes
    return solve_triangular(whitening[:, band:], np.diag(np.sqrt(left_over)), lower=True)


def _sample_covariance(errors: Array) -> Array:
    return errors.T @ errors / len(errors)


def _cholesky(covariance: Array) -> Array:
    return np.linalg.cholesky(covariance + _LEAST_VARIANCE * np.eye(len(covariance)))


def _squared_distances(factor: Array, errors: Array) -> Array:
    return np.square(solve_triangular(factor, errors.T, lower=True, check_finite=False)).sum(0)
