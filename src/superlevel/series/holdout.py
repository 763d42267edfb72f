"""Which windows train and which calibrate. That decides what the guarantee rests on."""

from dataclasses import dataclass

import numpy as np

from superlevel.calibration.ranks import rows_needed
from superlevel.errors import InputError
from superlevel.series.anchor import Fold
from superlevel.series.history import History
from superlevel.series.layout import Layout
from superlevel.series.windows import FEWEST_VALUES
from superlevel.support.arrays import Array

_HELD_OUT_TIMES = 0.22
_HELD_OUT_SERIES = 0.5
_LATEST_TO_TRAIN, _LATEST_TO_CALIBRATE = 8, 3  # windows of each series, where series are held out
_SPAN_LEVELS = np.linspace(0.02, 0.98, 33)  # a length that under 2% of the windows have is hardly checked
_MOST_BORROWING = 0.25  # the share of the windows that may be too short for a scale of their own
_FEWEST_TRAINING_WINDOWS = 150
_FEWEST_HELD_OUT_PATHS = 30
_FEWEST_PATHS_TO_LEARN = 12
_MOST_WINDOWS = 12_000  # for training. More gain under 1% on the benchmark's series
_MOST_CELLS = 150_000  # windows times steps, which bounds time and memory at long horizons
_MOST_HELD_OUT = 4_000
_MOST_PRETRAINED = 500  # held-out windows, when each costs a pass through a large network
_PRETRAINED_FOR_A_PATH = 2  # more windows than this mostly repeat each other


@dataclass
class Holdout:
    """Origin rows, in time order. `basis` says what was held out: the latest "time", whole "series", or "nothing".

    With too little history to hold anything out, the training windows calibrate too, each from outside its fold.
    """

    basis: str
    train: Array
    held: Array


def usable_origins(layout: Layout, history: History, rows: Array) -> Array:
    """Those of `rows` that have every target, and after which at least half of the path is recorded.

    The rest of such a path must be drawn before it is scored, or the threshold would be one for half a path.
    """
    rows = rows[~np.isnan(history.values[rows]).any(1)]
    shown = np.zeros((len(rows), history.values.shape[1]))
    for step in layout.steps:
        shown += ~np.isnan(history.around(rows, step[None], history.values)[..., 0].T)
    return rows[2 * shown.min(1) >= len(layout.steps)]


def independent_paths(history: History, origins: Array, horizon: int) -> float:
    """What these windows are worth: those of one series that are less than a horizon apart share their errors."""
    codes = np.sort(history.codes[origins])
    return float(np.minimum(np.diff(codes), horizon).sum() / horizon + 1) if len(codes) else 0.0


