"""Dividing rows between training, stopping, calibration and test."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from superlevel.errors import InputError
from superlevel.support.arrays import Array
from superlevel.support.limits import MIN_ROWS

SPLITS = ("paper", "random", "ordered")
_MOST_HELD_OUT = 5_000


@dataclass
class Split:
    """Row positions."""

    train: Array
    stop: Array
    calibration: Array
    test: Array


def _cut(n_rows: int, stop: int, calibration: int, test: int, seed: int | None) -> Split:
    """Without a seed the parts follow each other in the rows' order."""
    train = n_rows - stop - calibration - test
    if n_rows < MIN_ROWS or train < 2:
        raise InputError(
            f"Too few rows: n_samples={n_rows} leaves {max(train, 0)} to train on. "
            f"Bring at least {MIN_ROWS} rows with every target present, or hold fewer out."
        )
    in_order = seed is None or train == n_rows  # a caller's own split gives the same model as a pipeline's
    order = np.arange(n_rows) if in_order else np.random.default_rng(seed).permutation(n_rows)
    return Split(*np.split(order, np.cumsum([train, stop, calibration])))


def paper_split(n_rows: int, seed: int | None) -> Split:
    """60% training, 5% stopping, 5% calibration and 30% test."""
    return _cut(n_rows, round(0.05 * n_rows), round(0.05 * n_rows), round(0.3 * n_rows), seed)


def working_split(
    n_rows: int,
    needed: int,
    seed: int | None,
    calibration_size: float | str = "auto",
    stop_share: float = 0.1,
    test_share: float = 0.0,
) -> Split:
    """A split for putting a model to work: as many training rows as the other parts can spare."""
    stop = min(max(round(stop_share * n_rows), 1), _MOST_HELD_OUT) if stop_share else 0
    test = min(max(round(test_share * n_rows), 1), 2 * _MOST_HELD_OUT) if test_share else 0
    return _cut(n_rows, stop, _calibration_rows(n_rows, needed, calibration_size), test, seed)


def _calibration_rows(n_rows: int, needed: int, size: object) -> int:
    if size == "auto":
        usual = min(max(round(0.15 * n_rows), 1), _MOST_HELD_OUT)
        return max(usual, needed) if needed <= n_rows // 2 else usual
    if isinstance(size, Integral) and int(size) >= 0:
        return int(size)
    if isinstance(size, Real) and 0 <= float(size) < 1:
        return round(float(size) * n_rows)
    raise InputError(f"calibration_size must be 'auto', a share in [0, 1) or a number of rows, not {size!r}.")
