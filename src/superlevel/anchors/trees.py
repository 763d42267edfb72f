"""Boosted trees, with out-of-fold predictions."""

from dataclasses import dataclass
from functools import cached_property

import lightgbm
import numpy as np

from superlevel.anchors.forest import Forest
from superlevel.preprocessing.dependence import Dependence
from superlevel.support.arrays import Array
from superlevel.support.threads import lightgbm_settings

# A wide table gets fewer folds, bins and features for each tree. That saves 40% of the time, and costs it about 0.5% in
# size. On narrow tables, which are quick anyway, it cost 2 to 5%.
_WIDE = 16  # features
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
    is_wide = x.shape[1] > _WIDE
    # In time, each fold is predicted from the earlier rows alone, so fewer folds would leave much less to train on.
    folds = dependence.folds(len(x), 3 if is_wide and not dependence.in_time else 4, seed)
    settings = _settings(int(used.sum()), is_wide, seed)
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


def _settings(n_rows: int, is_wide: bool, seed: int) -> dict:
    return lightgbm_settings(
        seed,
        objective="l2",
        learning_rate=0.1,
        num_leaves=int(np.clip(n_rows // 100, 6, 31)),
        min_data_in_leaf=int(np.clip(n_rows // 50, 3, 20)),
        feature_fraction=0.6 if is_wide else 0.8,
        lambda_l2=2.0,
        max_bin=63 if is_wide else 127,
    )
