"""Bands and totals in own units, shaped by the distribution of each path's standardised errors."""

from dataclasses import dataclass

import numpy as np

from superlevel.frontiers.distribution import even_base_samples
from superlevel.frontiers.space import Space
from superlevel.model.fitted import Model
from superlevel.regions.cases import Cases, View
from superlevel.series.calibration import BOX, INTERVAL, REGION, TOTAL
from superlevel.series.paths import Paths
from superlevel.support.arrays import Array, batches
from superlevel.support.threads import in_threads

_DRAWS = 1024
_DRAWS_WITH_GIVEN = 256  # each pattern of given steps is calibrated when it is asked for, and a file may have many
_VALUES_IN_CACHE = 2**18
# The band's shape is read at this quantile. Shapes from further out in the tails were 1 to 8% wider.
_TAIL = 0.05
_NEAR_THE_FLOOR = 0.1  # of an interval's width. A lower end so near is put on the floor, where many values may tie
_LEAST_RATIO = 1e-6


@dataclass
class Bands:
    """At a threshold c, an interval runs from `middle` - e^c `below` to `middle` + e^c `above`, and stops at `floor`.

    All are (n, columns). `below` is infinite where the interval always reaches the floor.
    """

    middle: Array
    below: Array
    above: Array
    floor: Array

    def scores(self, values: Array) -> Array:
        """(n, columns): the least threshold at which each interval holds its value."""
        ratios = np.maximum((self.middle - values) / self.below, (values - self.middle) / self.above)
        # A hair over, so that rounding leaves a value inside the interval of its own score.
        return np.where(values < self.floor, np.inf, np.log(np.maximum(ratios, _LEAST_RATIO)) + 1e-9)

    def at(self, thresholds: Array) -> tuple[Array, Array]:
        """The lower and upper ends. An infinite threshold gives the whole line."""
        factor = np.exp(thresholds)
        low = np.where(np.isinf(factor), -np.inf, np.maximum(self.middle - factor * self.below, self.floor))
        return low, self.middle + factor * self.above

    def size_at(self, thresholds: Array) -> Array:
        """(n,): the geometric mean width."""
        low, high = self.at(thresholds[:, None])
        return np.exp(np.log(high - low).mean(1))


@dataclass
class Distributions:
    """n forecasts, with the `model` of their standardised errors read for each.

    `steps` has a column for each target and step. `totals` has one for the sum of them all and, if there are several
    targets and no step is given, one for each target's sum.
    """

    model: Model
    paths: Paths
    cases: Cases
    steps: Bands
    totals: Bands
    sums: Array

    @classmethod
    def of(
        cls, model: Model, paths: Paths, n_targets: int, view: View | None = None, known: Array | None = None
    ) -> "Distributions":
        """With a `view`, they are of the values that it keeps, given its others among the (n, d) `known` ones."""
        cases, n_draws = model.read(paths.frame, warn=False).cases, _DRAWS
        if view is not None and known is not None and view.known:
            cases, paths, n_targets = cases.seen_as(view, paths.errors(known)), paths.only(list(view.kept)), 1
            n_draws = _DRAWS_WITH_GIVEN
        d = paths.center.shape[1]
        sums = np.repeat(np.eye(n_targets), d // n_targets, axis=1)
        sums = sums if n_targets == 1 else np.r_[np.ones((1, d)), sums]
        total_floor = np.where(np.isinf(paths.floor) @ sums.T > 0, -np.inf, 0.0)
        space, tail = Space.of(cases.targets), max((1 - model.tau) / 2, _TAIL / 2)

        def part(rows: slice) -> Array:
            distribution, own, shapes = cases.take(rows).distribution(), paths.take(rows), []
            base = even_base_samples(n_draws, d, distribution.dof)
            for some in batches(len(own), _VALUES_IN_CACHE // (n_draws * d)):
                errors = space.values(distribution.take(some).draw(base)).mT
                center, scale, floor = own.center[some], own.scale[some], own.floor[some]
                values = np.maximum(center[..., None] + scale[..., None] * errors, floor[..., None])
                steps = center + scale * _quantiles(errors, [_TAIL, 0.5, 1 - _TAIL])
                shapes.append(np.concatenate([steps, _quantiles(sums @ values, [tail, 0.5, 1 - tail])], axis=-1))
            return np.concatenate(shapes, axis=1)

        quantiles = np.concatenate(in_threads(part, cases.batches()), axis=1)
        steps = _bands(quantiles[..., :d], paths.floor, paths.scale)
        return cls(model, paths, cases, steps, _bands(quantiles[..., d:], total_floor, paths.scale @ sums.T), sums)

    @property
    def questions(self) -> Array:
        """The question that each column of `scores` serves."""
        counts = [1, 1, self.totals.middle.shape[1], self.steps.middle.shape[1]]
        return np.repeat([REGION, BOX, TOTAL, INTERVAL], counts)

    def scores(self, truth: Array) -> Array:
        """(n, columns), for (n, d) paths without gaps."""
        by_step, totals = self.steps.scores(truth), (truth[:, None] * self.sums).sum(-1)
        region = self.model.measure(self.cases, self.paths.errors(truth)[:, None])[1][:, 0]
        region = np.where((truth < self.paths.floor).any(1), np.inf, region)
        return np.column_stack([region, by_step.max(1), self.totals.scores(totals), by_step])


def _quantiles(draws: Array, levels: list[float]) -> Array:
    """(levels, n, columns), from (n, columns, draws)."""
    return np.moveaxis(np.sort(draws, axis=-1)[..., (np.array(levels) * draws.shape[-1]).astype(int)], -1, 0)


def _bands(quantiles: Array, floor: Array, scale: Array) -> Bands:
    low, middle, high = quantiles
    middle, least = np.maximum(middle, floor), 0.05 * scale  # a side with no reach could never hold a value beyond it
    below = np.where(low - floor < _NEAR_THE_FLOOR * (high - low) + 1e-300, np.inf, np.maximum(middle - low, least))
    return Bands(middle, below, np.maximum(high - middle, least), floor)
