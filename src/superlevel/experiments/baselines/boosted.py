"""What a practitioner would try first: LightGBM with a conformal box, or with one conformal ellipsoid."""

from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np
from sklearn.covariance import LedoitWolf

from superlevel.frontiers.ball import log_unit_ball_volume
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array
from superlevel.support.threads import in_threads

_MOST_ROWS = 60_000


def _boost(train: Rows, validation: Rows, target: int, seed: int, **objective: Any) -> lightgbm.LGBMRegressor:
    n, p = train.x.shape
    model = lightgbm.LGBMRegressor(
        n_estimators=300, min_child_samples=int(np.clip(n // 20, 2, 20)), colsample_bytree=min(1, 48 / p),
        max_bin=255 if p <= 48 else 63, random_state=seed, n_jobs=1, verbosity=-1, deterministic=True,
        force_col_wise=True, **objective,
    )  # fmt: skip
    used = slice(None, None, n // _MOST_ROWS + 1)
    stopping: list[Any] = [lightgbm.early_stopping(20, verbose=False)]
    return model.fit(
        train.x[used], train.y[used, target], eval_X=validation.x, eval_y=validation.y[:, target], callbacks=stopping
    )


def _quantile_models(
    train: Rows, validation: Rows, levels: list[float], seed: int
) -> list[list[lightgbm.LGBMRegressor]]:
    """For each target, one model for each level."""
    return in_threads(
        lambda target: [_boost(train, validation, target, seed, objective="quantile", alpha=level) for level in levels],
        range(train.y.shape[1]),
    )


@dataclass
class Ellipsoid:
    """The same ellipsoid around every prediction. Its shape comes from the validation rows' errors."""

    models: list[lightgbm.LGBMRegressor]
    precision: Array

    @classmethod
    def fit(cls, train: Rows, validation: Rows, seed: int) -> "Ellipsoid":
        d = train.y.shape[1]
        ellipsoid = cls(in_threads(lambda target: _boost(train, validation, target, seed), range(d)), np.eye(d))
        errors = ellipsoid._errors(validation)
        spread = errors.std(0) + 1e-9
        ellipsoid.precision = LedoitWolf(assume_centered=True).fit(errors / spread).precision_ / np.outer(
            spread, spread
        )
        return ellipsoid

    def _errors(self, rows: Rows) -> Array:
        return rows.y - np.column_stack([model.predict(rows.x) for model in self.models])

    def scores(self, rows: Rows) -> Array:
        errors = self._errors(rows)
        return ((errors @ self.precision) * errors).sum(1)

    def log_volume(self, threshold: float) -> float:
        d = len(self.precision)
        return float(log_unit_ball_volume(d) + d / 2 * np.log(threshold) - np.linalg.slogdet(self.precision)[1] / 2)


class BonferroniBox:
    """MAPIE's conformalized quantile regression for each target, at level 1 - (1 - tau) / d."""

    def __init__(self, train: Rows, validation: Rows, calibration: Rows, tau: float, seed: int) -> None:
        from mapie.regression import ConformalizedQuantileRegressor

        miss = (1 - tau) / train.y.shape[1]
        self.regressors = [
            ConformalizedQuantileRegressor(models, confidence_level=1 - miss, prefit=True).conformalize(
                calibration.x, calibration.y[:, target]
            )
            for target, models in enumerate(_quantile_models(train, validation, [miss / 2, 1 - miss / 2, 0.5], seed))
        ]

    def bounds(self, x: Array) -> Array:
        """(n, d, 2)."""
        return np.stack([r.predict_interval(x, symmetric_correction=True)[1][..., 0] for r in self.regressors], axis=1)
