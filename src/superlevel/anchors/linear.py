"""Ridge regression, with its out-of-fold predictions."""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import RidgeCV

from superlevel.support.arrays import Array, batches

_MOST_VALUES = 4_000_000
_MOST_FOLD_ROWS = 128


@dataclass
class Linear:
    slopes: Array
    intercept: Array

    @classmethod
    def fit(cls, x: Array, y: Array) -> tuple["Linear", Array]:
        """The model, and each row's prediction from the rows outside its fold."""
        n = min(len(x), max(_MOST_VALUES // x.shape[1], 6000))
        used = np.random.default_rng(0).permutation(len(x))[:n]
        features, targets = x[used].astype(float), y[used]
        ridge = RidgeCV(alphas=np.logspace(-1, 5, 13), alpha_per_target=True).fit(features, targets)
        model = cls(ridge.coef_.reshape(y.shape[1], -1).T, np.reshape(ridge.intercept_, -1))
        predictions = model.predict(x)
        left, singular, _ = np.linalg.svd(features - features.mean(0), full_matrices=False)
        shrinkage = singular[:, None] ** 2 / (singular[:, None] ** 2 + np.reshape(ridge.alpha_, (1, -1)))
        # Leaving out a single row would shift its prediction by its own target, which a network can read.
        for fold in batches(n, min(n // 10, _MOST_FOLD_ROWS)):
            size = fold.stop - fold.start
            for j in range(y.shape[1]):
                leverage = (left[fold] * shrinkage[:, j]) @ left[fold].T + 1 / n
                errors = targets[fold, j] - predictions[used[fold], j]
                predictions[used[fold], j] = targets[fold, j] - np.linalg.solve(np.eye(size) - leverage, errors)
        return model, predictions

    def predict(self, x: Array) -> Array:
        return x @ self.slopes + self.intercept
