"""The rows of all series, sorted by series and slot, and the windows that are cut from them."""

import io
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.series.columns import Columns
from superlevel.series.timeline import Timeline
from superlevel.support.arrays import Array
from superlevel.tables.cells import coded_labels, kind_of, labels, to_floats
from superlevel.tables.names import require

NEVER = -(2**39)  # the end of a series that has no value yet
_SLOTS_A_SERIES = 2**41
_REPEATED_SHARE = 0.05  # more repeated times than this, in the table or in one series, are no accident
_STEADY_SHARE = 0.05  # a column that changes at fewer of a series' steps may be a part of its name
_PER_ROW = ("series", "slots", "ticks", "values", "covariates")


@dataclass
class Keys:
    """The series' names. `stored` is their table as Parquet, which keeps the columns' types."""

    stored: Array

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Keys":
        """Mixed types become text. Item 7, which a file gives as 7.0, becomes a whole number again."""
        mixed = [name for name in table if "mixed" in pd.api.types.infer_dtype(table[name])]
        table = table.assign(**{name: labels(table[name]).to_numpy() for name in mixed}).reset_index(drop=True)
        whole = [name for name in table if table[name].dtype.kind == "f" and (table[name] % 1 == 0).all()]
        table = table.astype({name: np.int64 for name in whole if not (table[name].abs() > 2**53).any()})
        table.attrs = {}
        return cls(np.frombuffer(table.assign(**{" ": 0}).to_parquet(index=False), np.uint8))

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each series. A lone series without a name has a row with no columns."""
        return pd.read_parquet(io.BytesIO(self.stored.tobytes())).drop(columns=" ")

    @cached_property
    def order(self) -> Array:
        """The series' codes, sorted by name."""
        return self.table.sort_values(list(self.table), kind="stable").index.to_numpy()

    def __len__(self) -> int:
        return len(self.table)

    def coded(self, table: pd.DataFrame) -> tuple["Keys", Array]:
        """These keys with any new series added at the end, and the code of each row's series."""
        names = list(self.table)
        given = table[require(names, table)].set_axis(names, axis=1)
        codes = np.zeros(len(self) + len(given), np.int64)
        for name in names:  # by label, so that shop 7 is the same shop as a number and as text
            parts = [coded_labels(part[name]) for part in (self.table, given)]
            merged, distinct = pd.factorize(np.array(parts[0][1] + parts[1][1], dtype=object))
            old, new = np.split(merged, [len(parts[0][1])])
            codes = pd.factorize(codes * len(distinct) + np.r_[old[parts[0][0]], new[parts[1][0]]])[0]
        codes = codes[len(self) :]
        distinct, first = np.unique(codes, return_index=True)
        added = given.iloc[first[distinct >= len(self)]]
        if not len(added):
            return self, codes
        for name in [name for name in names if len(self) and added[name].dtype != self.table[name].dtype]:
            if kind_of(self.table[name]) == "number":  # a file's labels come as text
                numbers = pd.to_numeric(added[name], errors="coerce")
                added = added.assign(**{name: numbers}) if labels(numbers).equals(labels(added[name])) else added
        return Keys.of(pd.concat([self.table, added]) if len(self) else added), codes

    def code_of(self, name: Any) -> Array:
        """(1,), from a label, or a tuple with a label for each column."""
        given = list(name) if isinstance(name, tuple | list) else [name]
        if len(given) == self.table.shape[1]:
            code = self.coded(pd.DataFrame([given], columns=self.table.columns))[1]
            if code[0] < len(self):
                return code
        raise InputError(f"There is no series {name!r}. The first is {self.describe(self.order[0])}; see `series_`.")

    def describe(self, code: int) -> str:
        row = self.table.iloc[[code]]
        return ", ".join(f"{name} {labels(row[name])[0]!r}" for name in row) or "the series"


