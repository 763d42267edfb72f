"""Dividing rows between training, validation, calibration and test."""

from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from superlevel.errors import InputError
from superlevel.support.arrays import Array
from superlevel.support.limits import MIN_ROWS

SPLITS = ("paper", "random", "ordered")
PARTS = ("train", "stop", "calibration", "test")  # as the metrics name them
MOST_HELD_OUT = 5_000
_VALIDATION_SHARE = 0.1
_CALIBRATION_SHARE = 0.15
_GAPS_OF_TRAINING = 4  # with fewer training rows than so many gaps, one gap more would cost too many


@dataclass
class Copies:
    """How a table with copies of rows is calibrated.

    The rows at `positions` give the scores, and equal the kept rows at `originals`. `samples` is (n, 2): whether each
    belongs to the sample of distinct rows, and to that of the rows as they were given. `recurring` holds the positions
    of those copies of fitted rows that new rows may be expected to repeat.
    """

    positions: Array
    originals: Array
    samples: Array
    recurring: Array

    def among(self, rows: Array) -> "Copies":
        return Copies(rows[self.positions], rows[self.originals], self.samples, rows[self.recurring])


@dataclass
class Split:
    """Row positions. Without validation rows, folds of the training rows take their place.

    With `cross_fitted`, those folds also give the calibration scores. `repeats` counts the copies that were left out.
    In time, `gap` holds the rows between validation and calibration, and `skipped` counts the rows of every gap.
    """

    train: Array
    validation: Array
    calibration: Array
    test: Array
    cross_fitted: bool = False
    repeats: int = 0
    copies: Copies | None = None
    gap: Array | None = None
    skipped: int | None = None

    @classmethod
    def of(cls, parts: list[Array]) -> "Split":
        train, validation, calibration, test = parts
        return cls(train=train, validation=validation, calibration=calibration, test=test)

    @property
    def parts(self) -> list[Array]:
        return [self.train, self.validation, self.calibration, self.test]

    def among(self, rows: Array) -> "Split":
        """For a split of these rows of a larger table: the positions in that table."""
        train, validation, calibration, test = (rows[part] for part in self.parts)
        return replace(
            self,
            train=train,
            validation=validation,
            calibration=calibration,
            test=test,
            copies=None if self.copies is None else self.copies.among(rows),
            gap=None if self.gap is None else rows[self.gap],
        )


@dataclass
class Sizes:
    """How many rows, or subjects, each held-out part gets."""

    validation: int
    calibration: int
    test: int


def paper_sizes(n_units: int) -> Sizes:
    """60% training, 5% validation, 5% calibration and 30% test."""
    return Sizes(validation=round(0.05 * n_units), calibration=round(0.05 * n_units), test=round(0.3 * n_units))


def working_sizes(n_units: int, needed: int, calibration_size: object = "auto", test_share: float = 0.0) -> Sizes:
    """As many training rows as the other parts can spare. `needed` calibration units give a bounded region."""
    if calibration_size == "auto":
        calibration = _held_out(n_units, _CALIBRATION_SHARE)
        calibration = max(calibration, needed) if needed <= n_units // 2 else calibration
    elif isinstance(calibration_size, Integral) and int(calibration_size) >= 0:
        calibration = int(calibration_size)
    elif isinstance(calibration_size, Real) and 0 <= float(calibration_size) < 1:
        calibration = round(float(calibration_size) * n_units)
    else:
        raise InputError(
            f"calibration_size must be 'auto', a share in [0, 1) or a number of rows, not {calibration_size!r}."
        )
    test = _held_out(n_units, test_share, 2 * MOST_HELD_OUT) if test_share else 0
    return Sizes(validation=_held_out(n_units, _VALIDATION_SHARE), calibration=calibration, test=test)


def _held_out(n_units: int, share: float, most: int = MOST_HELD_OUT) -> int:
    return min(max(round(share * n_units), 1), most)


def random_split(n_rows: int, sizes: Sizes, seed: int, units: str = "rows") -> Split:
    train = _training_units(n_rows, sizes, 0, units)
    # With nothing held out the order is kept, so that a caller's own split gives the same model as a pipeline's.
    order = np.arange(n_rows) if train == n_rows else np.random.default_rng(seed).permutation(n_rows)
    return Split.of(np.split(order, np.cumsum([train, sizes.validation, sizes.calibration])))


def subject_split(subjects: Array, sizes: Sizes, seed: int) -> Split:
    """`subjects` holds codes from 0 up, and `sizes` count subjects."""
    chosen = random_split(subjects.max() + 1, sizes, seed, "subjects")
    return Split.of([np.flatnonzero(np.isin(subjects, part)) for part in chosen.parts])


def ordered_split(n_rows: int, sizes: Sizes, delay: int) -> Split:
    """The parts follow each other, with gaps of `delay` - 1 rows before validation and before calibration.

    So all that is fitted was known when the first calibration row was predicted. The first gap only makes validation
    fairer, so a short series does without it.
    """
    gap = delay - 1
    train = _training_units(n_rows, sizes, gap, "rows")
    if not sizes.calibration:
        first_gap, second_gap = gap, 0
    else:
        first_gap, second_gap = (gap if train - gap >= _GAPS_OF_TRAINING * gap else 0), gap
        train -= first_gap
    ends = np.cumsum([train, first_gap, sizes.validation, second_gap, sizes.calibration])
    training, _, validation, between, calibration, test = np.split(np.arange(n_rows), ends)
    split = Split.of([training, validation, calibration, test])
    return replace(split, gap=between if second_gap else None, skipped=first_gap + second_gap)


def _training_units(n_units: int, sizes: Sizes, gap: int, units: str) -> int:
    train = n_units - sizes.validation - sizes.calibration - sizes.test - gap
    if n_units < MIN_ROWS or train < 2 + gap:
        fix = f", or shorten the delay of {gap + 1} rows" if gap else ""
        raise InputError(
            f"Too few {units}: n_samples={n_units} leaves {max(train, 0)} to train on. "
            f"Bring at least {MIN_ROWS + 3 * gap} {units} with every target present, or hold fewer out{fix}."
        )
    return train
