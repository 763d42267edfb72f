"""A window is a series as it stood at one time, its origin. Each is described in its own level, scale and season.

No input has a unit, and none is a date. So one model serves series of any size, and there is no trend to extend.
"""

from dataclasses import dataclass, fields

import numpy as np

from superlevel.series.history import History
from superlevel.series.layout import Layout
from superlevel.series.smoothing import Smoothed, by_cycle, carried_forward, discounted_mean, discounts, smooth
from superlevel.support.arrays import Array, batches
from superlevel.support.threads import in_threads

FEWEST_VALUES = 4  # a window with fewer says too little of its scale
N_COMMON_INPUTS = 14  # the first scale inputs, which every layout has: the step, its scale and its volatility
_LAGS = np.array([0, 1, 2, 3, 5, 8, 12])
_OTHERS_LENGTH = 32
_CYCLES = 14
_PRIOR_CYCLES = 2.0  # the usual size of the errors counts as so many cycles
_LEAST_RATE = 0.3  # errors are taken to grow with the step at least as they do at this smoothing rate
_LARGEST_INPUT = 20.0  # so that one wild value can't steer a regression
_LARGEST_LOG_RISE = 1.5  # a trend in logs stops this far above the window's highest value
_VALUES_IN_CACHE = 2**17


@dataclass
class Windows:
    """One target in n windows. `center` and `scale` are (n, steps): a forecast and its error, in own units.

    `center_inputs` and `scale_inputs` are (n, steps, inputs), for the regressions that correct the two. `age` and
    `slope` are (n, 1): the slots since the last value, and the size of the trend in each slot.
    """

    center: Array
    scale: Array
    center_inputs: Array
    scale_inputs: Array
    age: Array
    slope: Array

    def widened(self, scale: Array, steps: Array) -> Array:
        """For a stale window, whose forecast reaches further than its step says.

        Its noise grows as a random walk's does, and it may miss the whole trend.
        """
        return np.hypot(scale * np.sqrt(1 + self.age / steps), self.slope * (self.age + steps))

    def take(self, rows: Array) -> "Windows":
        return Windows(*(getattr(self, field.name)[rows] for field in fields(self)))


def windows_of(layout: Layout, history: History, origins: Array, target: int) -> Windows:
    """From these rows of `history`. Of later rows, only the known columns are read."""
    size = max(_VALUES_IN_CACHE // layout.length, 1)
    parts = in_threads(lambda some: _described(layout, history, origins[some], target), batches(len(origins), size))
    return Windows(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Windows)))


def past_of(layout: Layout, history: History, origins: Array, target: int) -> tuple[Array, Array]:
    """The target's (n, length) values, and the (inputs, n, length + horizon) known columns."""
    values = history.around(origins, np.arange(1 - layout.length, 1), history.values[:, target : target + 1])[0]
    moves = np.arange(1 - layout.length, layout.horizon + 1)
    known = history.around(origins, moves, history.covariates[:, : layout.columns.known_width])
    present = ~np.isnan(values)
    start, end = present.argmax(1), layout.length - present[:, ::-1].argmax(1)
    read = layout.checked_spans(end - start)
    unread = np.arange(len(moves)) < np.where(read < end - start, end - read, 0)[:, None]
    values[unread[:, : layout.length]], known[:, unread] = np.nan, np.nan
    return values, known


