"""Telling rows that were repeated, as by a join or a bootstrap, from rows that coincide by chance."""

import numpy as np
import pandas as pd

from superlevel.support.arrays import Array
from superlevel.tables.cells import coded_labels

_OVER_CHANCE = 4.0  # features that say something of the targets raise the chance of a tie, but seldom this much
_MOST_EXPECTED_TWINS = 0.5


def first_copies(features: pd.DataFrame, y: Array) -> Array:
    """Positions of the rows to keep: all, less the later copies of repeated rows."""
    n = len(y)
    columns, by_features = [], np.zeros(n, np.int64)
    for _, column in features.items():
        columns.append(pd.factorize(column)[0] + 1 if column.dtype.kind in "iufb" else coded_labels(column)[0] + 1)
        by_features = _combined(by_features, columns[-1])
        if by_features.max() == n - 1:
            return np.arange(n)
    by_targets = np.zeros(n, np.int64)
    for target in y.T:
        by_targets = _combined(by_targets, pd.factorize(target)[0])
    by_row = _combined(by_features, by_targets)
    first = np.zeros(n, bool)
    first[np.unique(by_row, return_index=True)[1]] = True

    # Pairs with the same features and other targets are no copies, so they show how often features meet by chance.
    twins, tie_rate = _pairs(by_row), _pairs(by_targets) / max(n * (n - 1) / 2, 1)
    by_chance = (_pairs(by_features) - twins) * tie_rate / max(1 - tie_rate, 1e-9)
    if twins <= _OVER_CHANCE * by_chance + 3 * np.sqrt(by_chance):
        return np.arange(n)
    # Nor is a row a copy if its values are all so common that it would be expected to recur.
    log_chance = sum((np.log(np.bincount(codes)[codes] / n) for codes in columns), np.zeros(n))
    return np.flatnonzero(
        first | (log_chance + np.log(_others_alike(by_targets, by_row, log_chance)) > np.log(_MOST_EXPECTED_TWINS))
    )


def _others_alike(by_targets: Array, by_row: Array, log_chance: Array) -> Array:
    """How many rows have each row's targets. Its own copies count only as far as its features would explain them."""
    copies = np.bincount(by_row)[by_row]
    explained = np.minimum(copies, len(by_row) * np.exp(log_chance))
    return np.bincount(by_targets)[by_targets] - copies + np.where(explained >= copies / 2, copies, 0) + 1e-9


def _combined(first: Array, second: Array) -> Array:
    return np.asarray(pd.factorize(first * (second.max() + 1) + second)[0])


def _pairs(codes: Array) -> float:
    counts = np.bincount(codes).astype(float)
    return float((counts * (counts - 1)).sum() / 2)
