"""The even steps on which the rows of all series lie. Each step has a whole number, its slot."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.support.arrays import Array

_DAY = 86_400
_WEEK = 7 * _DAY
_YEAR = 365.25 * _DAY
_JITTER = 0.2  # of a step. It lets a day of 23 or 25 hours through
_EVEN_SHARE = 0.9  # of the gaps between rows must be a whole number of steps


@dataclass
class Timeline:
    """`unit` is "months", "seconds", or "numbers" for times that are no dates. `start` and `step` are in that unit.

    Times are held as ticks: numbers as they are, and dates as seconds. Dates in a `zone` are read off its wall clock
    if `local`, and in UTC otherwise. Where there are opening hours or closed days, `open` lists the steps of each
    `cycle` that have rows, and only those are counted.
    """

    unit: str
    start: float
    step: float
    zone: str | None = None
    local: bool = True
    month_ends: bool = False
    cycle: int = 1
    open: Array | None = None

    @classmethod
    def of(cls, times: pd.Series, series: Array) -> "Timeline":
        """From the times of the rows that have a value, and the code of each row's series."""
        dated = times.dtype.kind == "M"
        zone = _zone_name(times) if dated else None
        timeline = cls("seconds" if dated else "numbers", 0.0, 1.0, zone)
        ticks = timeline.ticks(times)
        order = np.lexsort((ticks, series))
        ticks, follows = ticks[order], np.diff(series[order]) == 0
        if not (np.diff(ticks)[follows] > 0).any():
            raise InputError(f"No series has values at two different times in {times.name!r}. Bring more rows.")
        if dated and _is_monthly(np.diff(ticks)[follows]):
            ends = _dates(np.unique(ticks) + _DAY / 12).is_month_end
            timeline = replace(timeline, unit="months", month_ends=bool(ends.mean() > 0.5))
        counts = timeline._counts(ticks)
        timeline = replace(timeline, start=float(counts.min()), step=_even_step(np.diff(counts)[follows], times.name))
        if timeline.unit != "seconds":
            return timeline
        timeline = timeline._with_closed_times(np.unique(timeline._steps(ticks)))
        if zone is not None and timeline.open is None and timeline.step < (1 - _JITTER) * _DAY:
            timeline = replace(timeline, local=False, cycle=1)  # the wall clock repeats an hour each autumn
            timeline = replace(timeline, start=float(timeline.ticks(times).min()))
        return timeline

    def ticks(self, times: pd.Series) -> Array:
        if (times.dtype.kind == "M") != (self.unit != "numbers"):
            wanted = "numbers" if self.unit == "numbers" else "dates"
            raise InputError(f"The time column {times.name!r} held {wanted} in training. Write it that way here too.")
        if self.unit == "numbers":
            return times.to_numpy(dtype=float)
        if self.zone is not None and times.dt.tz is None and not self.local:
            raise InputError(f"The times in {times.name!r} had a zone in training, and have none here. Add it.")
        if self.zone is not None and times.dt.tz is not None:
            times = times.dt.tz_convert(self.zone if self.local else "UTC")
        return np.asarray((times.dt.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))

    def times(self, ticks: Array) -> pd.Series:
        """The reverse of `ticks`."""
        if self.unit == "numbers":
            return pd.Series(ticks.astype(np.int64) if (ticks % 1 == 0).all() else ticks.round(10))
        dates = _dates(ticks)
        if self.zone is not None and self.local:
            dates = dates.tz_localize(self.zone, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward")
        elif self.zone is not None:
            dates = dates.tz_localize("UTC").tz_convert(self.zone)
        return pd.Series(dates)

    def is_open(self, ticks: Array) -> Array:
        return np.ones(len(ticks), bool) if self.open is None else np.isin(self._steps(ticks) % self.cycle, self.open)

    def slots(self, ticks: Array) -> Array:
        """Of times that are open."""
        steps = self._steps(ticks)
        if self.open is None:
            return steps
        return steps // self.cycle * len(self.open) + np.searchsorted(self.open, steps % self.cycle)

    def later(self, ticks: Array, steps: Array) -> Array:
        """(n, steps): the ticks so many open steps after each of these. A series keeps its own day or minute."""
        moves = np.broadcast_to(steps, (len(ticks), len(steps)))
        if self.open is not None:
            cycles, places = np.divmod(self.slots(ticks)[:, None] + steps, len(self.open))
            moves = cycles * self.cycle + self.open[places] - self._steps(ticks)[:, None]
        if self.unit != "months":
            return ticks[:, None] + moves * self.step
        months = self._counts(ticks)[:, None]
        first, following = (_month_starts(months + moves * self.step + k) for k in (0, 1))
        last_day = following - _DAY + np.minimum(ticks[:, None] % _DAY, ticks[:, None] - _month_starts(months))
        return last_day if self.month_ends else np.minimum(first + ticks[:, None] - _month_starts(months), last_day)

    @property
    def seasons(self) -> list[int]:
        """The slots in a day, a week and a year, where the steps divide them."""
        if self.unit != "seconds":
            return [round(12 / self.step)] if self.unit == "months" and self.step in (1, 2, 3, 4, 6) else []
        open_share = 1 if self.open is None else len(self.open) / self.cycle
        lengths = [round(_WEEK / self.step * open_share)] if _WEEK % self.step == 0 else []
        if self.step >= _DAY:
            lengths.append(round(_YEAR / self.step * open_share))
        elif _DAY % self.step == 0 and self.open is None:
            lengths.append(round(_DAY / self.step))
        elif _DAY % self.step == 0 and self.open is not None:
            times_of_day, days_open = np.unique(self.open % round(_DAY / self.step), return_counts=True)
            lengths += [len(times_of_day)] if len(set(days_open)) == 1 else []
        return sorted({length for length in lengths if length > 1})

    def _counts(self, ticks: Array) -> Array:
        if self.unit != "months":
            return ticks
        # Read at a fixed offset, midnight in summer time falls on the evening before.
        return (ticks + _DAY / 12).astype("datetime64[s]").astype("datetime64[M]").astype(float)

    def _steps(self, ticks: Array) -> Array:
        return np.floor((self._counts(ticks) - self.start) / self.step + 0.501).astype(np.int64)

    def _with_closed_times(self, steps: Array) -> "Timeline":
        """A time of the week, or else of the day, is closed if chance does not explain that it never has a row."""
        for seconds in (_WEEK, _DAY):
            cycle = round(seconds / self.step)
            if seconds % self.step or cycle < 2 or (cycles := (np.ptp(steps) + 1) / cycle) < 1.7:
                continue
            seen = np.unique(steps % cycle)
            missing_share = max(1 - len(steps) / (cycles * len(seen)), 0)
            if len(seen) < cycle and cycle * missing_share**cycles < 0.01:
                return replace(self, cycle=cycle, open=seen)
        return self


def _dates(ticks: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(ticks * 1e6).astype("datetime64[us]"))


def _month_starts(months: Array) -> Array:
    return months.astype(np.int64).astype("datetime64[M]").astype("datetime64[s]").astype(float)


def _zone_name(times: pd.Series) -> str | None:
    if times.dt.tz is None:
        return None
    try:
        return str(pd.Timestamp(0, tz=str(times.dt.tz)).tz)
    except (KeyError, ValueError):  # a zone object without a name that pandas reads
        return str(pd.Timestamp(0, tz=times.iloc[-1].strftime("%z")).tz)


def _is_monthly(gaps: Array) -> bool:
    """Months differ in length, which periods of 28 or 30 days do not."""
    days = np.round(gaps[gaps > 0] / _DAY)
    if np.median(days) < 28:
        return False
    months = np.maximum(np.round(days / (_YEAR / 12 / _DAY)), 1)
    one_length = np.mean(days % np.median(days) == 0) > _EVEN_SHARE and np.median(days) not in (31, 92, 365)
    return bool(np.mean(np.abs(days - months * _YEAR / 12 / _DAY) < 6) > _EVEN_SHARE and not one_length)


def _even_step(gaps: Array, name: object) -> float:
    """The usual gap or, if the rows do not lie on that, the largest step that divides the common gaps."""
    gaps = gaps[gaps > 0]
    usual = np.quantile(gaps, 0.5, method="lower")
    lengths, counts = np.unique(gaps, return_counts=True)
    common = lengths[counts >= 0.1 * len(gaps)]
    divisor = float(np.gcd.reduce(common.astype(np.int64))) if len(common) and (common % 1 == 0).all() else usual
    # Weeks with two open days lie on days. So a divisor counts, unless it would leave most steps without a row.
    for step in (usual, max(divisor, usual / 7)):
        if np.mean((np.abs(gaps / step - np.round(gaps / step)) < _JITTER) & (gaps > step / 2)) >= _EVEN_SHARE:
            return float(f"{step:.9g}")
    raise InputError(
        f"The times in {name!r} are not evenly spaced, so steps ahead have no meaning. "
        "Sum or average the rows into even steps first."
    )
