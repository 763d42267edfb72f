"""LightGBM's quantile regression, as a correction to the network's log q."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import lightgbm
import numpy as np

from superlevel.anchors.forest import Forest
from superlevel.support.arrays import Array
from superlevel.support.threads import lightgbm_settings
from superlevel.training.trained import Scores

_MOST_ROWS = 100_000
_FEWEST_STOPPING_ROWS = 20
_STANDARD_ERRORS = 1.5  # the stopping rows chose the number of trees, so a small gain on them is luck


def recalibrated_pinball(residuals: Array, tau: float) -> float:
    """The pinball loss after the best constant shift, which calibration will make anyway."""
    return float(_pinball(residuals, tau).mean())


def _pinball(residuals: Array, tau: float) -> Array:
    errors = residuals - np.quantile(residuals, tau)
    return np.maximum(tau * errors, (tau - 1) * errors)


@dataclass
class LightGBMRefiner:
    name: ClassVar[str] = "lightgbm"
    model: str

    @classmethod
    def fit(cls, train: Scores, stop: Scores, tau: float, seed: int) -> "LightGBMRefiner":
        """The stopping rows choose the number of trees. It is 0 unless the trees clearly help them."""
        if len(stop.clues) < _FEWEST_STOPPING_ROWS:
            return cls("")
        used = slice(None, None, len(train.clues) // _MOST_ROWS + 1)
        settings = lightgbm_settings(
            seed, objective="quantile", alpha=tau, learning_rate=0.05, num_leaves=15, feature_fraction=0.5,
            min_data_in_leaf=int(max(40, 8 / min(tau, 1 - tau))), max_bin=63, metric="None",
        )  # fmt: skip
        table = lightgbm.Dataset(train.clues[used], (train.log_score - train.clues[:, -1])[used], params=settings)
        residuals = stop.log_score - stop.clues[:, -1]
        booster = lightgbm.train(
            settings,
            table,
            num_boost_round=150,
            valid_sets=[table.create_valid(stop.clues, residuals)],
            feval=lambda predicted, _: ("pinball", recalibrated_pinball(residuals - predicted, tau), False),
            callbacks=[lightgbm.early_stopping(15, verbose=False)],
        )
        refiner = cls(booster.model_to_string())
        gains = _pinball(residuals, tau) - _pinball(stop.log_score - refiner.log_quantile(stop.clues), tau)
        helps = gains.mean() > _STANDARD_ERRORS * gains.std() / np.sqrt(len(gains))
        return refiner if helps else cls("")

    @cached_property
    def _forest(self) -> Forest:
        return Forest.read(self.model)

    def log_quantile(self, clues: Array) -> Array:
        return clues[:, -1] + (self._forest.predict(clues) if self.model else np.zeros(1))
