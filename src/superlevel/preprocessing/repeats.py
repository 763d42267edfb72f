"""Rows that are identical: copies, as after a join or a bootstrap, or rows that will recur among new ones.

No table can prove which they are. The guess made here decides what training sees. Calibration allows for both: see
`Repeats.calibration_samples`.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superlevel.preprocessing.splits import MOST_HELD_OUT, Copies, Split
from superlevel.support.arrays import Array
from superlevel.support.limits import MIN_ROWS
from superlevel.tables.cells import coded_labels

_OVER_CHANCE = 4.0  # features that say something of the targets raise the chance of a tie, but seldom this much
_MOST_EXPECTED_TWINS = 0.5
_RARE_FEATURES = 8  # rows with the same features. A model can learn the targets of so few by heart
_HARMLESS_SHARE = 0.005  # of the rows. So few copies move coverage by less than that
_OVER_TYPICAL = 10  # a join seldom repeats one row so many times more than the median row
_FREQUENT_SHARE = 0.005  # a rarer row makes regions little larger if training sees it only once
_FEW_REPEATED = 5  # distinct rows. A join repeats many, so this few are taken at their word
_ENOUGH_OTHERS = 0.2  # a smaller share of the rows is too few to stand for the table
_JOINED_SHARE = 1 / 3  # of the distinct rows have copies. A bootstrap gives 0.42


@dataclass
class Repeats:
    """For each row: `originals` holds the position of the kept row that it equals, and `codes` names its values.

    `doubtful` marks rows that were kept because they are frequent, in a table where they could well be copies.
    """

    originals: Array
    codes: Array
    doubtful: Array

    @classmethod
    def none(cls, n_rows: int) -> "Repeats":
        return cls(np.arange(n_rows), np.arange(n_rows), np.zeros(n_rows, bool))

    @classmethod
    def find(cls, features: pd.DataFrame, y: Array) -> "Repeats":
        n = len(y)
        columns, by_features = [], np.zeros(n, np.int64)
        for _, column in features.items():
            codes = pd.factorize(column)[0] if column.dtype.kind in "iufb" else coded_labels(column)[0]
            columns.append(codes + 1)
            by_features = _combined(by_features, columns[-1])
            if by_features.max() == n - 1:
                return cls.none(n)
        by_targets = np.zeros(n, np.int64)
        for target in y.T:
            by_targets = _combined(by_targets, pd.factorize(target)[0] + 1)
        by_row = _combined(by_features, by_targets)

        sizes = np.bincount(by_row)
        common = _expected_to_recur(columns, by_features, by_targets, by_row)
        frequent = ~common & (sizes[by_row] >= max(_OVER_TYPICAL * np.median(sizes), _FREQUENT_SHARE * n))
        others = ~common & ~frequent
        # A join has multiplied the recurring rows too, presumably as often as the others.
        factor = round(others.sum() / len(np.unique(by_row[others]))) if others.mean() >= _ENOUGH_OTHERS else 1
        n_kept = np.where(others, 1, np.ceil(sizes[by_row] / factor).astype(int))
        originals = _originals(by_row, n_kept)
        kept = originals == np.arange(n)
        if kept.sum() < MIN_ROWS:
            return cls(np.arange(n), by_row, np.zeros(n, bool))
        n_repeated = len(np.unique(by_row[~common & (sizes[by_row] > 1)]))
        in_doubt = n_repeated > _FEW_REPEATED and np.mean(~frequent[kept]) >= _ENOUGH_OTHERS
        return cls(originals, by_row, frequent & in_doubt)

    @property
    def kept(self) -> Array:
        """Positions of the rows that are no copies."""
        return np.flatnonzero(self.originals == np.arange(len(self.originals)))

    @property
    def most_alike(self) -> int:
        """The largest number of kept rows that are identical."""
        return int(np.bincount(self.codes[self.kept]).max())

    def topped_up(self, split: Split, needed: int) -> Split:
        """With more calibration rows, if it has the `needed` number only by counting doubtful ones.

        They are the last training rows, whose order is random, so the calibration rows stay a random sample.
        """
        lacking = needed - np.count_nonzero(~self.doubtful[split.calibration])
        spare = np.flatnonzero(~self.doubtful[split.train])
        if len(split.calibration) < needed or not 0 < lacking <= len(spare) // 2:
            return split
        train, moved = np.split(split.train, [spare[-lacking]])
        return replace(split, train=train, calibration=np.r_[moved, split.calibration])

    def calibration_samples(self, split: Split, seed: int) -> Copies | None:
        """The rows that calibrate, once the kept rows have been split. None if no row is in doubt.

        If new rows repeat the table's as often as those repeat each other, calibration needs a random sample of all
        rows, whether or not training saw their originals. If new rows are fresh, it needs the held-out originals, each
        once. The larger of the two samples' thresholds is right in both cases.
        """
        n, rng = len(self.originals), np.random.default_rng([seed, 2])
        is_copy = self.originals != np.arange(n)
        if not is_copy.any() and not self.doubtful.any():
            return None
        held_out = split.train if split.cross_fitted else split.calibration
        known = np.concatenate([split.train, split.calibration])
        copies = np.flatnonzero(is_copy & np.isin(self.originals, known))
        drawn = copies[rng.random(len(copies)) < len(held_out) / len(known)]
        as_given = rng.permutation(np.r_[held_out, drawn])[: 2 * max(MOST_HELD_OUT, len(held_out))]
        positions = np.r_[held_out, np.intersect1d(drawn, as_given)]
        fresh = ~is_copy[positions] & ~self.doubtful[positions]

        # Unless they come from a join, the training rows' copies show how often a fresh row will equal one of them.
        joined = len(np.unique(self.originals[is_copy])) > _JOINED_SHARE * len(self.kept)
        fitted_on = np.concatenate([split.train, split.validation])
        return Copies(
            positions=positions,
            originals=self.originals[positions],
            samples=np.c_[fresh if fresh.any() else ~is_copy[positions], np.isin(positions, as_given)],
            recurring=np.flatnonzero(is_copy & np.isin(self.originals, fitted_on) & (not joined)),
        )


def _expected_to_recur(columns: list[Array], by_features: Array, by_targets: Array, by_row: Array) -> Array:
    """Whether chance explains each row's twins, as it does where features and targets take few values."""
    n = len(by_row)
    tie_rate = _pairs(by_targets) / max(n * (n - 1) / 2, 1)
    # Common features give so many twins by chance that a join hides among them. Rare features still show it.
    rare = np.bincount(by_features)[by_features] <= _RARE_FEATURES
    in_all, in_rare = (_excess_twins(by_features[rows], by_row[rows], tie_rate) for rows in (slice(None), rare))
    if in_all <= 0 and in_rare <= _HARMLESS_SHARE * n:
        return np.ones(n, bool)
    log_chance = sum((np.log(np.bincount(codes)[codes] / n) for codes in columns), np.zeros(n))
    return log_chance + np.log(_others_alike(by_targets, by_row, log_chance)) > np.log(_MOST_EXPECTED_TWINS)


