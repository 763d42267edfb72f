"""Ranks of weighted scores (Tibshirani et al. 2019), and weights for a known shift in the features."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from superlevel.errors import InputError, warn
from superlevel.support.arrays import Array, fold_of_each_row
from superlevel.tables.frames import in_pandas

_ROUNDING = 1e-12
_FEW_ROWS = 100  # with fewer effective rows, one calibration's coverage strays by over 0.03 at tau 0.9
_FEW_SHARE = 0.25
_MOST_ROWS = 5000
_PENALTIES = (1e-3, 1e-2, 0.1, 1.0, 10.0)  # inverse strengths, as scikit-learn has them
_LARGEST_FEATURE = 6.0  # in standard deviations. Beyond it, a linear log ratio is a guess


def row_weights(sample_weight: Any, n_rows: int) -> Array:
    try:
        weights = np.array(np.asarray(in_pandas(sample_weight)), dtype=float)
    except (TypeError, ValueError):
        raise InputError("sample_weight must hold numbers.") from None
    weights = np.full(n_rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (n_rows,):
        raise InputError(f"sample_weight must hold one number for each of the {n_rows} rows, not {weights.shape}.")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("sample_weight holds a negative, missing or infinite value. Give such rows the weight 0.")
    return weights


def warn_if_uneven(weights: Array) -> None:
    shares = weights / weights.sum()
    effective = 1 / np.square(shares).sum()
    if effective < _FEW_SHARE * len(weights) and (effective < _FEW_ROWS or effective < len(weights) / 20):
        warn(
            f"A few rows carry most of the weight: {len(weights)} calibration rows count as about {effective:.0f}. "
            "Coverage will stray more, and regions may be wide. Cap the weights, or bring more such rows."
        )


def thresholds(sorted_scores: Array, weights: Array, new_weights: Array, tau: float) -> Array:
    """The weighted tau-quantile of the scores, with each new row's own weight placed at infinity."""
    wanted = tau * (weights.sum() + new_weights) * (1 - _ROUNDING)
    return np.r_[sorted_scores, np.inf][np.searchsorted(np.cumsum(weights), wanted)]


def p_values(sorted_scores: Array, weights: Array, new_weights: Array, scores: Array) -> Array:
    """`scores` is (n,) or (n, m)."""
    below = np.r_[0, np.cumsum(weights)][np.searchsorted(sorted_scores, scores, side="left")]
    return 1 - (below.T / np.maximum(weights.sum() + new_weights, np.finfo(float).tiny)).T


@dataclass
class FeatureShift:
    """How much likelier features are among new rows than among calibration rows, up to a factor.

    Its log is linear in the features, and in their squares if that predicts better. It holds at `cap`.
    """

    slopes: Array
    offset: float
    cap: float

    @classmethod
    def fit(cls, old: Array, new: Array) -> "FeatureShift":
        """By logistic regression, from standardised features alone."""
        old, new = (_with_squares(part[:: len(part) // _MOST_ROWS + 1]) for part in (old, new))
        x, is_new = np.r_[old, new], np.r_[np.zeros(len(old)), np.ones(len(new))]
        halves = np.r_[fold_of_each_row(len(old), 2, 0), fold_of_each_row(len(new), 2, 0)]

        def fitted(width: int, penalty: float, rows: Any) -> LogisticRegression:
            return LogisticRegression(C=penalty, max_iter=500).fit(x[rows, :width], is_new[rows])

        def held_out_loss(choice: tuple[int, float]) -> float:
            forecasts = (
                fitted(*choice, halves != half).predict_proba(x[halves == half, : choice[0]]) for half in (0, 1)
            )
            return sum(log_loss(is_new[halves == half], forecast) for half, forecast in enumerate(forecasts))

        choices = [(width, penalty) for width in (x.shape[1] // 2, x.shape[1]) for penalty in _PENALTIES]
        width, penalty = min(choices, key=held_out_loss)
        slopes = np.r_[fitted(width, penalty, slice(None)).coef_[0], np.zeros(x.shape[1] - width)]
        # A new row that outweighed every calibration row would get the whole space, on the strength of an estimate.
        return cls(slopes=slopes, offset=-float((old @ slopes).max()), cap=1.0)

    def weights(self, standardised: Array) -> Array:
        return np.minimum(np.exp(np.minimum(_with_squares(standardised) @ self.slopes + self.offset, 50)), self.cap)


def _with_squares(standardised: Array) -> Array:
    clipped = np.clip(standardised.astype(float), -_LARGEST_FEATURE, _LARGEST_FEATURE)
    return np.c_[clipped, clipped**2 / 2]
