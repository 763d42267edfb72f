"""Ridge regression, with its leave-one-out predictions."""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import RidgeCV

from superlevel.arrays import Array

_MOST_VALUES = 4_000_000


@dataclass
class Linear:
    slopes: Array
    intercept: Array

    @classmethod
    def fit(cls, x: Array, y: Array) -> tuple["Linear", Array]:
        """The model, and each row's prediction from the other rows."""
        n = min(len(x), max(_MOST_VALUES // x.shape[1], 6000))
        used = np.random.default_rng(0).permutation(len(x))[:n]
        features, targets = x[used].astype(float), y[used]
        ridge = RidgeCV(alphas=np.logspace(-1, 5, 13), alpha_per_target=True).fit(features, targets)
        model = cls(ridge.coef_.reshape(y.shape[1], -1).T, np.reshape(ridge.intercept_, -1))
        predictions = model.predict(x)
        left, singular, _ = np.linalg.svd(features - features.mean(0), full_matrices=False)
        shrinkage = singular[:, None] ** 2 / (singular[:, None] ** 2 + np.reshape(ridge.alpha_, (1, -1)))
        leverage = np.minimum(left**2 @ shrinkage + 1 / n, 1 - 1e-9)
        predictions[used] = targets - (targets - predictions[used]) / (1 - leverage)
        return model, predictions

    def predict(self, x: Array) -> Array:
        return x @ self.slopes + self.intercept