def _excess_twins(by_features: Array, by_row: Array, tie_rate: float) -> float:
    """How many more pairs of rows are identical than chance could explain."""
    twins = _pairs(by_row)
    # Pairs with the same features and other targets are no copies, so they show how often features meet by chance.
    by_chance = (_pairs(by_features) - twins) * tie_rate / max(1 - tie_rate, 1e-9)
    return float(twins - _OVER_CHANCE * by_chance - 3 * np.sqrt(by_chance))


def _others_alike(by_targets: Array, by_row: Array, log_chance: Array) -> Array:
    """How many rows have each row's targets. Its own copies count only as far as its features would explain them."""
    copies = np.bincount(by_row)[by_row]
    explained = np.minimum(copies, len(by_row) * np.exp(log_chance))
    return np.bincount(by_targets)[by_targets] - copies + np.where(explained >= copies / 2, copies, 0) + 1e-9


def _originals(codes: Array, n_kept: Array) -> Array:
    """The first `n_kept` rows with one code are kept, and the later ones are shared out among them."""
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], codes[order])
    originals = np.empty(len(codes), int)
    originals[order] = order[starts + (np.arange(len(codes)) - starts) % n_kept[order]]
    return originals


def _combined(first: Array, second: Array) -> Array:
    return np.asarray(pd.factorize(first * (second.max() + 1) + second)[0])


def _pairs(codes: Array) -> float:
    counts = np.bincount(codes).astype(float)
    return float((counts * (counts - 1)).sum() / 2)
