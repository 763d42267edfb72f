"""A time column, and the even grid of steps on which a series' rows lie."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.preprocessing.clock import ticks
from superlevel.support.arrays import Array
from superlevel.tables.cells import kind_of, labels, looks_like_date, to_dates

_DAY = 86_400
_SPREADSHEET_START = pd.Timestamp("1899-12-30").as_unit("s")
_ON_THE_GRID = 0.9
_JITTER = 0.2  # of a step. It lets a day of 23 or 25 hours through


def time_spelling(column: pd.Series) -> str:
    """How a time column is written: as "dates", as plain "numbers", or as numbers that stand for dates."""
    present = column.dropna()
    if kind_of(column) != "number":
        return "dates"
    if len(present) and present.between(20_000, 80_000).all():  # a spreadsheet's years 1954 to 2119
        return "day_counts"
    if len(present) and present.between(1e11, 5e12).all():  # as pandas writes dates in JSON
        return "milliseconds"
    for spelling, low, high in (("%Y%m%d", 19e6, 21e6), ("%Y%m", 19e4, 21e4)):
        if len(present) and present.between(low, high).all() and _from_digits(present, spelling).notna().all():
            return spelling
    return "numbers"


def as_times(column: pd.Series, spelling: str | None = None) -> pd.Series:
    """Dates or numbers. New rows pass the training rows' `spelling`, since a few values may look like another."""
    kind, present = kind_of(column), column.dropna()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if kind == "date":
        return column if column.dtype.kind == "M" else to_dates(column).set_axis(column.index)
    if kind == "number":
        found = time_spelling(column) if spelling in (None, "dates") else spelling
        if found == "day_counts" or (found == "numbers" and spelling == "dates"):
            return (_SPREADSHEET_START + pd.to_timedelta((column * _DAY).round(), unit="s")).dt.as_unit("us")
        if found == "milliseconds":
            return pd.to_datetime(column, unit="ms")
        return column if found == "numbers" else _from_digits(column, found)
    text = labels(column).set_axis(column.index).rename(column.name)
    if text[present.index].str.fullmatch(r"\d{4}(?:[-/]\d\d?|-?Q[1-4])").all():
        return pd.to_datetime(text.str.replace("-Q", "Q"), format="mixed", errors="coerce")
    if looks_like_date(text[present.index]).all():
        return to_dates(text).set_axis(column.index)
    raise InputError(
        f"The time column {column.name!r} must hold dates or numbers, but holds {present.iloc[0]!r}. "
        "Write dates as 2024-01-31."
    )


def spelt(times: pd.Series, spelling: str) -> pd.Series:
    """The reverse of `as_times`. Dates that were text stay dates."""
    if spelling in ("dates", "numbers"):
        return times
    if spelling.startswith("%"):
        return times.dt.strftime(spelling).astype(np.int64)
    start, unit = (_SPREADSHEET_START, "1D") if spelling == "day_counts" else (pd.Timestamp(0), "1ms")
    counts = (times - start) / pd.Timedelta(unit)
    return counts.astype(np.int64) if (counts % 1 == 0).all() else counts


def _from_digits(column: pd.Series, spelling: str) -> pd.Series:
    digits = labels(column).set_axis(column.index).rename(column.name)
    return pd.to_datetime(digits, format=spelling, errors="coerce")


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
