"""Where the targets can lie: their bounds, and single values that many rows take."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from superlevel.errors import InputError
from superlevel.preprocessing.rounding import Resolution
from superlevel.support.arrays import Array
from superlevel.tables.names import require

Bounds = str | Mapping[Any, tuple[float | None, float | None]] | None

_MASS_SHARE = 0.03  # a rarer value seldom decides a region
_FEWEST_MASS_ROWS = 5
_ABOVE_NEIGHBOURS = 4  # on a grid every value has a mass, so a point mass must stand out from those beside it
_MOST_POINT_MASSES = 2  # for each target: a floor and a cap, say
_LEAST_NOMINAL_WIDTH = 0.1  # of the target's spread
_OUTERMOST_ROWS = 10  # a new record seldom beats the old one by more than these span
_HAIR = 1e-9  # of the standard deviation: the cell of a point mass that was not rounded


@dataclass
class PointMass:
    """A value with a mass of its own. It owns the cell from `low` to `high`.

    A single value has no volume, so any mass would earn it a place. It is ranked as if it were `nominal_width` wide.
    """

    target: int
    value: float
    low: float
    high: float
    nominal_width: float
    rounded: bool


@dataclass
class Support:
    """`low` and `high` are (d,), and infinite where a target has no bound. `given` marks the user's own, as (d, 2)."""

    low: Array
    high: Array
    given: Array
    point_masses: list[PointMass] = field(default_factory=list)

    @classmethod
    def everywhere(cls, n_targets: int) -> "Support":
        return cls(np.full(n_targets, -np.inf), np.full(n_targets, np.inf), np.zeros((n_targets, 2), bool))

    @classmethod
    def fit(cls, y: Array, names: list[str], bounds: Bounds, with_point_masses: bool) -> "Support":
        support, columns = cls.everywhere(len(names)), shown_values(y)
        if bounds is not None:
            support.low, support.high = np.transpose([_found_range(column) for column in columns])
        for j, (low, high) in given_ranges(bounds, names).items():
            support.low[j], support.high[j], support.given[j] = low, high, True
        if with_point_masses:
            for j, column in enumerate(columns):
                support.point_masses += [support._point_mass(j, value, column) for value in _heavy_values(column)]
        return support

    def _point_mass(self, target: int, value: float, column: Array) -> PointMass:
        deviation = float(np.std(column / np.abs(column).max()) * np.abs(column).max())
        # A long tail swells the standard deviation, so the other values' middle half has a say.
        middle_half = float(np.diff(np.quantile(column[column != value], [0.25, 0.75]))[0])
        spread = min(deviation, middle_half or deviation)
        step = Resolution.step_beside(value, column)
        reach = max(step, _HAIR * deviation) / 2
        return PointMass(
            target=target,
            value=value,
            low=max(value - reach, float(self.low[target])),
            high=min(value + reach, float(self.high[target])),
            nominal_width=max(step, _LEAST_NOMINAL_WIDTH * spread),
            rounded=step > 0,
        )

    def excludes(self, y: Array) -> Array:
        """(...,) for (..., d) points."""
        return np.asarray(((y < self.low) | (y > self.high)).any(-1))

    def on_masses(self, y: Array) -> Array:
        """(n, d) for (n, d) points."""
        taken = np.zeros(y.shape, bool)
        for point_mass in self.point_masses:
            taken[:, point_mass.target] |= (y[:, point_mass.target] >= point_mass.low) & (
                y[:, point_mass.target] <= point_mass.high
            )
        return taken

    def n_doubtful_bounds(self, y: Array) -> int:
        """How many found bounds lie so close to these (n, d) rows that a new row might well cross them."""
        count = 0
        for column, low, high, given in zip(shown_values(y), self.low, self.high, self.given, strict=True):
            ordered = np.sort(column)
            lowest, highest = ordered[: _OUTERMOST_ROWS + 1], ordered[-_OUTERMOST_ROWS - 1 :]
            if len(ordered):
                close = [lowest[0] - low <= np.ptp(lowest), high - highest[-1] <= np.ptp(highest)]
                count += int((close & ~given).sum())
        return count

    def admitting(self, y: Array) -> "Support":
        """Without the found bounds that these (n, d) rows refute."""
        low = np.where((y < self.low).any(0) & ~self.given[:, 0], -np.inf, self.low)
        high = np.where((y > self.high).any(0) & ~self.given[:, 1], np.inf, self.high)
        return replace(self, low=low, high=high)

    def of(self, targets: list[int]) -> "Support":
        """For some of the targets. The point masses keep their order."""
        point_masses = [
            replace(point_mass, target=targets.index(point_mass.target))
            for point_mass in self.point_masses
            if point_mass.target in targets
        ]
        return Support(self.low[targets], self.high[targets], self.given[targets], point_masses)


