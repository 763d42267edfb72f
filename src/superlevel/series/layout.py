"""What is the same for all windows: the steps ahead, the seasons and how far back a window reaches."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from superlevel.preprocessing.timeline import spelt
from superlevel.series.columns import Columns
from superlevel.series.history import History
from superlevel.series.timeline import Timeline
from superlevel.support.arrays import Array

_LONGEST_SEASON = 1500  # a day of minutes. Windows span three seasons, so longer ones would cost too much
_LEAST_LENGTH = 128
_NEAR_SPAN = 1.15  # a history this much longer vouches for a shorter one
_LONGEST_FOUND_SEASON = 400
_SERIES_TO_FIND_SEASONS = 50
_CLEAR_SEASON = 0.85  # changes over a season are at most this share of the largest changes over a shorter time
_CHANCE = 3.5  # over the root of the number of values: the dips of pure noise are smaller than this


@dataclass
class Layout:
    """`length` is the number of slots in a window, up to and including its origin.

    The arrays have a number for each target. `floor` is 0 for one that has never been negative, and else -inf.
    `relative_change` and `change` stand in for the scale of a series that shows none of its own: they are a large
    change between steps as a share of a series' level, and a typical one in the target's units.

    `spans` are the usual lengths of history in the windows that trained and calibrated, in rising order.
    """

    columns: Columns
    timeline: Timeline
    steps: Array
    seasons: list[int]
    length: int
    floor: Array
    relative_change: Array
    change: Array
    spans: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, history: History, columns: Columns, timeline: Timeline, steps: Array) -> "Layout":
        rows = history.take(history.observed)
        longest = pd.Series(rows.slots).groupby(rows.series).agg(np.ptp).max() + 1
        seasons = [season for season in timeline.seasons if season <= min(longest / 1.5, _LONGEST_SEASON)]
        found = _found_season(history)
        if found and all(abs(found - max(round(found / season), 1) * season) > 1 for season in seasons):
            seasons = sorted([*seasons, found])
        values = pd.DataFrame(rows.values)
        changes = values.groupby(rows.series).diff().abs().groupby(rows.series).mean()
        changes, levels = changes.where(changes > 0), values.abs().groupby(rows.series).mean()
        return cls(
            columns=columns,
            timeline=timeline,
            steps=steps,
            seasons=seasons,
            length=max(_LEAST_LENGTH, 3 * max(seasons, default=0), 3 * int(steps[-1])),
            floor=np.where((rows.values < 0).any(0), -np.inf, 0.0),
            relative_change=(changes / levels).quantile(0.9).fillna(1e-3).to_numpy(),
            change=changes.median().fillna(1e-3).to_numpy(),
        )

    @property
    def horizon(self) -> int:
        return int(self.steps[-1])

    @property
    def path_names(self) -> list[str]:
        """A path holds the first target at every step, then the second, and so on."""
        return [f"{name}_in{step}" for name in self.columns.targets for step in self.steps]

    @property
    def kept_length(self) -> int:
        """The slots that a model remembers: enough for the window of the oldest forecast that is still under way."""
        return self.length + self.horizon

    @property
    def shown_length(self) -> int:
        """The slots of history in a fan chart."""
        return min(max(3 * self.horizon, 3 * max(self.seasons[:1], default=0), 24), self.length)

    def checked_spans(self, spans: Array) -> Array:
        """How much of histories of these lengths may be read: all, or as much as was checked in shorter ones.

        A forecast has a horizon more of history than the last window that could be checked. What was learnt from 18
        months may be far off for 24, and no calibration would show it.
        """
        checked = np.array([0, *self.spans])
        nearest = checked[np.searchsorted(checked, _NEAR_SPAN * spans, side="right") - 1]
        return np.where(nearest > 0, np.minimum(nearest, spans), spans)

    def steps_of(self, target: int) -> slice:
        """Where a target lies in a path."""
        return slice(target * len(self.steps), (target + 1) * len(self.steps))

    def times(self, ticks: Array) -> pd.Series:
        """As the training table wrote them."""
        return spelt(self.timeline.times(ticks), self.columns.spelling)

    def paths(self, history: History, origins: Array) -> Array:
        """(origins, targets * steps): what came true, with NaN where nothing is recorded."""
        return np.concatenate(list(history.around(origins, self.steps, history.values)), axis=1)


def _found_season(history: History) -> int | None:
    """A season that the calendar doesn't give, from the first target of the longest series.

    It is the shortest lag over which the series change clearly less than over some shorter lag. The last quarter
    of each series is left out, because it may calibrate.
    """
    counts = np.where(history.last_rows >= 0, history.counts[history.last_rows], 0)
    chosen = np.argsort(-counts, kind="stable")[: min(_SERIES_TO_FIND_SEASONS, np.count_nonzero(counts))]
    length = min(int(0.75 * np.median(counts[chosen])), 4 * _LONGEST_FOUND_SEASON)
    if length < 12:
        return None
    start = -length - int(counts[chosen[0]]) // 4
    values = history.around(history.last_rows[chosen], np.arange(start, start + length) + 1, history.values[:, :1])[0]
    sizes = []
    for lag in range(1, length // 3 + 1):
        changes = np.ma.masked_invalid(values[:, lag:] - values[:, :-lag])
        sizes.append(np.abs(changes - changes.mean(1)[:, None]).mean(1).filled(np.nan))
    relative = np.ma.masked_invalid(np.array(sizes) / (sizes[0] + 1e-300)).mean(1).filled(np.nan)
    clear = min(_CLEAR_SEASON, 1 - _CHANCE / np.sqrt(np.isfinite(values).sum() + 1))
    dips = (relative < clear * np.fmax.accumulate(relative))[:-1] & (relative[:-1] <= relative[1:])
    if not dips.any():
        return None
    # A season's multiples do about as well as it does, so a longer lag must do better to be chosen.
    return 1 + int(np.where(dips, (relative[:-1] + 0.02) * np.arange(1, len(relative)) ** 0.1, np.inf).argmin())
