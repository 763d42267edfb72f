"""How one column of each kind becomes numbers, whatever type or spelling it comes back in."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from superlevel.errors import InputError
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.monotone import MonotoneMap
from superlevel.support.arrays import Array
from superlevel.support.limits import MAX_TARGETS_OWN_SHAPE
from superlevel.tables.cells import FLAGS, coded_labels, is_shifted, labels, to_dates, to_floats

_MOST_ONE_HOT = 48
_FEW_LEVELS = 8
_COMMON_ROWS = 30
_MEAN_FOLDS = 20
_PHANTOM_ROWS = 2  # they shrink a rare level's mean towards 0
_SHARED_MEANS = 16  # columns for very many targets, of which neighbours then share one
_SECONDS_A_DAY = 86_400
# A value is far outside if it passes the range by 3 times the span of the 10 outermost training values. A long tail
# then allows a wide margin, so that its ordinary records bring no warning.
_TAIL_ROWS = 10
_TAIL_SPANS = 3
_LEAST_MARGIN = 0.15  # of the range
_FARTHEST = 1e6  # in standard deviations
_LIKENESS = 0.997  # a correlation. Most uniform or normal samples of 500 values reach it, and no skewed one does


def _date_parts(column: pd.Series) -> Array:
    dates = to_dates(column).to_numpy()
    seconds = (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    days = seconds / _SECONDS_A_DAY
    season = 2 * np.pi * days / 365.2425
    return np.column_stack([days, (np.floor(days) + 3) % 7, seconds % _SECONDS_A_DAY, np.sin(season), np.cos(season)])


def _feature_map(values: Array) -> MonotoneMap:
    """To normal scores, which tame skew and outliers. A column that is uniform or normal already is only standardised.

    Ranks would add their sampling noise to such a column, and so blur every sharp edge that moves with it.
    """
    ordered, standard = np.sort(values), MonotoneMap.affine(values)
    scores, levels = standard.forward(ordered), (np.arange(len(values)) + 0.5) / len(values)
    if max(np.mean(scores * shape) / shape.std() for shape in (levels, ndtri(levels))) > _LIKENESS:
        return MonotoneMap(ordered[[0, -1]], scores[[0, -1]])
    return MonotoneMap.to_normal(values).without_tails()


@dataclass
class Extent:
    """A column's training values: their mean and spread, and the limits past which a value is far outside them."""

    mean: float
    spread: float
    far_below: float
    far_above: float

    @classmethod
    def of(cls, values: Array) -> "Extent":
        low, high = MonotoneMap.affine(values).values
        ordered, inner = np.sort(values), min(_TAIL_ROWS, len(values) - 1)
        least = _LEAST_MARGIN * (ordered[-1] - ordered[0])
        return cls(
            mean=float(low + high) / 2,
            spread=float(high - low) / 2 or 1.0,
            far_below=float(ordered[0] - max(_TAIL_SPANS * (ordered[inner] - ordered[0]), least)),
            far_above=float(ordered[-1] + max(_TAIL_SPANS * (ordered[-1] - ordered[-1 - inner]), least)),
        )


@dataclass
class NumberColumn:
    """A number, or a date's time, weekday, time of day and season. Missing is 0.

    `zoned` says that training had times with a zone, and `shifted` that it was not UTC. Format 1 has neither, nor
    `extents`.
    """

    name: str
    kind: str
    maps: list[MonotoneMap | None]
    flags_missing: bool
    extents: list[Extent | None] | None = None
    zoned: bool | None = None
    shifted: bool | None = None

    @classmethod
    def fit(cls, column: pd.Series, kind: str, missing_patterns: set[bytes]) -> "NumberColumn":
        """`missing_patterns` keeps columns that go missing together from each adding the same flag."""
        fitted = cls(name=str(column.name), kind=kind, maps=[], flags_missing=False)
        parts = fitted._parts(column)
        missing = np.isnan(parts[:, 0])
        varying = [part if len(part) and part.min() < part.max() else None for part in parts[~missing].T]
        fitted.maps = [None if part is None else _feature_map(part) for part in varying]
        fitted.extents = [None if part is None else Extent.of(part) for part in varying]
        if kind == "date":
            shifted = is_shifted(column)
            fitted.zoned, fitted.shifted = shifted is not None, bool(shifted)
        pattern = np.packbits(missing).tobytes()
        fitted.flags_missing = bool(missing.any() and not missing.all() and pattern not in missing_patterns)
        missing_patterns.add(pattern)
        return fitted

    @property
    def plain_types(self) -> tuple[type, ...]:
        """Cells of these types may come as a list."""
        return () if self.kind == "date" else (float, int)

    @property
    def width(self) -> int:
        return sum(one is not None for one in self.maps) + self.flags_missing

    def encode_into(self, column: pd.Series | list, scores: Array, standardised: Array) -> Array | None:
        """Fill (n, width) normal `scores`, and `standardised` with the values standardised. Returns the far rows."""
        parts = self._parts(column)
        missing, far, place = np.isnan(parts[:, 0]), None, 0
        for j, one in enumerate(self.maps):
            if one is None:
                continue
            scores[:, place] = one.clipped(parts[:, j])
            if self.extents and (extent := self.extents[j]):
                standard = (parts[:, j] - extent.mean) / extent.spread
                standardised[:, place] = np.minimum(np.maximum(standard, -_FARTHEST), _FARTHEST)
                if j == 0:
                    far = (parts[:, 0] < extent.far_below) | (parts[:, 0] > extent.far_above)
            place += 1
        if np.count_nonzero(missing):
            scores[missing] = standardised[missing] = 0
            scores[missing, place:] = standardised[missing, place:] = 1
        return far

    def first_scores(self, column: pd.Series) -> Array:
        """The first encoded column, in float64."""
        scores = np.zeros((len(column), self.width))
        self.encode_into(column, scores, scores.copy())
        return scores[:, 0]

    def _parts(self, column: pd.Series | list) -> Array:
        if isinstance(column, list) or self.kind != "date":
            return to_floats(column)[:, None]
        self._check_zone(column)
        return _date_parts(column)

    def _check_zone(self, column: pd.Series) -> None:
        """A time without a zone may be local or UTC, and a wrong guess would shift every row by hours."""
        if self.zoned is None:
            return
        shifted = is_shifted(column)
        if self.shifted and shifted is None and column.notna().any():
            fix = "Give it its zone, as with .dt.tz_localize(zone) or an offset such as +01:00."
            raise InputError(f"Column {self.name!r} had a time zone in training, and has none here. {fix}")
        if not self.zoned and shifted:
            fix = "Write the times on the clock that training used, as with .dt.tz_localize(None)."
            raise InputError(f"Column {self.name!r} had no time zone in training, and has one here. {fix}")