def given_ranges(bounds: Bounds, names: list[str]) -> dict[int, tuple[float, float]]:
    """The user's bounds, by the target's position."""
    if bounds is None or (isinstance(bounds, str) and bounds == "auto"):
        return {}
    if not isinstance(bounds, Mapping):
        raise InputError(f'bounds must be "auto", None, or ranges by target as {{"price": (0, None)}}, not {bounds!r}.')
    ranges = {}
    for name, ends in bounds.items():
        by_position = isinstance(name, int) and str(name) not in names and 0 <= name < len(names)
        target = name if by_position else names.index(require([name], names)[0])
        try:
            low, high = (
                (-np.inf if ends[0] is None else float(ends[0])),
                (np.inf if ends[1] is None else float(ends[1])),
            )
            valid = len(ends) == 2 and low < high
        except (TypeError, ValueError, IndexError):
            valid = False
        if not valid:
            raise InputError(f"The bounds of {name!r} must be (low, high), with None for an open end, not {ends!r}.")
        ranges[target] = low, high
    return ranges


def check_within(y: Array, names: list[str], bounds: Bounds) -> None:
    for j, (low, high) in given_ranges(bounds, names).items():
        outside = y[(y[:, j] < low) | (y[:, j] > high), j]
        if len(outside):
            raise InputError(
                f"Target {names[j]!r} has the bounds {low:g} to {high:g}, but {len(outside)} rows lie outside them, "
                f"such as {outside[0]:g}. Correct those rows, or widen the bounds."
            )


def shown_values(y: Array) -> list[Array]:
    """Each target's values, without its gaps."""
    return [column[~np.isnan(column)] for column in y.T]


def _found_range(column: Array) -> tuple[float, float]:
    """Zero for a target of one sign, 1 for a share, 100 for a percentage, and an end at which rows pile up."""
    least, most = float(column.min()), float(column.max())
    low = 0.0 if least >= 0 else -np.inf
    high = 0.0 if most <= 0 else np.inf
    if least >= 0 and most <= 1:
        high = 1.0
    elif least >= 0 and 99 <= most <= 100 and np.mean(column >= 95) > _MASS_SHARE:
        high = 100.0
    piled = _heavy_values(column)
    return (least if least in piled else low), (most if most in piled else high)


def _heavy_values(column: Array) -> list[float]:
    values, counts = np.unique(column, return_counts=True)
    padded = np.r_[0, counts, 0]
    stands_out = counts >= _ABOVE_NEIGHBOURS * np.maximum(padded[:-2], padded[2:])
    at_an_end = (values == values[0]) | (values == values[-1])
    heavy = counts >= max(_MASS_SHARE * len(column), _FEWEST_MASS_ROWS)
    # At an end of a grid, such as a count's zero, the distribution stops short, which a smooth component can't follow.
    cliff = at_an_end & (counts >= np.maximum(padded[:-2], padded[2:]) / _ABOVE_NEIGHBOURS)
    # Among heaps of round numbers, one that is somewhat higher is no point mass.
    lone = counts >= _ABOVE_NEIGHBOURS * np.sort(counts)[max(len(counts) - _MOST_POINT_MASSES - 1, 0)]
    chosen = np.flatnonzero(heavy & (cliff | (stands_out & lone)))
    return sorted(
        float(value) for value in values[chosen[np.argsort(-counts[chosen], kind="stable")][:_MOST_POINT_MASSES]]
    )
