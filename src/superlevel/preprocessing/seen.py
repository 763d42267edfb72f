"""Knowing a model's training rows again, without keeping them."""

import numpy as np
import pandas as pd

from superlevel.errors import warn
from superlevel.preprocessing.columns import NumberColumn
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.support.arrays import Array
from superlevel.tables.cells import labels

_MOST_COLUMNS = 32
_STANDARD_ERRORS = 4
_HARMLESS_SHARE = 0.01  # so many training rows lower coverage by under 0.01 of 1 - tau
_HARMLESS_ROWS = 2  # fresh rows can bring so many twins where the training rows had none


def row_hashes(features: FeatureEncoder, frame: pd.DataFrame, y: Array) -> Array:
    """The same for a row whatever the types of its columns."""
    parts = [*y.T]
    for column in features.columns[:_MOST_COLUMNS]:
        values = frame[column.name]
        parts.append(column.first_scores(values) if isinstance(column, NumberColumn) else labels(values).to_numpy())
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(parts))), index=False).to_numpy()


def warn_if_seen(seen: Array, hashes: Array) -> str | None:
    """A fresh row repeats a training row about as often as training rows repeat each other.

    It returns the reason for a warning, in brief.
    """
    by_chance = pd.Series(seen).duplicated(keep=False).mean()
    n_seen = int(np.isin(hashes, seen).sum())
    expected = by_chance * len(hashes)
    # The rate is itself estimated, from rows that come in pairs.
    variance = expected * (1 - by_chance) * (1 + 2 * len(hashes) / len(seen))
    if n_seen <= expected + _STANDARD_ERRORS * np.sqrt(variance) + max(_HARMLESS_SHARE * len(hashes), _HARMLESS_ROWS):
        return None
    warn(
        f"{n_seen} of these {len(hashes)} calibration rows are training rows of this model, so its regions "
        "will be too small and the guarantee is void. Calibrate on fresh rows."
    )
    return f"{n_seen} of the {len(hashes)} calibration rows are training rows"
