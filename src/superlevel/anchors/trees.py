"""Boosted trees, with out-of-fold predictions."""

from dataclasses import dataclass
from functools import cached_property

import lightgbm
import numpy as np

from superlevel.anchors.forest import Forest
from superlevel.preprocessing.dependence import Dependence
from superlevel.support.arrays import Array
from superlevel.support.threads import lightgbm_settings

# Against 4 folds, 127 bins and 80% of the features, these settings take 0.6 of the time. On ten tables the blended
# anchor's held-out error was within 0.2%.
_FOLDS = 3
_BINS = 63
_FEATURE_SHARE = 0.6
_FOLDS_IN_TIME = 4  # each is predicted from the earlier rows alone, so fewer would leave much less to train on
_MOST_ROWS = 30_000
_PATIENCE = 15


@dataclass
class Trees:
    """One LightGBM model, as text, for each target."""

    models: list[str]

    @cached_property
    def _forests(self) -> list[Forest]:
        return [Forest.read(text) for text in self.models]

    def predict(self, x: Array) -> Array:
        return np.column_stack([forest.predict(x) for forest in self._forests])


def boost(x: Array, target: Array, dependence: Dependence, seed: int) -> tuple[str, Array]:
    """One target's model, and each row's prediction by trees that were grown without its fold."""
    used = np.zeros(len(x), bool)
    used[np.random.default_rng(seed).permutation(len(x))[:_MOST_ROWS]] = True
    place = np.cumsum(used) - 1
    folds = dependence.folds(len(x), _FOLDS_IN_TIME if dependence.in_time else _FOLDS, seed)
    settings = _settings(int(used.sum()), seed)
    table = lightgbm.Dataset(x[used], target[used], params=settings, free_raw_data=False)
    history = lightgbm.cv(
        settings,
        table,
        num_boost_round=200 if len(x) > 5000 else 400,
        folds=[(place[seen[used[seen]]], place[held[used[held]]]) for seen, held in folds],
        callbacks=[lightgbm.early_stopping(_PATIENCE, verbose=False)],
        return_cvbooster=True,
    )
    members = history["cvbooster"]
    assert isinstance(members, lightgbm.CVBooster)
    out_of_fold = np.full(len(x), target.mean())
    for (_, held), member in zip(folds, members.boosters, strict=True):
        out_of_fold[held] = member.predict(x[held], num_threads=1)
    rounds = max(members.best_iteration, 1)
    return lightgbm.train(settings, table, num_boost_round=rounds).model_to_string(), out_of_fold


def _settings(n_rows: int, seed: int) -> dict:
    return lightgbm_settings(
        seed,
        objective="l2",
        learning_rate=0.1,
        num_leaves=int(np.clip(n_rows // 100, 6, 31)),
        min_data_in_leaf=int(np.clip(n_rows // 50, 3, 20)),
        feature_fraction=_FEATURE_SHARE,
        lambda_l2=2.0,
        max_bin=_BINS,
    )