def _described(layout: Layout, history: History, origins: Array, target: int) -> Windows:
    steps, seasons, length = layout.steps, layout.seasons, layout.length
    values, known = past_of(layout, history, origins, target)
    known = np.nan_to_num(carried_forward(known))
    smoothed = smooth(values, known, steps, seasons)
    unit = _unit(layout, values, smoothed, target)[:, None]
    center, scale = smoothed.forecast, unit * _growth(smoothed.rate, steps)

    # A positive series may have a season, trend and noise that grow with its level. Both readings count half.
    shift, log_stretch = np.zeros_like(center), np.zeros_like(center)
    if (positive := ~(values <= 0).any(1) & ~np.isnan(values).all(1)).any():
        logs = np.log(values[positive])
        in_logs = smooth(logs, known[:, positive], steps, seasons)
        forecast = np.exp(np.minimum(in_logs.forecast, np.nanmax(logs, axis=1, keepdims=True) + _LARGEST_LOG_RISE))
        level = discounted_mean(np.abs(smoothed.errors[positive]), length / 4) + 1e-9 * unit[positive, 0]
        ratio = (
            discounted_mean(np.abs(in_logs.errors), length / 4)[:, None] * forecast + 1e-9 * unit[positive]
        ) / level[:, None]
        growth = _growth(in_logs.rate, steps) / _growth(smoothed.rate[positive], steps)
        shift[positive], log_stretch[positive] = (
            (forecast - center[positive]) / 2,
            np.log(ratio * growth).clip(-2, 2) / 2,
        )
    past_growth = [_past_growth(smoothed, steps, half_life) for half_life in (length / 2, max(layout.horizon, 4))]
    surprise = [np.log(growth * unit / scale) for growth in past_growth]
    center, scale = center + shift, scale * np.exp(log_stretch + surprise[0] / 3)

    moves = [move / scale for move in (shift, *_other_forecasts(layout, values, smoothed, center))]
    center_inputs = [*moves, *_known_inputs(layout, known), *_other_inputs(layout, history, origins, target)]
    center_inputs += list(
        (carried_forward(smoothed.adjusted)[:, -1 - _LAGS] - smoothed.level[:, None]).T[..., None] / unit
    )
    for season in seasons:
        angle = 2 * np.pi * ((history.slots[origins, None] + steps) % season) / season
        center_inputs += [np.sin(angle), np.cos(angle)]
    scale_inputs = [np.log(steps / layout.horizon), log_stretch, np.log(scale / unit), *surprise]
    scale_inputs += [*_volatility(layout, values, smoothed, unit), *(np.log1p(np.abs(move)) for move in moves[:9])]
    scale_inputs += [_seasonal_surprise(smoothed, steps, season, unit * past_growth[0]) for season in seasons[:1]]
    scale_inputs += list(known[..., length - 1 + steps])

    age = (~np.isnan(values[:, ::-1])).argmax(1)[:, None]
    slope = np.maximum(np.abs(smoothed.long_drift[:, :1]), np.abs(smoothed.short_drift[:, :1])) / steps[0]
    center = np.where(np.isnan(values).all(1, keepdims=True), np.nan, center)
    inputs = _stacked(center_inputs, center.shape), _stacked(scale_inputs, center.shape)
    return Windows(center, scale, *inputs, age, slope)


def _unit(layout: Layout, values: Array, smoothed: Smoothed, target: int) -> Array:
    """The size of the recent one-step errors. A window that shows too few borrows that of the training series."""
    count, level = (~np.isnan(values)).sum(1), discounted_mean(np.abs(values), layout.length / 8)
    own = discounted_mean(np.abs(smoothed.errors), layout.length / 4) * (1 + 1 / np.maximum(count - 1, 1))
    borrowed = np.where(level > 0, layout.relative_change[target] * level, layout.change[target])
    borrowed = borrowed * np.where(count < FEWEST_VALUES, 2, FEWEST_VALUES / np.maximum(count, 1))
    return np.where((count < FEWEST_VALUES) | (own <= 1e-11 * level), np.maximum(own, borrowed), own)


def _growth(rate: Array, steps: Array) -> Array:
    """How the errors of exponential smoothing grow with the step."""
    return np.sqrt(1 + (steps - 1) * np.maximum(rate, _LEAST_RATE)[:, None] ** 2)


def _past_growth(smoothed: Smoothed, steps: Array, half_life: float) -> Array:
    """(n, steps): how the errors did grow with the step inside each window. A few lags are measured."""
    levels = smoothed.adjusted[:, 1:] - smoothed.errors
    lags = np.unique(np.geomspace(1, steps[-1], 4).round().astype(int))
    first = discounted_mean(np.abs(smoothed.errors), half_life)
    usual = discounted_mean(np.abs(smoothed.errors), levels.shape[1] / 4)
    log_sizes = []
    for lag in lags:
        size = discounted_mean(np.abs(smoothed.adjusted[:, lag:] - levels[:, : levels.shape[1] + 1 - lag]), half_life)
        size = np.where(size > 0, size, first * np.sqrt(lag))
        log_sizes.append(np.log(np.divide(size, usual, out=np.ones(len(size)), where=usual > 0).clip(0.1, 2 * lag + 2)))
    weights = np.array([np.interp(np.log(steps), np.log(lags), row) for row in np.eye(len(lags))])
    return np.exp(np.column_stack(log_sizes) @ weights)


