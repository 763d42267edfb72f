"""The probability of each label given the features: logistic regression, corrected by boosted trees if they help."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import lightgbm
import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from superlevel.support.arrays import Array
from superlevel.support.threads import lightgbm_settings

_INVERSE_PENALTIES = (1e-3, 0.03, 1.0)
_MOST_ROWS = 30_000
_MOST_TREES = 3000  # over all labels, since each round grows one tree for each
_MOST_ROUNDS = 300
_PATIENCE = 10
_LEAST_GAIN = 0.005  # nats a row. Trees that gain less are not worth their query time
_FARTHEST = 6.0  # in standard deviations: a wild feature must not make a label certain
_FLOOR = 0.002  # the probability that is shared out among all labels, so that none is ever ruled out
_ABSENT_LOGIT = -10.0


@dataclass
class Classifier:
    """Logits are linear in the standardised features, plus the output of `trees`, a LightGBM model, if there is one."""

    slopes: Array
    intercept: Array
    trees: str = ""

    @classmethod
    def fit(
        cls, standardised: Array, codes: Array, weights: Array, fold: tuple[Array, Array], seed: int
    ) -> "Classifier":
        """The two sets of rows in `fold` choose the penalty and the number of trees. Then all rows are fitted."""
        n_labels, stride = int(codes.max()) + 1, len(codes) // _MOST_ROWS + 1
        rows = _Rows(standardised, codes, weights, n_labels)
        seen, held = (rows.take(part[::stride]) for part in fold)
        trials = {penalty: _logistic(seen, penalty) for penalty in _INVERSE_PENALTIES}
        penalty = min(trials, key=lambda penalty: held.loss(trials[penalty]))
        rows = rows.take(slice(None, None, stride))
        linear = _logistic(rows, penalty)
        if n_labels == 1 or not np.ptp(seen.x, axis=0).any():
            return linear
        booster = _boosted(trials[penalty], seen, min(_MOST_TREES // n_labels, _MOST_ROUNDS), seed, held)
        boosted = replace(trials[penalty], trees=booster.model_to_string())
        if held.loss(boosted) > held.loss(trials[penalty]) - _LEAST_GAIN:
            return linear
        return replace(linear, trees=_boosted(linear, rows, max(booster.best_iteration, 1), seed).model_to_string())

    @cached_property
    def _booster(self) -> lightgbm.Booster:
        return lightgbm.Booster(model_str=self.trees)

    def logits(self, standardised: Array) -> Array:
        logits = np.clip(standardised, -_FARTHEST, _FARTHEST).astype(float) @ self.slopes + self.intercept
        if self.trees and len(standardised):
            logits += self._booster.predict(standardised, raw_score=True, num_threads=1)
        return logits

    def probabilities(self, standardised: Array) -> Array:
        """(n, labels), from (n, p) standardised features."""
        return (1 - _FLOOR) * softmax(self.logits(standardised), axis=1) + _FLOOR / len(self.intercept)


@dataclass
class _Rows:
    x: Array
    codes: Array
    weights: Array
    n_labels: int

    def take(self, rows: Array | slice) -> "_Rows":
        return _Rows(self.x[rows], self.codes[rows], self.weights[rows], self.n_labels)

    def loss(self, model: Classifier) -> float:
        own = log_softmax(model.logits(self.x), axis=1)[np.arange(len(self.x)), self.codes]
        return -float(np.average(own, weights=self.weights))


def _logistic(rows: _Rows, inverse_penalty: float) -> Classifier:
    slopes, intercept = np.zeros((rows.x.shape[1], rows.n_labels)), np.full(rows.n_labels, _ABSENT_LOGIT)
    present = np.unique(rows.codes)
    intercept[present] = 0
    if len(present) > 1:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            fitted = LogisticRegression(C=inverse_penalty)
            fitted.fit(np.clip(rows.x, -_FARTHEST, _FARTHEST), rows.codes, rows.weights)
        # With two labels scikit-learn gives one column, which is the second label's.
        given = present[-len(fitted.intercept_) :]
        slopes[:, given], intercept[given] = fitted.coef_.T, fitted.intercept_
    return Classifier(slopes, intercept)


def _boosted(start: Classifier, rows: _Rows, rounds: int, seed: int, held: _Rows | None = None) -> lightgbm.Booster:
    """With `held` rows, it stops where more trees no longer help them."""
    settings = lightgbm_settings(
        seed,
        objective="multiclass",
        num_class=rows.n_labels,
        learning_rate=0.1,
        num_leaves=int(np.clip(len(rows.x) // 300, 4, 31)),
        min_data_in_leaf=int(np.clip(len(rows.x) // 50, 3, 20)),
        lambda_l2=5.0,
        max_bin=63,
    )

    def table(part: _Rows, like: lightgbm.Dataset | None = None) -> lightgbm.Dataset:
        logits = start.logits(part.x)
        return lightgbm.Dataset(part.x, part.codes, like, part.weights, init_score=logits, params=settings)

    training = table(rows)
    if held is None:
        return lightgbm.train(settings, training, rounds)
    stopping = lightgbm.early_stopping(_PATIENCE, verbose=False)
    return lightgbm.train(settings, training, rounds, valid_sets=[table(held, training)], callbacks=[stopping])
