"""Ridge regression, with its out-of-fold predictions."""

from dataclasses import dataclass

import numpy as np
from sklearn.utils.extmath import randomized_svd

from superlevel.preprocessing.dependence import Dependence
from superlevel.support.arrays import Array

_PENALTIES = np.logspace(-5, 5, 21)  # the smallest serve spectra, whose columns are nearly the same
_FOLDS = 20  # leaving out single rows would shift each prediction by its own target, which a network can read
_WIDE_FOLDS = 6
_WIDE = 150
_MOST_DIRECTIONS = 600
_MOST_VALUES = 2_000_000
_FEWEST_ROWS_USED = 6000


@dataclass
class Linear:
    """`low` and `high` are the features' training range. Format 1 did not record it."""

    slopes: Array
    intercept: Array
    low: Array | None = None
    high: Array | None = None

    @classmethod
    def fit(cls, x: Array, y: Array, dependence: Dependence | None = None, seed: int = 0) -> tuple["Linear", Array]:
        """The model, and each row's prediction from the rows outside its fold. The folds choose the penalties."""
        stride = len(x) // max(_MOST_VALUES // x.shape[1], _FEWEST_ROWS_USED) + 1
        basis = None if x.shape[1] <= _MOST_DIRECTIONS else _widest_directions(x[::stride])
        features = x if basis is None else x @ basis
        folds = (dependence or Dependence()).folds(len(x), _FOLDS if x.shape[1] < _WIDE else _WIDE_FOLDS, seed)
        paths = [_ridge_path(features[seen[::stride]], y[seen[::stride]]) for seen, _ in folds]
        errors = np.zeros((len(_PENALTIES), y.shape[1]))
        for (_, held), (slopes, intercept) in zip(folds, paths, strict=True):
            errors += np.abs(features[held[::stride]] @ slopes + intercept - y[held[::stride]]).sum(1)
        best, targets = errors.argmin(0), np.arange(y.shape[1])

        def chosen(slopes: Array, intercept: Array) -> tuple[Array, Array]:
            return slopes[best, :, targets].T, intercept[best, 0, targets]

        slopes, intercept = chosen(*_ridge_path(features[::stride], y[::stride]))
        model = cls(slopes if basis is None else basis @ slopes, intercept, low=x.min(0), high=x.max(0))
        predictions = model.predict(x)
        for (_, held), path in zip(folds, paths, strict=True):
            slopes, intercept = chosen(*path)
            predictions[held] = features[held] @ slopes + intercept
        return model, predictions

    def predict(self, x: Array) -> Array:
        return x @ self.slopes + self.intercept

    def beyond_the_range(self, x: Array) -> Array:
        """The part of the prediction that comes from features past their training range."""
        excess = np.clip(x, self.low, self.high)
        np.subtract(x, excess, out=excess)
        beyond, rows = np.zeros((len(x), self.slopes.shape[1])), excess.any(1)
        beyond[rows] = excess[rows] @ self.slopes
        return beyond


def _widest_directions(x: Array) -> Array:
    return randomized_svd(x - x.mean(0), min(_MOST_DIRECTIONS, len(x)), n_iter=2, random_state=0)[2].T.astype(float)


def _ridge_path(x: Array, y: Array) -> tuple[Array, Array]:
    """For every penalty: (penalties, p, d) slopes and (penalties, 1, d) intercepts."""
    x_mean, y_mean = x.mean(0, dtype=float), y.mean(0)
    centred = x - x_mean
    variances, directions = np.linalg.eigh(centred.T @ centred)
    moments = directions.T @ (centred.T @ (y - y_mean))
    slopes = directions @ (moments / (np.maximum(variances, 0) + _PENALTIES[:, None])[..., None])
    return slopes, (y_mean - x_mean @ slopes)[:, None]
