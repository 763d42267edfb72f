"""The columns that a pipeline's user names, and the problem that a table makes with them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superlevel.datasets.problem import Problem
from superlevel.errors import InputError, warn
from superlevel.preprocessing.lags import Lagging
from superlevel.preprocessing.timeline import as_times, time_spelling
from superlevel.tables.cells import kind_of, labels
from superlevel.tables.names import find, require

COLUMN_ROLES = ("groups", "subject", "weight", "time", "series")


@dataclass
class Roles:
    """Columns by name. `groups`, `time` and `series` are features too. `ahead` counts steps of a raw series.

    `units` are those that the file wrote beside its numbers. `spelling` and `dayfirst` say how it wrote its dates.
    """

    groups: str | None = None
    subject: str | None = None
    weight: str | None = None
    time: str | None = None
    series: str | list[str] | None = None
    ahead: list[int] | None = None
    lagging: Lagging | None = None
    units: dict[str, str] | None = None
    spelling: str | None = None
    dayfirst: bool | None = None

    def __post_init__(self) -> None:
        if self.ahead and self.subject and not self.series:  # each subject is then a series of its own
            self.series, self.subject = self.subject, None
        if self.ahead and not self.time:
            raise InputError("ahead counts steps in time, so it needs the time column too, as in time:date.")
        if self.series and not self.ahead:
            raise InputError("series is for a raw series, with `ahead`. Otherwise that column is a feature like any.")

    @property
    def columns(self) -> list[str]:
        named = [name for role in COLUMN_ROLES if (name := getattr(self, role))]
        return [name for one in named for name in (one if isinstance(one, list) else [one])]

    def resolved(self, features: pd.DataFrame, targets: pd.DataFrame) -> "Roles":
        """Under the table's own spellings, and with the lags that its times call for."""
        if isinstance(self.series, list):
            raise InputError("A table of lags takes one series column. Join the columns that name a series into one.")
        for name in self.columns:
            if find(name, targets):
                raise InputError(f"{name!r} is a target, so it can't also be the time, a group, a subject or a weight.")
        found = {role: require([name], features)[0] for role in COLUMN_ROLES if (name := getattr(self, role))}
        roles = replace(self, units=features.attrs.get("units"), dayfirst=features.attrs.get("dayfirst"), **found)  # type: ignore[arg-type]
        roles.spelling = time_spelling(features[roles.time]) if roles.time else None
        if roles.ahead and roles.time:
            table = roles.in_time_order(features.join(targets))
            roles.lagging = Lagging.fit(table, roles.time, found.get("series"), list(targets), roles.ahead)
        return roles

    def in_time_order(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.time is None:
            return table
        table = table.assign(**{self.time: as_times(table[self.time], self.spelling)})
        if untimed := int(table[self.time].isna().sum()):
            warn(f"Dropped {untimed} of {len(table)} rows with nothing in the time column {self.time!r}.")
        return table.dropna(subset=self.time).sort_values(self.time, kind="stable").reset_index(drop=True)

    def problem(self, features: pd.DataFrame, targets: pd.DataFrame) -> Problem:
        """For roles that have been `resolved`."""
        table = self.in_time_order(features.join(targets))
        features, targets = self.lagging.table(table) if self.lagging else (table[list(features)], table[list(targets)])
        problem = Problem(
            features=features.drop(columns=[name for name in (self.subject, self.weight) if name]),
            targets=targets,
            groups=None if self.groups is None else labels(features[self.groups]).to_numpy(),
            subjects=None if self.subject is None else labels(features[self.subject]).to_numpy(),
            weights=None if self.weight is None else self._weights(features[self.weight]),
            time=self.time,
        )
        return problem.checked()

    def least_delay(self, problem: Problem) -> int:
        """Rows of one time are not known to each other, and a path is known only once it has ended."""
        at_once = 1 if self.time is None else int(problem.features[self.time].value_counts().max())
        return at_once * max(self.ahead or [1])

    @staticmethod
    def _weights(column: pd.Series) -> np.ndarray:
        weights = column.to_numpy(dtype=float, na_value=np.nan) if kind_of(column) == "number" else np.full(1, np.nan)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError(f"The weights in {column.name!r} must be numbers from 0 up, with none missing.")
        return weights
