"""From a raw series to a table: at each time, what was known then, and the values some steps ahead."""

import io
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.preprocessing.timeline import Grid
from superlevel.support.arrays import Array
from superlevel.tables.cells import TEXT, kind_of, labels

_RECENT_LAGS = (0, 1, 2, 3, 5, 8)
_LONGEST_LAG = 0.2  # of the series' length
_REPEATED_SHARE = 0.05  # more repeated times than this are no accident
_SLOT, _KEY = " slot", " series"  # a file's names are trimmed, so these can't clash


@dataclass
class Lagging:
    """`series` names the column that tells several series apart.

    `tail` holds the latest raw rows as Parquet, from which later rows get their lags.
    """

    time: str
    series: str | None
    targets: list[str]
    ahead: list[int]
    lags: list[int]
    grid: Grid
    tail: Array

    @classmethod
    def fit(cls, table: pd.DataFrame, time: str, series: str | None, targets: list[str], ahead: list[int]) -> "Lagging":
        """From the times alone."""
        grid = Grid.of(table[time])
        slots = grid.slots(table[time])
        series = series or series_column(table.drop(columns=[time, *targets]), slots, time)
        lags = set(_RECENT_LAGS)
        for season in grid.seasons:  # the same time one season before each target, and before now
            lags |= {season, *(-step % season for step in ahead)}
        longest = max(_LONGEST_LAG * (slots.max() - slots.min()), 1)
        lagging = cls(
            time=time,
            series=series,
            targets=targets,
            ahead=sorted(set(ahead)),
            lags=sorted(lag for lag in lags if lag <= longest),
            grid=grid,
            tail=np.zeros(0, np.uint8),
        )
        return lagging.after(lagging.placed(table))

    def placed(self, table: pd.DataFrame) -> pd.DataFrame:
        """With each row's slot and series beside it."""
        keys = "" if self.series is None else labels(table[self.series]).to_numpy()
        return table.assign(**{_SLOT: self.grid.slots(table[self.time]), _KEY: keys}).astype({_KEY: TEXT})

    @property
    def raw_columns(self) -> list[str]:
        return [name for name in self.remembered() if name not in (_SLOT, _KEY)]

    def remembered(self) -> pd.DataFrame:
        return pd.read_parquet(io.BytesIO(self.tail.tobytes()))

    def after(self, placed: pd.DataFrame) -> "Lagging":
        """Remembering the end of these rows, and of each series."""
        placed = _tidied(placed)
        recent = placed[_SLOT] >= placed[_SLOT].max() - max(self.lags) - max(self.ahead)
        kept = recent | ~placed[~recent].duplicated(_KEY, keep="last").reindex(placed.index, fill_value=True)
        return replace(self, tail=np.frombuffer(placed[kept].to_parquet(index=False), np.uint8))

    def table(self, raw: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Features and targets to learn from, in time order: the rows whose whole path is known."""
        placed = self.placed(raw)
        self._name_faults(placed)
        placed = _tidied(placed)
        features, targets = self._features(placed, placed), self._paths(placed)
        whole = targets.notna().all(axis=1)
        if not whole.any():
            raise InputError(f"No row has its values {self.ahead} steps ahead. Bring more rows, or look less far.")
        return features[whole].reset_index(drop=True), targets[whole].reset_index(drop=True)

    def features_of(self, raw: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """For forecasts from each of these rows, in their order, and the paths as far as the rows show them."""
        placed, remembered = self.placed(raw), self.remembered()
        history = _tidied(pd.concat([remembered, placed], ignore_index=True))
        last = placed[_SLOT].max()
        if not history[_SLOT].between(last - max(self.lags), last - 1).any():
            warn(f"The rows before the last are missing. Give the latest {max(self.lags) + 1} steps of each series.")
        return self._features(placed, history), self._paths(placed, history)

    def continued(self, raw: pd.DataFrame) -> tuple["Lagging", pd.DataFrame, pd.DataFrame]:
        """After these further raw rows: the lagging, and the features and targets of the paths that have ended."""
        placed, remembered = self.placed(raw), self.remembered()
        last = remembered[_SLOT].max()
        both = pd.concat([remembered, placed], ignore_index=True)
        known = pd.MultiIndex.from_frame(placed[[_KEY, _SLOT]]).isin(
            pd.MultiIndex.from_frame(remembered[[_KEY, _SLOT]])
        )
        if (old := known | (placed[_SLOT] < last)).any():
            raise InputError(
                f"The row at {placed[self.time][old].iloc[0]} was given twice or is out of order: the model knows the "
                f"series up to {remembered[self.time].max()}. Give only later rows. The model is unchanged."
            )
        self._name_faults(both[both[_SLOT] >= last])
        both = _tidied(both)
        due = both[(both[_SLOT] > last - max(self.ahead)) & (both[_SLOT] <= both[_SLOT].max() - max(self.ahead))]
        return self.after(both[list(remembered)]), self._features(due, both), self._paths(due, both)

    def _features(self, rows: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
        """A lag that falls in a gap takes the last value before it, and one before the start takes the first."""
        made: dict[str, Array] = {}
        for name in self.targets:
            columns = np.full((len(self.lags), len(rows)), np.nan)
            known = dict(iter(history[np.isfinite(history[name])].groupby(_KEY)))
            for key, places in rows.groupby(_KEY).indices.items():
                if key in known:
                    slots, now = known[key][_SLOT].to_numpy(), rows[_SLOT].to_numpy()[places]
                    latest = np.searchsorted(slots, now - np.array(self.lags)[:, None], side="right") - 1
                    values = known[key][name].to_numpy(dtype=float)[np.maximum(latest, 0)]
                    columns[:, places] = np.where(now >= slots[0], values, np.nan)
            made |= {f"{name}_lag{lag}": column for lag, column in zip(self.lags, columns, strict=True)}
        for season in self.grid.seasons:
            angle = 2 * np.pi * (rows[_SLOT].to_numpy() % season) / season
            for k in (1, 2):
                made |= {f"sin{k}_of_{season}": np.sin(k * angle), f"cos{k}_of_{season}": np.cos(k * angle)}
        own = rows.drop(columns=[*self.targets, _SLOT, _KEY]).reset_index(drop=True)
        if clash := [name for name in made if name in own]:
            raise InputError(f"`ahead` makes a column {clash[0]!r}, and the table has one. Rename or drop it.")
        return pd.concat([own, pd.DataFrame(made).round(12)], axis=1)

    def _paths(self, rows: pd.DataFrame, history: pd.DataFrame | None = None) -> pd.DataFrame:
        values = (rows if history is None else history).set_index([_KEY, _SLOT])[self.targets].astype(float)
        ahead = {
            step: values.reindex(pd.MultiIndex.from_arrays([rows[_KEY], rows[_SLOT] + step])) for step in self.ahead
        }
        return pd.DataFrame(
            {f"{name}_in{step}": ahead[step][name].to_numpy() for name in self.targets for step in ahead}
        )

    def _name_faults(self, placed: pd.DataFrame) -> None:
        differing = placed.drop_duplicates().duplicated([_KEY, _SLOT])
        if differing.any():
            warn(
                f"{differing.sum()} rows repeat a time, first at {placed.loc[differing.idxmax(), self.time]}, as when "
                "clocks go back. The last of each was kept. Times with a zone, or in UTC, avoid this."
            )
        placed = _tidied(placed)
        missing = (placed.groupby(_KEY)[_SLOT].diff() - 1).fillna(0)
        if missing.any():
            warn(
                f"The series lacks {missing.sum():.0f} steps, first before {placed[self.time][missing > 0].iloc[0]}. "
                "Lags there take the last known value, and paths that end there are left out."
            )


def _tidied(placed: pd.DataFrame) -> pd.DataFrame:
    """In time order, with one row for each time and series."""
    return placed.drop_duplicates([_KEY, _SLOT], keep="last").sort_values([_SLOT, _KEY]).reset_index(drop=True)


def series_column(others: pd.DataFrame, slots: Array, time: str) -> str | None:
    """Where most times come several times over, the column with the fewest labels that tells their rows apart."""
    rows = others.assign(**{_SLOT: slots}).drop_duplicates()
    if rows[_SLOT].duplicated().mean() <= _REPEATED_SHARE and (len(others.columns) or len(rows) > 0.6 * len(slots)):
        return None
    most = 2 * rows[_SLOT].value_counts().max()
    for name in sorted(others, key=lambda name: (kind_of(others[name]) == "number", others[name].nunique())):
        if 1 < others[name].nunique() <= most and rows.duplicated([name, _SLOT]).mean() <= _REPEATED_SHARE:
            return str(name)
    raise InputError(
        f"Many rows share a time in {time!r}. If the table holds several series, name the columns that tell them "
        "apart, as in series:shop or series:[store,item]. Otherwise sum or average the rows of each time first."
    )
