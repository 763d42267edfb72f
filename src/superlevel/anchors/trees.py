"""Boosted trees, with out-of-fold predictions."""

from dataclasses import dataclass
from functools import cached_property

import lightgbm
import numpy as np

from superlevel.support.arrays import Array, fold_of_each_row
from superlevel.support.threads import in_threads, lightgbm_settings, n_threads

_FOLDS = 4
_MOST_ROWS = 30_000


def tree_predictions(booster: lightgbm.Booster, x: Array) -> Array:
    if not len(x):
        return np.zeros(0)
    return np.asarray(booster.predict(x, num_threads=n_threads() if len(x) > 256 else 1))


@dataclass
class Trees:
    """One LightGBM model, as text, for each target."""

    models: list[str]

    @classmethod
    def fit(cls, x: Array, y: Array, seed: int) -> tuple["Trees", Array]:
        """The model, and each row's prediction by trees that were grown without it."""
        used = np.random.default_rng(seed).permutation(len(x))[:_MOST_ROWS]
        folds = fold_of_each_row(len(used), _FOLDS, seed)
        fits = in_threads(lambda target: _boost(x[used], target, folds, seed), y[used].T)
        model = cls([text for text, _ in fits])
        predictions = model.predict(x) if len(used) < len(x) else np.empty_like(y)
        predictions[used] = np.column_stack([out_of_fold for _, out_of_fold in fits])
        return model, predictions

    @cached_property
    def _boosters(self) -> list[lightgbm.Booster]:
        return [lightgbm.Booster(model_str=text) for text in self.models]

    def predict(self, x: Array) -> Array:
        return np.column_stack([tree_predictions(booster, x) for booster in self._boosters])


def probe_error(x: Array, target: Array, seed: int) -> float:
    """The median held-out error of a few coarse trees: a cheap sign of whether the full fit is worth its time."""
    rows = np.random.default_rng(seed).permutation(len(x))[:10_000]
    held, seen = np.split(rows, [len(rows) // 5])
    settings = _settings(x[seen], seed) | {"learning_rate": 0.25, "max_bin": 63}
    booster = lightgbm.train(settings, lightgbm.Dataset(x[seen], target[seen], params=settings), 30)
    return float(np.median(np.abs(tree_predictions(booster, x[held]) - target[held])))


def _settings(x: Array, seed: int) -> dict:
    n = len(x)
    return lightgbm_settings(
        seed,
        objective="l2",
        learning_rate=0.1,
        num_leaves=int(np.clip(n // 100, 6, 31)),
        min_data_in_leaf=int(np.clip(n // 50, 3, 20)),
        feature_fraction=0.8,
        lambda_l2=2.0,
        max_bin=127 if x.shape[1] <= 32 else 63,
    )


def _boost(x: Array, target: Array, folds: Array, seed: int) -> tuple[str, Array]:
    n, settings = len(x), _settings(x, seed)
    table = lightgbm.Dataset(x, target, params=settings, free_raw_data=False)
    history = lightgbm.cv(
        settings,
        table,
        num_boost_round=200 if n > 5000 else 400,
        folds=[(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(_FOLDS)],
        callbacks=[lightgbm.early_stopping(15, verbose=False)],
        return_cvbooster=True,
    )
    members = history["cvbooster"]
    assert isinstance(members, lightgbm.CVBooster)
    out_of_fold = np.empty(n)
    for fold, member in enumerate(members.boosters):
        out_of_fold[folds == fold] = member.predict(x[folds == fold], num_threads=1)
    rounds = max(members.best_iteration, 1)
    return lightgbm.train(settings, table, num_boost_round=rounds).model_to_string(), out_of_fold