@dataclass
class History:
    """A row for each series and slot. `values` is (rows, targets) and `covariates` (rows, inputs), with NaN."""

    keys: Keys
    series: Array
    slots: Array
    ticks: Array
    values: Array
    covariates: Array

    def __len__(self) -> int:
        return len(self.slots)

    def take(self, rows: Array) -> "History":
        return replace(self, **{name: getattr(self, name)[rows] for name in _PER_ROW})

    @cached_property
    def codes(self) -> Array:
        """A number for each row, which rises with the series and then with the slot."""
        return self.series * _SLOTS_A_SERIES + self.slots

    @cached_property
    def observed(self) -> Array:
        return np.asarray(~np.isnan(self.values).all(1))

    @cached_property
    def last_rows(self) -> Array:
        """Each series' last row with a value, or -1."""
        rows = np.full(len(self.keys), -1)
        np.maximum.at(rows, self.series[self.observed], np.flatnonzero(self.observed))
        return rows

    @property
    def ends(self) -> Array:
        """The slot of each series' last value."""
        return np.where(self.last_rows >= 0, self.slots[self.last_rows], NEVER)

    @cached_property
    def counts(self) -> Array:
        """For each row, how many rows of its series have a value up to and including it."""
        return self._so_far(self.observed)

    @cached_property
    def has_been_negative(self) -> Array:
        """(rows, targets)."""
        return self._so_far(self.values < 0) > 0

    def _so_far(self, flags: Array) -> Array:
        running = np.cumsum(flags, axis=0)
        return running - (running - flags)[np.searchsorted(self.series, np.arange(len(self.keys)))[self.series]]

    def has_recent_values(self, rows: Array, length: int) -> Array:
        """Whether every target has a value at each row, or less than `length` slots before it."""
        latest = np.maximum.accumulate(np.where(np.isnan(self.values), -1, np.arange(len(self))[:, None]))[rows]
        return np.asarray(((latest >= 0) & (self.codes[rows, None] - self.codes[latest] < length)).all(1))

    def find(self, codes: Array) -> Array:
        """The rows that have these codes, or -1."""
        rows = np.minimum(np.searchsorted(self.codes, codes), len(self) - 1)
        return np.where(self.codes[rows] == codes, rows, -1)

    def rows_at(self, series: Array, slots: Array) -> Array:
        return self.find(series * _SLOTS_A_SERIES + slots)

    def around(self, origins: Array, moves: Array, columns: Array) -> Array:
        """(columns, origins, moves): what `columns`, such as `values`, hold so many slots after each origin row."""
        if not columns.shape[1]:
            return np.zeros((0, len(origins), len(moves)))
        rows = self.find(self.codes[origins, None] + moves)
        return np.ascontiguousarray(np.where(rows >= 0, columns.T[:, rows], np.nan), dtype=float)

    def merged(self, new: "History") -> "History":
        """With the `new` rows, whose cells replace these unless they are blank. `new` has the longer keys."""
        both = History(new.keys, *(np.concatenate([getattr(self, name), getattr(new, name)]) for name in _PER_ROW))
        same = self.find(new.codes)
        for columns in (both.values, both.covariates):
            old, given = columns[same[same >= 0]], columns[len(self) :][same >= 0]
            columns[same[same >= 0]] = np.where(np.isnan(given), old, given)
        return both.take(np.unique(both.codes, return_index=True)[1])

    def tail(self, length: int) -> "History":
        """The last `length` slots of each series, and its future rows."""
        return self.take(np.flatnonzero(self.slots > self.ends[self.series] - length))


def first_history(table: pd.DataFrame, columns: Columns) -> tuple[Timeline, History]:
    table = _with_times(table, columns)
    shown = ~np.isnan(columns.values(table))
    for name in np.array(columns.targets)[~shown.any(0)]:
        raise InputError(f"The target {str(name)!r} has no values. Bring rows that show it.")
    keys, series = Keys.of(table[columns.series].iloc[:0]).coded(table)
    timeline = Timeline.of(columns.times(table)[shown.any(1)], series[shown.any(1)])
    return timeline, read_history(table, columns, timeline, keys)[0]


