"""Knowing a model's training rows again, without keeping them."""

import numpy as np
import pandas as pd

from superlevel.errors import warn
from superlevel.preprocessing.columns import NumberColumn
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.support.arrays import Array
from superlevel.tables.cells import labels

_MOST_COLUMNS = 32


def row_hashes(features: FeatureEncoder, frame: pd.DataFrame, y: Array) -> Array:
    """The same for a row whatever the types of its columns."""
    parts = [*y.T]
    for column in features.columns[:_MOST_COLUMNS]:
        values = frame[column.name]
        parts.append(column.first_scores(values) if isinstance(column, NumberColumn) else labels(values).to_numpy())
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(parts))), index=False).to_numpy()


def warn_if_seen(seen: Array, hashes: Array) -> None:
    """A fresh row repeats a training row about as often as training rows repeat each other."""
    by_chance = pd.Series(seen).duplicated(keep=False).mean()
    n_seen = int(np.isin(hashes, seen).sum())
    expected = by_chance * len(hashes)
    if n_seen > expected + 4 * np.sqrt(expected * (1 - by_chance)) + 0.01 * len(hashes):
        warn(
            f"{n_seen} of these {len(hashes)} calibration rows are training rows of this model, so its regions "
            "will be too small and the guarantee is void. Calibrate on fresh rows."
        )
