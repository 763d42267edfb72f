"""Which column of a long table holds what, and how its other columns become numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.preprocessing.labels import WHY_NO_LABELS_AHEAD, holds_text
from superlevel.preprocessing.lags import series_column
from superlevel.preprocessing.timeline import as_times, time_spelling
from superlevel.support.arrays import Array
from superlevel.tables.cells import kind_of, labels, to_floats
from superlevel.tables.frames import as_frame, in_pandas
from superlevel.tables.names import find, require

_MOST_LEVELS = 12
_MOST_OTHER_INPUTS = 48
_KNOTS = (0.15, 0.5, 0.85)  # quantiles at which a slope may change, as demand's does with cold and with heat


@dataclass
class Covariate:
    """A column that is no target. Labels give one indicator for each of `levels`.

    Numbers are standardised, and give one more input for each of `knots`: how far they lie above it. Together those
    are the basis of a linear spline. Beyond `limits`, numbers are far from anything that training saw.
    """

    name: str
    levels: list[str] | None = None
    mean: float = 0.0
    spread: float = 1.0
    knots: list[float] | None = None
    limits: list[float] | None = None

    @classmethod
    def of(cls, column: pd.Series, spline: bool) -> "Covariate":
        if kind_of(column) != "number":
            counts = labels(column).value_counts()
            return cls(str(column.name), levels=sorted(counts.index[:_MOST_LEVELS]))
        values = to_floats(column)
        values = values[~np.isnan(values)]
        if not len(values):
            raise InputError(f"The column {column.name!r} is empty. Fill it in, or leave it out.")
        mean, spread = float(values.mean()), float(values.std()) or 1.0
        varied = spline and len(np.unique(values[:: len(values) // 10_000 + 1])) > _MOST_LEVELS
        knots = np.unique(np.quantile((values - mean) / spread, _KNOTS)).tolist() if varied else []
        low, high = (values.min() - mean) / spread, (values.max() - mean) / spread
        limits = [float(low - (high - low) / 2), float(high + (high - low) / 2)]
        return cls(str(column.name), mean=mean, spread=spread, knots=knots, limits=limits)

    @property
    def width(self) -> int:
        return 1 + len(self.knots or []) if self.levels is None else len(self.levels)

    def encode(self, column: pd.Series) -> Array:
        """(rows, width). A blank number stays NaN. So does a blank label, unless training had those too."""
        if self.levels is not None:
            found = labels(column).to_numpy()[:, None]
            blank = (found == "") & ("" not in self.levels)
            return np.where(blank, np.nan, found == np.array(self.levels, dtype=object))
        values = (to_floats(column) - self.mean) / self.spread
        return np.column_stack([values, *(np.maximum(values - knot, 0) for knot in self.knots or [])])

    def is_unfamiliar(self, inputs: Array) -> Array:
        """From (width, ...) encoded values. With many labels, training too had some without an indicator."""
        if self.limits is None:
            return (inputs == 0).all(0) & (self.width < _MOST_LEVELS)
        return (inputs[0] < self.limits[0] - 1e-6) | (inputs[0] > self.limits[1] + 1e-6)


@dataclass
class Columns:
    """`known` columns are read at the time being forecast, and `others` as they stood when the forecast was made.

    `spelling`, `dayfirst` and `units` say how the training table wrote its times and numbers.
    """

    time: str
    series: list[str]
    targets: list[str]
    known: list[Covariate]
    others: list[Covariate]
    spelling: str
    dayfirst: bool | None = None
    units: dict[str, str] | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, time: Any, series: Any, targets: Any, known: Any) -> "Columns":
        """Columns that are not named are looked for, first under Nixtla's names."""
        targets = require(listed(targets) or [_required_name("y", table, "targets")], table)
        if words := [name for name in targets if holds_text(table[name])]:
            raise InputError(f"The target {words[0]!r} holds labels, and {WHY_NO_LABELS_AHEAD}")
        dated = [str(name) for name in table if time is None and kind_of(table[name]) == "date"]
        dated = ["ds"] if find("ds", table) else dated
        (time,) = require([time or (dated[0] if len(dated) == 1 else _required_name("ds", table, "time"))], table)
        known, series = require(listed(known), table), require(listed(series), table)
        spelling = time_spelling(table[time])
        if series == [] and find("unique_id", table):
            series = require(["unique_id"], table)
        named = [time, *series, *targets, *known]
        if twice := [name for name in named if named.count(name) > 1]:
            raise InputError(f"{twice[0]!r} is named twice. A column is the time, a series, a target or known.")
        rest = table.drop(columns=named)
        if series == [] and (found := series_column(rest, pd.factorize(table[time])[0], time)):
            series, rest = [found], rest.drop(columns=found)
        return cls(
            time=time,
            series=series,
            targets=targets,
            known=[Covariate.of(table[name], spline=True) for name in known],
            others=_other_covariates(rest),
            spelling=spelling,
            dayfirst=table.attrs.get("dayfirst"),
            units=table.attrs.get("units"),
        )

    @property
    def known_names(self) -> list[str]:
        return [covariate.name for covariate in self.known]

    @property
    def known_width(self) -> int:
        return sum(covariate.width for covariate in self.known)

    @property
    def linear_terms(self) -> list[int]:
        """The places of the known inputs, without the terms that a spline adds at its knots."""
        at_a_knot = [one.levels is None and k > 0 for one in self.known for k in range(one.width)]
        return [place for place, added in enumerate(at_a_knot) if not added]

    def times(self, table: pd.DataFrame) -> pd.Series:
        return as_times(table[require([self.time], table)[0]], self.spelling).rename(self.time)

    def values(self, table: pd.DataFrame) -> Array:
        """(rows, targets), with NaN for blanks and for absent columns."""
        found = [find(name, table) for name in self.targets]
        return np.column_stack([to_floats(table[name]) if name else np.full(len(table), np.nan) for name in found])

    def covariates(self, table: pd.DataFrame) -> Array:
        """(rows, inputs): the known ones first. An absent column gives NaN."""
        parts = [np.zeros((len(table), 0))]
        for covariate in [*self.known, *self.others]:
            name = find(covariate.name, table)
            parts.append(covariate.encode(table[name]) if name else np.full((len(table), covariate.width), np.nan))
        return np.concatenate(parts, axis=1, dtype=np.float32)


