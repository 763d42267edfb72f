"""A time column, and the even grid of steps on which a series' rows lie."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.preprocessing.clock import ticks
from superlevel.support.arrays import Array
from superlevel.tables.cells import from_day_counts, kind_of, to_dates

_DAY = 86_400
_ON_THE_GRID = 0.9
_JITTER = 0.2  # of a step. It lets a day of 23 or 25 hours through


def as_times(column: pd.Series) -> pd.Series:
    """Dates or numbers. Spreadsheet day counts, 20240131 and 2024-01 become dates."""
    kind, present = kind_of(column), column.dropna()
    if kind == "date":
        return column if column.dtype.kind == "M" else to_dates(column).set_axis(column.index)
    if kind == "number" and len(present) and present.between(20_000, 80_000).all():  # the years 1954 to 2119
        return from_day_counts(column)
    if kind == "number" and len(present) and present.between(1e11, 5e12).all():  # as pandas writes dates in JSON
        return pd.to_datetime(column, unit="ms")
    if kind == "number":
        digits = column.dropna().astype("str").str.removesuffix(".0")
        dates = pd.to_datetime(digits.where(digits.str.fullmatch(r"(?:19|20)\d{6}")), format="%Y%m%d", errors="coerce")
        return dates.reindex(column.index) if len(dates) and dates.notna().all() else column
    if present.astype("str").str.fullmatch(r"\d{4}(?:[-/]\d\d?|-?Q[1-4])").all():
        return pd.to_datetime(column.astype("str").str.replace("-Q", "Q"), format="mixed", errors="coerce")
    raise InputError(
        f"The time column {column.name!r} must hold dates or numbers, but holds {present.iloc[0]!r}. "
        "Write dates as 2024-01-31."
    )


@dataclass
class Grid:
    """`unit` is "months", "weekdays", "seconds", or "numbers" for times that are no dates."""

    unit: str
    origin: float
    step: float

    @classmethod
    def of(cls, times: pd.Series) -> "Grid":
        distinct, unit = times.drop_duplicates().sort_values(), "numbers"
        if len(distinct) < 3:
            raise InputError(f"The time column {times.name!r} has fewer than 3 different values. Bring more rows.")
        if times.dtype.kind == "M":
            usual = np.median(np.diff(ticks(distinct, True))) / _DAY
            weekend = distinct.dt.day_of_week >= 5
            working_days = abs(usual - 1) < _JITTER and len(distinct) > 10 and not weekend.any()
            unit = "months" if usual >= 28 else "weekdays" if working_days else "seconds"
        counts = _counted(distinct, unit)
        gaps = np.diff(counts)
        step = float(np.median(gaps[gaps > 0]))
        step = float(np.median(gaps[(gaps > 0) & (gaps <= step)]))
        if np.mean(np.abs(gaps / step - np.round(gaps / step)) < _JITTER) < _ON_THE_GRID:
            raise InputError(
                f"The times in {times.name!r} are not evenly spaced, so steps ahead have no meaning. "
                "Sum or average the rows into even steps first, or leave `ahead` out."
            )
        return cls(unit=unit, origin=float(counts[0]), step=step)

    def slots(self, times: pd.Series) -> Array:
        """The nearest step to each time."""
        return np.round((_counted(times, self.unit) - self.origin) / self.step).astype(np.int64)

    @property
    def seasons(self) -> list[int]:
        """The steps in a day, a week or a year, where they are a whole number above 1."""
        lengths = {"months": [12], "weekdays": [5], "seconds": [_DAY, 7 * _DAY], "numbers": []}[self.unit]
        lengths = [364 * _DAY] if self.unit == "seconds" and self.step == 7 * _DAY else lengths
        return [round(length / self.step) for length in lengths if length > self.step and length % self.step == 0]


def _counted(times: pd.Series, unit: str) -> Array:
    if unit in ("seconds", "numbers"):
        return ticks(times, unit == "seconds")
    # Midnight in a zone east of a fixed offset falls on the evening before, so go by the nearest day.
    days = (times.dt.tz_localize(None) + pd.Timedelta(hours=2)).to_numpy().astype("datetime64[D]")
    counts = days.astype("datetime64[M]") if unit == "months" else np.busday_count(np.datetime64("1970-01-01"), days)
    return np.asarray(counts).astype(float)