def read_history(table: pd.DataFrame, columns: Columns, timeline: Timeline, keys: Keys) -> tuple[History, Array]:
    """The table's rows, and each one's place among them. That is -1 for a blank row at a closed time."""
    times = columns.times(table)
    if times.isna().any():
        raise InputError(f"A row has nothing in the time column {columns.time!r}. Give each row its time.")
    keys, series = keys.coded(table)
    ticks, values = timeline.ticks(times), columns.values(table)
    is_open = timeline.is_open(ticks)
    if (wrong := ~is_open & ~np.isnan(values).all(1)).any():
        raise InputError(
            f"There is a value at {times[wrong].iloc[0]}. No training row lay at that time of the day or week, so the "
            "model counts it as closed. Leave such rows out, or fit again with them."
        )
    rows = History(keys, series, timeline.slots(ticks), ticks, values, columns.covariates(table)).take(is_open)
    _, first, places = np.unique(rows.codes, return_index=True, return_inverse=True)
    history = rows.take(first)
    if len(first) < len(rows):
        _check_repeats(table[is_open], columns, rows, places, times[is_open])
        history.values = pd.DataFrame(rows.values).groupby(places).mean().to_numpy()
    of_table = np.full(len(table), -1)
    of_table[is_open] = places
    return history, of_table


def _with_times(table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    untimed = columns.times(table).isna().to_numpy()
    if untimed.any():
        warn(f"Dropped {untimed.sum()} of {len(table)} rows with nothing in the time column {columns.time!r}.")
    return table[~untimed] if untimed.any() else table


def _check_repeats(table: pd.DataFrame, columns: Columns, rows: History, places: Array, times: pd.Series) -> None:
    """A few repeats are an accident, as when clocks go back. Many, or ones with other labels, are several series."""
    repeats = pd.Series(places).duplicated().to_numpy()
    differing = repeats & ~pd.DataFrame(rows.values).assign(place=places).duplicated().to_numpy()
    involved = np.isin(places, places[repeats])
    telling = [
        str(name)
        for name, column in table.items()
        if name not in (columns.time, *columns.known_names, *columns.targets)
        and (column[involved].groupby(places[involved]).nunique(dropna=False) > 1).mean() > 0.5
        and _may_name_series(column, rows, ~involved)
    ]
    by_series = np.bincount(rows.series, differing) > np.maximum(_REPEATED_SHARE * np.bincount(rows.series), 2)
    row = np.argmax(repeats & (by_series[rows.series] | ~by_series.any()))
    first = f"{times.iloc[row]} for {rows.keys.describe(rows.series[row])}"
    if telling or by_series.any() or differing.sum() > max(_REPEATED_SHARE * len(rows), 2):
        names = ",".join([*columns.series, *(telling[:1] or ["<column>"])])
        raise InputError(
            f"{repeats.sum()} rows repeat a time, first {first}, so the named columns don't tell the rows apart. "
            f"Name every column that identifies a series, as in series:[{names}], or sum the rows of each time first."
        )
    warn(
        f"{repeats.sum()} rows repeat a time, first {first}, as when clocks go back. Their mean was taken. "
        "Times with a zone, or in UTC, avoid this."
    )


def _may_name_series(column: pd.Series, rows: History, single: Array) -> bool:
    """Labels may. So may codes, which unlike measurements hardly change along the `single` rows of a series."""
    kind = kind_of(column)
    if kind == "category" and column.nunique() < len(column) / 2:
        return True
    order = np.flatnonzero(single)[np.argsort(rows.codes[single])]
    changes = (np.diff(pd.factorize(column)[0][order]) != 0)[np.diff(rows.series[order]) == 0]
    if not len(changes):
        return kind != "number" or not (to_floats(column) % 1 > 0).any()
    return bool(changes.mean() < _STEADY_SHARE)
