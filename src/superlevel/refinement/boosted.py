"""LightGBM's quantile regression, as a correction to the network's log q."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import lightgbm
import numpy as np

from superlevel.anchors.forest import Forest
from superlevel.frontiers.scores import Scores
from superlevel.support.arrays import Array
from superlevel.support.threads import lightgbm_settings

_MOST_ROWS = 100_000
_FEWEST_VALIDATION_ROWS = 20
_JUDGING_STRIDE = 4
_MOST_TREES = 300
_PATIENCE = 30
_ROUNDING = 1e-4
_STANDARD_ERRORS = 1.5  # the judging rows chose the number of trees, so a small gain on them is luck


def recalibrated_pinball(residuals: Array, tau: float) -> float:
    """The pinball loss after the best constant shift, which calibration will make anyway."""
    return float(_pinball(residuals, tau).mean())


def _pinball(residuals: Array, tau: float) -> Array:
    errors = residuals - np.quantile(residuals, tau)
    return np.maximum(tau * errors, (tau - 1) * errors)


def _grown(rows: Scores, tau: float, seed: int, n_trees: int, judges: Scores | None = None) -> lightgbm.Booster:
    """With `judges`, it stops where more trees no longer help them."""
    settings = lightgbm_settings(
        seed,
        objective="quantile",
        alpha=tau,
        learning_rate=0.05,
        num_leaves=31,
        feature_fraction=0.3,
        min_data_in_leaf=int(max(20, 2 / min(tau, 1 - tau))),
        max_bin=63,
        metric="None",
    )
    # A feature that differs only by rounding would give splits that another processor's rounding crosses.
    features = rows.features * (np.ptp(rows.features, axis=0) > _ROUNDING)
    table = lightgbm.Dataset(features, rows.residuals, params=settings)
    if judges is None:
        return lightgbm.train(settings, table, n_trees)
    residuals = judges.residuals
    return lightgbm.train(
        settings,
        table,
        n_trees,
        valid_sets=[table.create_valid(judges.features, residuals)],
        feval=lambda predicted, _: ("pinball", recalibrated_pinball(residuals - predicted, tau), False),
        callbacks=[lightgbm.early_stopping(_PATIENCE, verbose=False)],
    )


@dataclass
class LightGBMRefiner:
    name: ClassVar[str] = "lightgbm"
    model: str

    @classmethod
    def fit(cls, train: Scores, validation: Scores, tau: float, seed: int) -> "LightGBMRefiner":
        """Rows that the trees have not seen choose their number. It is 0 unless the trees clearly help those rows.

        The validation rows alone are too few to show a small gain, so some independent training rows join them.
        """
        if len(validation.features) < _FEWEST_VALIDATION_ROWS:
            return cls("")
        train = train.take(slice(None, None, len(train.features) // _MOST_ROWS + 1))
        judging = (np.arange(len(train.features)) % _JUDGING_STRIDE == 0) & train.independent
        judges = validation.followed_by(train.take(judging))
        booster = _grown(train.take(~judging), tau, seed, _MOST_TREES, judges)
        trial = cls(booster.model_to_string())
        gains = _pinball(judges.residuals, tau) - _pinball(judges.log_score - trial.log_quantile(judges.features), tau)
        if gains.mean() <= _STANDARD_ERRORS * gains.std() / np.sqrt(len(gains)):
            return cls("")
        return cls(_grown(train, tau, seed, booster.best_iteration).model_to_string()) if judging.any() else trial

    @cached_property
    def _forest(self) -> Forest:
        return Forest.read(self.model)

    def log_quantile(self, features: Array) -> Array:
        return features[:, -1] + (self._forest.predict(features) if self.model else np.zeros(1))
