"""How one column of each kind becomes numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.preprocessing.monotone import MonotoneMap
from superlevel.support.arrays import Array, fold_of_each_row
from superlevel.tables.cells import labels, to_dates

_MOST_ONE_HOT = 48
_FEW_LEVELS = 8


def _as_numbers(column: pd.Series) -> Array:
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    try:
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"  # asking for NaN is slow
        values = np.asarray(column.array, dtype=float) if plain else column.to_numpy(dtype=float, na_value=np.nan)
    except ValueError:
        text = column[pd.to_numeric(column, errors="coerce").isna() & column.notna()]
        raise InputError(
            f"Column {column.name!r} held numbers in training, but here holds {text.iloc[0]!r}. "
            "Correct or empty that cell."
        ) from None
    return np.where(np.isfinite(values), values, np.nan)


def _date_parts(column: pd.Series) -> Array:
    dates = to_dates(column)
    seconds = (dates - pd.Timestamp(0)).dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
    days = seconds / 86_400
    season = 2 * np.pi * days / 365.2425
    return np.column_stack([days, (np.floor(days) + 3) % 7, seconds % 86_400, np.sin(season), np.cos(season)])


@dataclass
class NumberColumn:
    """Normal scores of a number, or of a date's time, weekday, time of day and season. Missing is 0."""

    name: str
    kind: str
    maps: list[MonotoneMap | None]
    flags_missing: bool

    @classmethod
    def fit(cls, column: pd.Series, kind: str, missing_patterns: set[bytes]) -> "NumberColumn":
        """`missing_patterns` keeps columns that go missing together from each adding the same flag."""
        fitted = cls(str(column.name), kind, [], False)
        parts = fitted._parts(column)
        missing = np.isnan(parts[:, 0])
        fitted.maps = [MonotoneMap.to_normal(p) if len(p) and p.min() < p.max() else None for p in parts[~missing].T]
        pattern = np.packbits(missing).tobytes()
        fitted.flags_missing = bool(missing.any() and not missing.all() and pattern not in missing_patterns)
        missing_patterns.add(pattern)
        return fitted

    @property
    def width(self) -> int:
        return sum(one is not None for one in self.maps) + self.flags_missing

    def encode(self, column: pd.Series) -> Array:
        parts = self._parts(column)
        missing = np.isnan(parts[:, 0])
        encoded = [np.where(missing, 0, one.clipped(p)) for one, p in zip(self.maps, parts.T, strict=True) if one]
        return np.column_stack(encoded + [missing] * self.flags_missing)

    def _parts(self, column: pd.Series) -> Array:
        return _date_parts(column) if self.kind == "date" else _as_numbers(column)[:, None]


@dataclass
class CategoryColumn:
    """One flag for each common level and, with many levels, the level's mean targets. Unseen is all 0."""

    name: str
    kind: str
    levels: list[str]
    means: Array

    @classmethod
    def fit(cls, column: pd.Series, kind: str, y: Array) -> "CategoryColumn":
        counts = labels(column).value_counts().sort_index().sort_values(ascending=False, kind="stable")
        levels = list(counts.index[counts > 1]) if len(counts) > 1 else []
        fitted = cls(str(column.name), kind, levels, np.zeros((len(levels) + 1, 0)))
        if len(levels) > _FEW_LEVELS:
            fitted.means = fitted._level_means(fitted._codes(column), y)
        return fitted

    @property
    def width(self) -> int:
        return min(len(self.levels), _MOST_ONE_HOT) + self.means.shape[1]

    def encode(self, column: pd.Series, training_y: Array | None = None) -> Array:
        """With `training_y`, each row's means come from other folds, so that they don't give its target away."""
        codes = self._codes(column)
        means = self.means[codes]
        if training_y is not None and means.shape[1]:
            folds = fold_of_each_row(len(codes), 10, seed=0)
            for fold in range(10):
                held = folds == fold
                means[held] = self._level_means(codes[~held], training_y[~held])[codes[held]]
        return np.column_stack([codes[:, None] == np.arange(min(len(self.levels), _MOST_ONE_HOT)), means])

    def _codes(self, column: pd.Series) -> Array:
        return self._index.get_indexer(labels(column))

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.levels, dtype=object)

    def _level_means(self, codes: Array, y: Array) -> Array:
        """Shrunk towards 0 by two phantom rows. The last line, which code -1 reads, stays 0."""
        seen = codes >= 0
        sums = np.zeros((len(self.levels) + 1, y.shape[1]))
        np.add.at(sums, codes[seen], y[seen])
        return sums / (np.bincount(codes[seen], minlength=len(sums))[:, None] + 2)
