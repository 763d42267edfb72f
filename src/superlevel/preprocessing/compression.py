"""Compressing a target's long tail, so that the network has a simpler distribution to learn."""

import math
from dataclasses import dataclass

import numpy as np
from numba import types
from scipy.stats import differential_entropy

from superlevel.preprocessing.monotone import MonotoneMap
from superlevel.support.arrays import Array
from superlevel.support.compiled import compiled, filled, given, quick_exp, quick_log

_MOST_ROWS = 4000
_MOST_COLUMNS = 200
_KNEES = (0.03, 0.1, 0.3, 1.0, 3.0)  # where the map turns from linear to logarithmic, in interquartile ranges
_MIDDLE_COST = 0.05  # nats a row. A knee inside the regions curves the Jacobian, which the frontier takes as linear
_AS_GOOD = 0.02  # nats a row
_GAIN_BY_CHANCE = 3.0  # nats over all rows
_MILD_SKEW = 0.3  # nats a row. The mixture's components can learn so much skew by themselves
_LEAST_REAL_SHARE = 0.2  # of a map's gain. Skewed errors that are only added to the centre give about 0.1


@dataclass
class AsinhMap:
    """z = (asinh((y - origin) / knee) - mean) / spread. It has `MonotoneMap`'s methods."""

    origin: float
    knee: float
    mean: float
    spread: float

    @classmethod
    def fit(cls, column: Array, origin: float, knee: float) -> "AsinhMap":
        transformed = np.arcsinh((column - origin) / knee)
        return cls(
            origin=float(origin), knee=float(knee), mean=float(transformed.mean()), spread=float(transformed.std())
        )

    @property
    def is_affine(self) -> bool:
        return False

    def forward(self, values: Array) -> Array:
        return (np.arcsinh((values - self.origin) / self.knee) - self.mean) / self.spread

    def inverse(self, scores: Array) -> Array:
        if scores.dtype == np.float32:  # many draws, for which six digits of the distance from the origin do
            values = np.empty(scores.shape)
            _sinh(scores.ravel(), self.spread, self.mean, self.knee, self.origin, values.ravel())
            return values
        with np.errstate(over="ignore"):
            return self.origin + self.knee * np.sinh(scores * self.spread + self.mean)

    def log_inverse_slope(self, scores: Array) -> Array:
        log_unit = math.log(self.knee * self.spread)
        if scores.dtype == np.float32:  # many draws, for which six digits do
            logs = np.empty(scores.shape, np.float32)
            _log_cosh(scores.ravel(), self.spread, self.mean, log_unit, logs.ravel())
            return logs
        transformed = np.abs(scores * self.spread + self.mean)  # log cosh, in a form that can't overflow
        return transformed + np.log((1 + np.exp(-2 * transformed)) / 2) + log_unit


@compiled(given(1, types.float32), *[types.float32] * 2, *[types.float64] * 2, filled(1))
def _sinh(scores: Array, slope: float, shift: float, knee: float, origin: float, values: Array) -> None:
    one, half = np.float32(1), np.float32(0.5)
    for i in range(len(scores)):
        transformed = scores[i] * slope + shift
        falling = quick_exp(-abs(transformed))
        values[i] = origin + knee * np.copysign(half * (one / falling - falling), transformed)


@compiled(given(1, types.float32), *[types.float32] * 3, filled(1, types.float32))
def _log_cosh(values: Array, slope: float, shift: float, added: float, logs: Array) -> None:
    half = np.float32(0.5)
    for i in range(len(values)):
        transformed = abs(values[i] * slope + shift)
        logs[i] = transformed + quick_log(half + half * quick_exp(-transformed - transformed)) + added


def best_map(column: Array, x: Array) -> AsinhMap | MonotoneMap:
    """As Box and Cox: the map after which a linear model on `x` with normal errors is likeliest, in own units."""
    standardised = MonotoneMap.affine(column)
    some = slice(None, None, len(column) // _MOST_ROWS + 1)
    values = column[some]
    lowest, lower, middle, upper, highest = np.quantile(values, [0.01, 0.25, 0.5, 0.75, 0.99])
    if lower == upper:
        return standardised
    origins = [0.0 if column.min() >= 0 else lowest, lowest, middle, highest]
    transformed = [AsinhMap.fit(column, origin, knee * (upper - lower)) for origin in origins for knee in _KNEES]
    if min(one.spread for one in transformed) == 0:
        return standardised
    maps: list[AsinhMap | MonotoneMap] = [standardised, *transformed]
    scores = np.column_stack([one.forward(values) for one in maps])
    stretches = np.array([one.log_inverse_slope(z).mean() for one, z in zip(maps, scores.T, strict=True)])
    errors = _ridge_errors(x[some, :_MOST_COLUMNS], scores)
    losses = np.log(np.sqrt(np.mean(errors**2, axis=0)) + 1e-9) + stretches
    by_origin = losses[1:].reshape(len(origins), len(_KNEES)) + _MIDDLE_COST * (np.array(origins) == middle)[:, None]
    origin, as_good = by_origin.min(1).argmin(), by_origin.min() + _AS_GOOD
    # Of the maps that are about as good, the most nearly linear: it keeps lines straight, and distorts regions least.
    if losses[0] <= as_good + _GAIN_BY_CHANCE / len(values):
        return standardised
    best = 1 + origin * len(_KNEES) + np.flatnonzero(by_origin[origin] <= as_good)[-1]
    # A map also gains by making skewed errors look normal. If that is nearly all it does, it only curves their edges.
    with np.errstate(divide="ignore", invalid="ignore"):  # tied errors have no entropy, and the map is then kept
        entropies = differential_entropy(errors[:, [0, best]], method="ebrahimi") + stretches[[0, best]]
        gain, real_gain = losses[0] - losses[best], entropies[0] - entropies[1]
    only_looks_normal = gain < _MILD_SKEW and -np.inf < real_gain < _LEAST_REAL_SHARE * gain
    return standardised if only_looks_normal else maps[best]


def _ridge_errors(x: Array, targets: Array) -> Array:
    """Ridge regression's leave-one-out errors, at the best of a few penalties, for each column."""
    left, singular, _ = np.linalg.svd(x - x.mean(0, dtype=float), full_matrices=False)
    targets = targets - targets.mean(0)
    errors = []
    for penalty in (1e-3, 1.0, 1e3):
        shrunk = left * (singular**2 / (singular**2 + penalty))
        leverage = np.minimum((shrunk * left).sum(1) + 1 / len(x), 0.999)
        errors.append((targets - shrunk @ (left.T @ targets)) / (1 - leverage[:, None]))
    best_penalty = np.square(errors).mean(1).argmin(0)
    return np.array(errors)[best_penalty, :, np.arange(targets.shape[1])].T
