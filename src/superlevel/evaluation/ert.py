"""ERT: an estimate, from below, of how far coverage strays from tau from one case to the next."""

import lightgbm
import numpy as np
from scipy.special import logit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, StratifiedKFold

from superlevel.support.arrays import Array
from superlevel.support.threads import in_threads, lightgbm_settings

_FOLDS = 5
_MEMBERS = 8
_WIDE = 100
_MOST_ROWS = 20_000
_ROUGH = {"learning_rate": 0.2, "num_leaves": 12}
_ROUGH_MEMBERS = 2


def ert(x: Array, covered: Array, tau: float, rough: bool = False) -> float:
    """The mean of sign(p - tau) (covered - tau), where p is an out-of-fold forecast of being covered.

    Folds and classifier follow covmetrics' default (Braun et al. 2025), so that figures compare with
    the paper's. To be quicker, boosting stops sooner after its best round and features get fewer bins.
    A `rough` estimate has a weaker classifier. It takes a fraction of the time, and so tends to be lower.
    """
    x, covered = np.asarray(x)[:_MOST_ROWS], np.asarray(covered, dtype=int)[:_MOST_ROWS]
    if len(x) < _FOLDS:
        return abs(float(covered.mean()) - tau)
    gains = []
    for seen, held in KFold(_FOLDS, shuffle=True, random_state=42).split(x):
        forecast = _forecast(x[seen], covered[seen], x[held], rough)
        gains.append(np.mean(np.sign(forecast - tau) * (covered[held] - tau)))
    return float(np.mean(gains))


def _forecast(x: Array, covered: Array, new_x: Array, rough: bool) -> Array:
    """A bag of early-stopped LightGBM classifiers, recalibrated on their out-of-fold forecasts."""
    if np.bincount(covered, minlength=2).min() < _MEMBERS:
        return np.full(len(new_x), covered.mean())
    settings = lightgbm_settings(
        0, objective="binary", learning_rate=0.04, bagging_fraction=0.75, bagging_freq=1, num_leaves=50,
        min_data_in_leaf=40, min_sum_hessian_in_leaf=1e-7, max_bin=31 if x.shape[1] > _WIDE else 63,
    )  # fmt: skip
    settings |= _ROUGH if rough else {}
    table = lightgbm.Dataset(x, covered, params=settings).construct()
    folds = list(StratifiedKFold(_MEMBERS, shuffle=True, random_state=0).split(x, covered))
    folds = folds[:_ROUGH_MEMBERS] if rough else folds
    subsets = [[table.subset(list(rows)).construct() for rows in fold] for fold in folds]
    out_of_fold = np.empty(len(x))

    def member(i: int) -> Array:
        stopping = lightgbm.early_stopping(20, verbose=False)
        booster = lightgbm.train(settings, subsets[i][0], 1000, valid_sets=subsets[i][1:], callbacks=[stopping])
        out_of_fold[folds[i][1]] = booster.predict(x[folds[i][1]], num_threads=1)
        return np.asarray(booster.predict(new_x, num_threads=1))

    bagged = np.mean(in_threads(member, range(len(folds))), axis=0)
    held = np.sort(np.concatenate([rows for _, rows in folds]))
    recalibration = LogisticRegression(C=1e6).fit(logit(out_of_fold[held])[:, None], covered[held])
    return recalibration.predict_proba(logit(bagged)[:, None])[:, 1]