def hold_out(layout: Layout, history: History, tau: float, seed: int, pretrained: bool) -> Holdout:
    rng, horizon = np.random.default_rng(seed), layout.horizon
    origins = _candidates(layout, history, rows_needed(tau))
    slots, series = history.slots[origins], history.series[origins]
    most = min(_MOST_WINDOWS, max(_MOST_CELLS // len(layout.steps), 1000))
    most_held = min(_MOST_PRETRAINED if pretrained else _MOST_HELD_OUT, most)

    def chosen(kept: Array, count: int) -> Array:
        rows = rng.permutation(origins[kept])[: max(count, 4 * rows_needed(tau))]
        return rows[np.lexsort((history.series[rows], history.slots[rows]))]

    start = np.quantile(slots, 1 - _HELD_OUT_TIMES, method="higher")
    train, held = slots + horizon <= start, slots >= start
    paths, fewest = independent_paths(history, origins[held], horizon), max(_FEWEST_HELD_OUT_PATHS, rows_needed(tau))
    # In series of under two seasons, only the latest windows show what the season before is worth.
    seasoned = np.median(history.counts[origins[held]]) >= 1.5 * max(layout.seasons[:1], default=0)
    if seasoned and paths >= fewest and train.sum() >= max(len(origins) / 2, _FEWEST_TRAINING_WINDOWS):
        count = min(most_held, round(_PRETRAINED_FOR_A_PATH * paths)) if pretrained else most_held
        return Holdout("time", chosen(train, most), chosen(held, count))

    names = rng.permutation(np.unique(series))
    held_names = names[: int(_HELD_OUT_SERIES * len(names))]
    held = np.isin(series, held_names)
    # A series' latest windows are the most like its forecast. With all of theirs, long series would drown short ones.
    age = history.ends[series] - horizon - slots
    train = ~held & (age < _LATEST_TO_TRAIN)
    if len(held_names) >= fewest and train.sum() >= _FEWEST_TRAINING_WINDOWS:
        return Holdout("series", chosen(train, most), chosen(held & (age < _LATEST_TO_CALIBRATE), most_held))

    every = chosen(np.ones(len(origins), bool), most_held)
    return Holdout("nothing", every, every)


def usual_spans(layout: Layout, history: History, holdout: Holdout) -> list[int]:
    """The lengths of history that many windows have. None if nothing is learnt: smoothing only gains from more.

    The shortest windows borrow their scale. If many do, so must the forecasts: a threshold for that scale says nothing
    about a series' own.
    """
    origins, observed = np.r_[holdout.train, holdout.held], history.take(history.observed)
    starts = observed.slots[np.searchsorted(observed.series, history.series[origins])]
    spans = np.minimum(history.slots[origins] - starts + 1, layout.length)
    if np.mean(spans < FEWEST_VALUES) > _MOST_BORROWING:
        spans = np.minimum(spans, FEWEST_VALUES - 1)
    elif not folds_of(history, holdout.train, layout.horizon):
        return []
    return np.unique(np.quantile(spans, _SPAN_LEVELS, method="lower")).tolist()


def folds_of(history: History, origins: Array, horizon: int) -> list[Fold]:
    """Three folds of windows whose paths do not overlap those of the other folds. None if there are too few paths."""
    if independent_paths(history, origins, horizon) < _FEWEST_PATHS_TO_LEARN:
        return []
    slots, (names, series) = history.slots[origins], np.unique(history.series[origins], return_inverse=True)
    span = np.ptp(np.quantile(slots, [0.1, 0.9])) / horizon
    if span < 6 and len(names) >= 3:
        numbers = series % 3
        return [(np.flatnonzero(numbers != k), np.flatnonzero(numbers == k)) for k in range(3)]
    # Where time allows, each fold gets two stretches, so that no fit misses a whole season of the year.
    n_blocks = 6 if span > 40 else 3
    numbers = np.searchsorted(np.quantile(slots, np.arange(1, n_blocks) / n_blocks), slots, side="right") % 3
    folds = []
    for held in (np.flatnonzero(numbers == k) for k in np.unique(numbers)):
        times = np.unique(slots[held])
        overlapping = np.searchsorted(times, slots + horizon) > np.searchsorted(times, slots - horizon, side="right")
        folds.append((np.flatnonzero(~overlapping), held))
    return folds if all(len(seen) for seen, _ in folds) else []


def _candidates(layout: Layout, history: History, needed: int) -> Array:
    """The origins of whole paths after some history. A short series makes do with less of either."""
    origins = usable_origins(layout, history, np.flatnonzero(history.counts >= 2))
    whole = history.slots[origins] + layout.horizon <= history.ends[history.series[origins]]
    counts = history.counts[origins]
    seasoned = counts >= min(2 * max(layout.seasons[:1], default=FEWEST_VALUES), np.quantile(np.r_[counts, 0], 0.25))
    for kept in (whole & seasoned & (counts >= FEWEST_VALUES), whole, counts >= FEWEST_VALUES):
        if kept.sum() >= 2 * needed:
            return origins[kept]
    if len(origins) < needed:
        raise InputError(
            f"The history holds {len(origins)} times from which a forecast {layout.horizon} steps ahead can be "
            f"checked, and this level needs {needed}. Bring more rows or more series, look less far, or lower tau."
        )
    return origins
