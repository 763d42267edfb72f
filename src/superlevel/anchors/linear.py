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
        *paths, whole = _ridge_paths(features, y, [seen for seen, _ in folds], stride)
        errors = np.zeros((len(_PENALTIES), y.shape[1]))
        for (_, held), (slopes, intercept) in zip(folds, paths, strict=True):
            errors += np.abs(features[held[::stride]] @ slopes + intercept - y[held[::stride]]).sum(1)
        best, targets = errors.argmin(0), np.arange(y.shape[1])

        def chosen(slopes: Array, intercept: Array) -> tuple[Array, Array]:
            return slopes[best, :, targets].T, intercept[best, 0, targets]

        slopes, intercept = chosen(*whole)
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


def _ridge_paths(x: Array, y: Array, subsets: list[Array], stride: int) -> list[tuple[Array, Array]]:
    """`_ridge_path` for each subset of the rows, and then for all. Only every `stride`th row counts.

    A subset's sums of products are the whole table's, less those of the few rows that it lacks.
    """
    table = np.column_stack([x[::stride], y[::stride], np.ones(len(x))[::stride]])
    origin = table[:, :-1].mean(0)
    table[:, :-1] -= origin
    products, paths = table.T @ table, []
    for subset in subsets:
        lacking = np.ones(len(x), bool)
        lacking[subset] = False
        rows = table[lacking[::stride]]
        paths.append(_ridge_path(products - rows.T @ rows, origin, x.shape[1]))
    return [*paths, _ridge_path(products, origin, x.shape[1])]


def _ridge_path(products: Array, origin: Array, p: int) -> tuple[Array, Array]:
    """For every penalty: (penalties, p, d) slopes and (penalties, 1, d) intercepts.

    `products` are summed over the rows, between p features, d targets and a 1. The first two are less `origin`.
    """
    sums, n_rows = products[-1, :-1], max(products[-1, -1], 1)
    centred, means = products[:p, :-1] - np.outer(sums[:p], sums / n_rows), origin + sums / n_rows
    variances, directions = np.linalg.eigh(centred[:, :p])
    moments = directions.T @ centred[:, p:]
    slopes = directions @ (moments / (np.maximum(variances, 0) + _PENALTIES[:, None])[..., None])
    return slopes, (means[p:] - means[:p] @ slopes)[:, None]
