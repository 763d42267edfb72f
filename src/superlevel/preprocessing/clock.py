"""Checking that a series' new rows come after those that a model already knows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.support.arrays import Array
from superlevel.tables.cells import kind_of, to_dates, to_floats

INDEX = ""  # stands for the frame's index, since no column has an empty name


def ticks(column: pd.Series, dated: bool) -> Array:
    """Seconds for dates; other times as they are."""
    if not dated:
        return to_floats(column)
    return np.asarray((to_dates(column).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


@dataclass
class Clock:
    """`last` is the latest time seen. Where rows share a time, `hashes` are those of the rows seen at it."""

    column: str
    dated: bool
    shares_times: bool
    last: float
    hashes: Array

    @classmethod
    def find(cls, frame: pd.DataFrame, named: str | None = None) -> "Clock | None":
        """The `named` column, else an index or a column of dates that is in order. It has seen no row yet."""
        candidates = [named] if named else [INDEX] * isinstance(frame.index, pd.DatetimeIndex)
        candidates += [] if named else [str(name) for name, column in frame.items() if kind_of(column) == "date"]
        for name in candidates:
            clock = cls(name, name == INDEX or kind_of(frame[name]) == "date", False, -np.inf, np.zeros(0, np.uint64))
            steps = np.diff(clock.times(frame))
            if (steps >= 0).all() and (steps > 0).any():
                return replace(clock, shares_times=bool((steps == 0).any()))
            if (steps <= 0).all() and (steps < 0).any():
                warn(f"{name or 'The index'!r} falls from row to row, but ordered rows go from old to new. Sort them.")
        return None

    def times(self, frame: pd.DataFrame) -> Array:
        """NaN where the frame doesn't show them."""
        if self.column == INDEX and isinstance(frame.index, pd.DatetimeIndex):
            return ticks(frame.index.to_series(), True)
        return ticks(frame[self.column], self.dated) if self.column in frame else np.full(len(frame), np.nan)

    def show(self, time: float) -> str:
        return str(pd.Timestamp(time, unit="s")) if self.dated else f"{time:g}"

    def after(self, times: Array, hashes: Array) -> "Clock":
        times, hashes = times[~np.isnan(times)], hashes[~np.isnan(times)]
        if not len(times):
            return self
        earlier = self.hashes if times[-1] == self.last else self.hashes[:0]
        return replace(self, last=float(times[-1]), hashes=np.r_[earlier, hashes[times == times[-1]]])

    def check(self, times: Array, hashes: Array) -> None:
        times, hashes = times[~np.isnan(times)], hashes[~np.isnan(times)]
        before = np.r_[self.last, times[:-1]][: len(times)]
        wrong = times < before if self.shares_times else times <= before
        if self.shares_times:
            seen = pd.DataFrame(
                {"time": np.r_[np.full(len(self.hashes), self.last), times], "hash": np.r_[self.hashes, hashes]}
            )
            wrong |= seen.duplicated().to_numpy()[len(self.hashes) :]
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"The row at {self.show(times[row])} was given twice or is out of order: it follows one at "
                f"{self.show(before[row])}. Give only the rows after {self.show(self.last)}, oldest first. "
                "The model is unchanged."
            )