@dataclass
class CategoryColumn:
    """One flag for each common level and, with many levels, the level's mean targets. Unseen is all 0.

    `new_share` is the share of fresh rows that can be expected to have an unseen label.
    """

    name: str
    kind: str
    levels: list[str]
    means: Array
    new_share: float = 0.0
    most_flags: int = _MOST_ONE_HOT

    @classmethod
    def fit(cls, column: pd.Series, kind: str, y: Array) -> "CategoryColumn":
        counts = labels(column).value_counts().sort_index().sort_values(ascending=False, kind="stable")
        levels = list(counts.index[counts > 1]) if len(counts) > 1 else []
        fitted = cls(
            name=str(column.name),
            kind=kind,
            levels=levels,
            means=np.zeros((len(levels) + 1, 0)),
            new_share=float(counts[counts <= 2].sum() / len(column)),
        )
        # A rare level's flag beside its mean would let a model read a row's target from the other rows' means.
        common = int((counts >= _COMMON_ROWS).sum())
        if len(levels) > _MOST_ONE_HOT or (
            len(levels) > _FEW_LEVELS and counts.iloc[:common].sum() > 0.8 * len(column)
        ):
            fitted.most_flags = min(common, _MOST_ONE_HOT)
            fitted.means = fitted._level_means(fitted.codes(column)[0], y)
        return fitted

    @property
    def plain_types(self) -> tuple[type, ...]:
        return (str,)

    @property
    def width(self) -> int:
        return min(len(self.levels), self.most_flags) + self.means.shape[1]

    def codes(self, column: pd.Series | list) -> tuple[Array, list[str]]:
        """Each row's level, or -1, and each row's label among those that are unseen and not missing."""
        rows, texts = coded_labels(column)
        codes = [self._code(text) for text in texts]
        found = np.array(codes)
        if -1 not in codes[:-1]:
            return found[rows], []
        return found[rows], [texts[row] for row in rows[found[rows] < 0] if texts[row]]

    def encode_into(self, codes: Array, block: Array) -> None:
        """Fill an (n, width) block of zeros."""
        flags = min(len(self.levels), self.most_flags)
        flagged = np.flatnonzero((codes >= 0) & (codes < flags))
        block[flagged, codes[flagged]] = 1
        if self.means.shape[1]:
            block[:, flags:] = self.means[codes]

    def hide_own_targets(self, codes: Array, block: Array, y: Array, dependence: Dependence) -> None:
        """Take each training row's means from earlier folds alone, so that they don't give its target away.

        The mean of all other folds would: beside the level's flag, it shows what the row's own fold took from it.
        """
        if not self.means.shape[1]:
            return
        means = block[:, -self.means.shape[1] :]
        means[:] = 0
        for seen, held in dependence.growing_folds(len(codes), _MEAN_FOLDS):
            means[held] = self._level_means(codes[seen], y[seen])[codes[held]]

    def _code(self, label: str) -> int:
        exact = self._exact.get(label)
        if exact is not None or not label:
            return -1 if exact is None else exact
        return self._loose.get(self._loose_key(label), -1)

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {level: code for code, level in enumerate(self.levels)}

    @cached_property
    def _loose(self) -> dict[str, int]:
        """Without the keys that two levels share, such as that of "01" and "1"."""
        keys = [self._loose_key(level) for level in self.levels]
        counts = Counter(keys)
        return {key: code for code, key in enumerate(keys) if counts[key] == 1}

    @cached_property
    def _is_flag(self) -> bool:
        return all(level.casefold() in FLAGS for level in self.levels if level)

    def _loose_key(self, label: str) -> str:
        """The same for North and NORTH, for 007, 7 and 7.0 and, in a column of flags, for true, Y and 1."""
        key = label.casefold()
        whole, _, decimals = key.partition(".")
        if whole.isdecimal() and (decimals.isdecimal() or not decimals):
            key = f"{whole.lstrip('0') or '0'}.{decimals.rstrip('0')}".rstrip(".")
        return str(FLAGS.get(key, key)) if self._is_flag else key

    def _level_means(self, codes: Array, y: Array) -> Array:
        """The last line, which code -1 reads, stays 0."""
        seen, y = codes >= 0, np.nan_to_num(y)  # the targets are standardised, so a gap counts as an average value
        if y.shape[1] > MAX_TARGETS_OWN_SHAPE:
            y = np.column_stack([part.mean(1) for part in np.array_split(y, _SHARED_MEANS, axis=1)])
        sums = np.column_stack([np.bincount(codes[seen], one[seen], len(self.levels) + 1) for one in y.T])
        return sums / (np.bincount(codes[seen], minlength=len(sums))[:, None] + _PHANTOM_ROWS)
