"""Forecasts of each window from its own history: seasonal adjustment, exponential smoothing and a drift.

Nothing here is trained, so a forecast for a past time is as honest as one for the future. Arrays have a row for each
of n windows, and their last column is the time at which the forecast is made. NaN marks a value that is absent.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from superlevel.support.arrays import Array

_SMOOTHING_RATES = np.array([0.02, 0.08, 0.2, 0.4, 0.7, 1.0])
_CYCLE_DISCOUNT = 0.8  # each cycle counts this much of the next, because seasonal shapes change
_NOISE_MARGIN = 1.5  # with 1, a third of the harmonics of pure noise would be partly kept
_TINY = 1e-12


@dataclass
class Smoothed:
    """A history taken apart. The forecast is `level + seasonal + effect`, plus any share of the two drifts.

    `level`, `rate` and `seasonal_share` are (n,). `adjusted` is the (n, length) history less its season and effect,
    and `errors` are its one-step errors. The others are (n, steps).
    """

    level: Array
    seasonal: Array
    effect: Array
    long_drift: Array
    short_drift: Array
    rate: Array
    seasonal_share: Array
    adjusted: Array
    errors: Array

    @property
    def forecast(self) -> Array:
        """With half of the long drift, as in the Theta method (Assimakopoulos and Nikolopoulos 2000)."""
        return self.level[:, None] + self.seasonal + self.effect + 0.5 * self.long_drift


def smooth(history: Array, known: Array, steps: Array, seasons: list[int]) -> Smoothed:
    """`known` is (columns, n, length + the last step): the columns that are known in advance."""
    length = history.shape[1]
    ahead = length - 1 + steps
    effect = known_effect(history, known, seasons) if len(known) else np.zeros((len(history), ahead[-1] + 1))
    adjusted, seasonal = history - effect[:, :length], np.zeros((len(history), len(steps)))
    changes = discounted_mean(np.abs(np.diff(adjusted)), length)
    for season in seasons:
        shape = seasonal_shape(adjusted, season)
        adjusted = adjusted - shape[:, (np.arange(length) - length) % season]
        seasonal += shape[:, (steps - 1) % season]
    slope = _slope(adjusted, half_life=max(length / 3, steps[-1]))
    level, rate, errors = _exponential_smoothing(adjusted, 0.5 * slope)
    recent_slope = _slope(adjusted, half_life=max(steps[-1] / 3, 2))
    return Smoothed(
        level=level,
        seasonal=seasonal,
        effect=effect[:, ahead],
        long_drift=slope[:, None] * steps,
        short_drift=recent_slope[:, None] * steps[-1] * (1 - np.exp(-steps / steps[-1])),
        rate=rate,
        seasonal_share=1 - (discounted_mean(np.abs(np.diff(adjusted)), length) + _TINY) / (changes + _TINY),
        adjusted=adjusted,
        errors=errors,
    )


def discounts(length: int, half_life: float) -> Array:
    return 0.5 ** (np.arange(length)[::-1] / half_life)


def discounted_mean(values: Array, half_life: float) -> Array:
    """Along the last axis, of the values that are present. It is 0 where none is."""
    present, weights = ~np.isnan(values), discounts(values.shape[-1], half_life)
    return np.where(present, values, 0) @ weights / (present @ weights + 1e-300)


def carried_forward(values: Array) -> Array:
    """Each gap takes the last value before it, and the times before the start take the first value."""
    present = ~np.isnan(values)
    if present.all():
        return values
    places = np.where(present, np.arange(values.shape[-1]), present.argmax(-1)[..., None])
    return np.take_along_axis(values, np.maximum.accumulate(places, axis=-1), axis=-1)


def seasonal_shape(history: Array, season: int) -> Array:
    """(n, season), starting at the first step ahead.

    The shape comes from the changes between steps, so no trend disturbs it. Each harmonic is shrunk by the share of
    it that noise explains. A series without this season thus gets a flat shape.
    """
    changes = by_cycle(np.diff(history), season)
    present = ~np.isnan(changes)
    cycle_weights = _CYCLE_DISCOUNT ** np.arange(changes.shape[1])[::-1, None]
    weights = present * cycle_weights
    weights /= weights.sum(1, keepdims=True) + _TINY
    changes = np.where(present, changes, 0)
    mean = (weights * changes).sum(1)
    # A phase that was seen once has no residual, so the others speak for its noise.
    own_weight = (weights**2).sum(1)
    correction = own_weight.sum(1) / ((own_weight * (1 - own_weight)).sum(1) + _TINY)
    noise = (np.abs(np.fft.rfft(weights * (changes - mean[:, None]))[..., 1:]) ** 2).sum(1) * correction[:, None]
    noise = uniform_filter1d(noise, 3, axis=1, mode="nearest")
    harmonics = np.fft.rfft(mean)
    power = np.abs(harmonics[:, 1:]) ** 2 + _TINY**2
    kept = np.maximum(1 - _NOISE_MARGIN * noise / power, 0)
    repeated = (present.sum(1) > 1).mean(1, keepdims=True) >= 0.5
    harmonics[:, 0], harmonics[:, 1:] = 0, harmonics[:, 1:] * kept * repeated
    shape = np.cumsum(np.fft.irfft(harmonics, season), axis=1)
    return shape - shape.mean(1, keepdims=True)


def known_effect(history: Array, known: Array, seasons: list[int]) -> Array:
    """(n, length + the last step): a ridge regression on the known columns, within each window.

    It relates changes to changes, over one season where there is one, so that level and season do not mislead it.
    """
    length = history.shape[1]
    lag = seasons[0] if seasons else 1
    known = np.nan_to_num(carried_forward(known)).transpose(1, 0, 2)
    known = known - known[..., :length].mean(-1, keepdims=True)
    y = history[:, lag:] - history[:, :-lag]
    present = ~np.isnan(y)
    y = np.where(present, y - discounted_mean(y, np.inf)[:, None], 0)
    x = (known[..., lag:length] - known[..., : length - lag]) * present[:, None]
    size = np.sqrt((x**2).sum(-1, keepdims=True)) + _TINY
    x /= size
    count = np.maximum(present.sum(1), 1)[:, None, None]
    gram, moment, identity = x @ x.mT, x @ y[..., None], np.eye(x.shape[1])
    slopes = np.linalg.solve(gram + identity * (x.shape[1] / count), moment)
    # Each slope is then shrunk by the share of it that noise explains.
    noise = ((y[:, None] - slopes.mT @ x) ** 2).sum(-1, keepdims=True) / count
    slopes = np.linalg.solve(gram + identity * (1e-3 + 2 * noise / (slopes**2 + _TINY**2)), moment)
    return ((slopes / size * (size > 1e-6)).mT @ known)[:, 0]


def by_cycle(values: Array, season: int) -> Array:
    """(n, cycles, season). The last cycle ends with the last value."""
    padded = np.pad(values, ((0, 0), (-values.shape[1] % season, 0)), constant_values=np.nan)
    return padded.reshape(len(values), -1, season)


def _slope(values: Array, half_life: float) -> Array:
    """Of the discounted least-squares line."""
    present, weights = ~np.isnan(values), discounts(values.shape[1], half_life)
    times = np.arange(1.0 - values.shape[1], 1)
    powers = np.column_stack([weights, weights * times, weights * times**2])
    mass, first, second = (present @ powers).T
    total, product = (np.where(present, values, 0) @ powers[:, :2]).T
    return (mass * product - first * total) / (mass * second - first**2 + 1e-6 * mass**2 + 1e-300)


def _exponential_smoothing(values: Array, drift: Array) -> tuple[Array, Array, Array]:
    """The last level, the smoothing rate and the one-step errors. Each rate counts by its likelihood."""
    from scipy.signal import lfilter  # a slow import, which every command would otherwise wait for

    length = values.shape[1]
    present = ~np.isnan(values)
    values = values - drift[:, None] * np.arange(1 - length, 1)
    filled, judged = np.where(present, values, 0), present[:, 1:] & (np.cumsum(present, axis=1)[:, :-1] > 0)
    weights = discounts(length - 1, length / 3)
    levels = np.empty((len(_SMOOTHING_RATES), *values.shape))
    for level, rate in zip(levels, _SMOOTHING_RATES, strict=True):
        if rate == 1:
            level[:] = np.nan_to_num(carried_forward(values))
        else:  # dividing by the weight so far needs no starting level, and skips gaps
            level[:] = lfilter([1], [1, rate - 1], filled) / (lfilter([1], [1, rate - 1], present) + 1e-300)
    errors = (filled[:, 1:] - levels[..., :-1]) * judged
    loss = np.log(np.abs(errors) @ weights + _TINY)
    shares = np.exp(-0.5 * (judged @ weights) * (loss - loss.min(0)))
    shares /= shares.sum(0)
    blended = np.where(judged, np.einsum("rn,rnt->nt", shares, errors), np.nan)
    return (shares * levels[..., -1]).sum(0), _SMOOTHING_RATES @ shares, blended