def _seasonal_surprise(smoothed: Smoothed, steps: Array, season: int, usual: Array) -> Array:
    """(n, steps): the log size of the errors from this time of earlier cycles, over the `usual` size.

    A forecast that is made each morning may err more than one made at night, and users tend to keep to one time.
    """
    levels = smoothed.adjusted[:, 1:] - smoothed.errors
    origins = levels.shape[1] - season * (np.arange(_CYCLES, 0, -1) + (steps[:, None] - 1) // season)
    sizes = np.abs(smoothed.adjusted[:, origins.clip(0) + steps[:, None]] - levels[:, origins.clip(0)])
    weights = (~np.isnan(sizes) & (origins >= 0)) * discounts(_CYCLES, _CYCLES / 2)
    total = (weights * np.nan_to_num(sizes)).sum(-1) / usual
    return np.log((total + _PRIOR_CYCLES) / (weights.sum(-1) + _PRIOR_CYCLES))


def _other_forecasts(layout: Layout, values: Array, smoothed: Smoothed, center: Array) -> list[Array]:
    """Moves by which other plain methods would differ: more or less drift, season or memory."""
    level = smoothed.level[:, None]
    adjusted = carried_forward(smoothed.adjusted) - level
    moves = [smoothed.long_drift, smoothed.short_drift, smoothed.seasonal, smoothed.effect]
    moves += [adjusted[:, -1:], carried_forward(values)[:, -1:] - center]
    moves += [discounted_mean(adjusted, half_life)[:, None] for half_life in (layout.horizon, layout.length / 4)]
    for season in layout.seasons:
        before = layout.length - 1 + seasons_back(layout.steps, season)
        moves += [values[:, before] - center, adjusted[:, before], adjusted[:, before] - adjusted[:, before - season]]
        moves += [adjusted[:, [-1 - season]]]
    return moves


def seasons_back(steps: Array, season: int) -> Array:
    """For each step, the latest move into the past that falls on the same time of the season."""
    return (steps - 1) % season + 1 - season


def _known_inputs(layout: Layout, known: Array) -> list[Array]:
    """Each known input at the time being forecast, and its change since the origin, the step and the seasons before."""
    origin, steps = layout.length - 1, layout.steps
    earlier = [0 * steps, steps - 1, *(seasons_back(steps, season) for season in layout.seasons)]
    then, spread = known[..., origin + steps], known[..., : layout.length].std(-1, keepdims=True) + 0.1
    return [*then, *(change for moves in earlier for change in (then - known[..., origin + moves]) / spread)]


def _other_inputs(layout: Layout, history: History, origins: Array, target: int) -> list[Array]:
    """The other columns and targets at the origin: against their recent mean, and against the step before."""
    moves = np.arange(1 - min(_OTHERS_LENGTH, max(layout.spans, default=layout.length)), 1)
    covariates = history.around(origins, moves, history.covariates[:, layout.columns.known_width :])
    targets = history.around(origins, moves, history.values) if history.values.shape[1] > 1 else covariates[:0]
    others = carried_forward(np.concatenate([covariates, targets[:target], targets[target + 1 :]]))
    spread = others.std(-1, keepdims=True) + 1e-9 * np.abs(others[..., -1:]) + 1e-300
    last = others[..., -1:]
    is_label = [one.levels is not None for one in layout.columns.others for _ in range(one.width)]
    labels = last[: len(is_label)][np.array(is_label, bool)]
    return [*((last - others.mean(-1, keepdims=True)) / spread), *((last - others[..., -2:-1]) / spread), *labels]


def _volatility(layout: Layout, values: Array, smoothed: Smoothed, unit: Array) -> list[Array]:
    """What says whether the coming errors will be larger or smaller than the recent ones."""
    errors, length = np.abs(smoothed.errors) / unit, layout.length
    sizes = [discounted_mean(errors, half_life) for half_life in (2, 8, length)]
    sizes.append(np.sqrt(discounted_mean(errors**2, length / 4)))
    of_window = [np.log(size + 0.05) for size in sizes]
    of_window.append(np.log(unit[:, 0] / (discounted_mean(np.abs(values), length / 8) + unit[:, 0])).clip(-6))
    of_window.append(np.log(np.maximum((~np.isnan(values)).sum(1), 1)))
    of_window += [smoothed.rate, smoothed.seasonal_share.clip(0, 1), discounted_mean(values == 0, length / 4)]
    inputs = [column[:, None] for column in of_window]
    for season in layout.seasons[:1]:
        by_phase = discounted_mean(by_cycle(errors, season).mT, half_life=6)
        inputs.append(np.log(by_phase + 0.3)[:, (layout.steps - 1) % season])
    return inputs


def _stacked(inputs: list[Array], shape: tuple[int, ...]) -> Array:
    stacked = np.empty((*shape, len(inputs)), np.float32)
    for place, column in enumerate(inputs):
        stacked[..., place] = np.clip(column, -_LARGEST_INPUT, _LARGEST_INPUT)
    return np.nan_to_num(stacked, copy=False)