def long_table(table: Any) -> pd.DataFrame:
    """Any table as pandas. An index that has names, or holds dates, becomes columns."""
    table = in_pandas(table)
    table = table.to_frame(table.name or "y") if isinstance(table, pd.Series) else table
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected a table with a row for each series and time, not a {type(table).__name__}.")
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) and table.index.name is None and "ds" not in table:
        table = table.rename_axis("ds")
    named = [name for name in table.index.names if name is not None and name not in table]
    return as_frame(table.reset_index(named) if named else table).reset_index(drop=True)


def listed(names: Any) -> list[Any]:
    return [] if names is None else [names] if isinstance(names, str | int) else list(names)


def _required_name(usual: str, table: pd.DataFrame, argument: str) -> str:
    if find(usual, table) is None:
        raise InputError(f"Name the {argument} with {argument}=<column>. The table has {list(table)[:20]}.")
    return usual


def _other_covariates(rest: pd.DataFrame) -> list[Covariate]:
    """Dates, constants and labels with many levels, such as row ids, say nothing that would carry over."""
    covariates = []
    for _, column in rest.items():
        kind, distinct = kind_of(column), column.nunique()
        if distinct > 1 and (kind == "number" or (kind != "date" and distinct <= _MOST_LEVELS)):
            covariates.append(Covariate.of(column, spline=False))
    count = int((np.cumsum([covariate.width for covariate in covariates]) <= _MOST_OTHER_INPUTS).sum())
    if count < len(covariates):
        warn(
            f"Only the first {count} of the table's other columns are used, up to {covariates[count - 1].name!r}. "
            "Put the most useful ones first, or drop the rest."
        )
    return covariates[:count]
