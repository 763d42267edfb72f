"""The default frontier: its sub-level sets are the super-level sets of a mixture's density (Equation 1)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from superlevel.frontiers.distribution import BaseSamples, Mixture, Points, even_base_samples
from superlevel.frontiers.mixture.tilt import Tilt
from superlevel.frontiers.scores import LEAST_SCORE
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array, batches, log_sum_exp

Found = TypeVar("Found")
_LEVEL_POINTS = 256  # the coverage of a row's own q is then right to about 0.01
_PEAK_POINTS = 64  # about one target in so many is then higher than the centre, and ties with it
_VALUES_IN_CACHE = 2**18
_SHORT_OF_A_PEAK = 0.8  # of the depth at which a region grows past one point: safely less, whatever the rounding


@dataclass
class Contour:
    """Three adjustments that models of format 2 searched for in place of the window. Newer models leave them at 1.

    `tilt` scales the shift towards where the targets' own units are dense. `temper` is the power of the components'
    heights. `tail` multiplies the degrees of freedom.
    """

    tilt: float = 1.0
    temper: float = 1.0
    tail: float = 1.0


@dataclass
class DensityFrontier:
    """g(z) = sum over k of h_k (1 + |r_k|^2 / v)^(-(v + d) / 2), and G = v (g^(-2 / (v + d)) - 1).

    g is scaled to 1 at the centre, so for one component G is the squared distance of Equation 8. The components are
    `tilted` so that g follows the density in own units. `log_height` is (K, n), and a point mass multiplies a
    component's height by exp(`mass_bonus`), (A, K, n). Where the window has trained the components, `warm_up` holds
    the distribution's own, tilted alike: they still say where the regions lie.
    """

    distribution: Mixture
    tilted: Mixture
    log_height: Array
    mass_bonus: Array
    dof: float
    center: Points
    space: Space
    warm_up: Mixture | None = None
    _kept: dict[Callable, tuple[bytes, Any]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls, distribution: Mixture, space: Space, contour: Contour, components: Mixture | None = None
    ) -> "DensityFrontier":
        """`components` are those that the window has trained. Without them, they are the distribution's own."""
        tilt = Tilt.of(distribution, space, contour.tilt)
        warm_up = None if components is None else replace(distribution, center=distribution.center + tilt.shift)
        components = distribution if components is None else components
        log_factors = np.log(components.free_mass / components.diagonal)
        mass_bonus = np.log(components.mass_probability) - log_factors[components.mass_target] + tilt.mass_bonus
        n, d = len(distribution), distribution.n_targets
        frontier = cls(
            distribution=distribution,
            tilted=replace(components, center=components.center + tilt.shift),
            log_height=contour.temper * (np.log(components.weight) + log_factors.sum(0) + tilt.log_height),
            mass_bonus=contour.temper * mass_bonus,
            dof=contour.tail * components.dof,
            center=Points(np.zeros((d, n, 1)), np.zeros((len(mass_bonus), n, 1), bool)),
            space=space,
            warm_up=warm_up,
        )
        return frontier._centered()

    def __len__(self) -> int:
        return len(self.distribution)

    def take(self, rows: Array | slice) -> "DensityFrontier":
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        return replace(
            self,
            distribution=self.distribution.take(rows),
            tilted=self.tilted.take(rows),
            log_height=self.log_height[..., rows],
            mass_bonus=self.mass_bonus[..., rows],
            center=Points(self.center.z[:, rows], self.center.on_mass[:, rows]),
            warm_up=None if self.warm_up is None else self.warm_up.take(rows),
        )

    def kept(self, search: Callable[["DensityFrontier", Array], Found], threshold: Array) -> Found:
        """`search`'s result, of which the latest is kept: bounds and volumes need the same searches."""
        latest = self._kept.get(search)
        if latest is None or latest[0] != threshold.tobytes():
            latest = self._kept[search] = threshold.tobytes(), search(self, threshold)
        return latest[1]

    def in_cache(self, n_points: int) -> list[slice]:
        """Batches of rows whose work on `n_points` points each stays in the processor's cache."""
        return list(batches(len(self), _VALUES_IN_CACHE // (n_points * self.distribution.n_targets)))

    @cached_property
    def center_values(self) -> Array:
        """(n, d), in own units."""
        return self.space.values(self.center)[:, 0]

    @property
    def power(self) -> float:
        return (self.dof + self.distribution.n_targets) / 2

    def log_density(self, points: Points) -> Array:
        """(n, m): log g, in float64."""
        terms = self.log_height[..., None] - self.power * np.log1p(self.tilted.squared_distances(points) / self.dof)
        for bonus, taken in zip(self.mass_bonus, points.on_mass, strict=True):
            terms += bonus[..., None] * taken
        return terms[0] if len(terms) == 1 else log_sum_exp(terms)

    def quick_log_density(self, points: Points) -> Array:
        """The same to about six digits, for many points a row."""
        return self.tilted.log_sums(points, self.log_height, self.mass_bonus, self.dof)

    def log_score(self, z: Array) -> Array:
        """(n, m): log G at (n, m, d) transformed targets."""
        return self._log_score_at(self.log_density(self.space.points(z)))

    def log_level(self, threshold: Array) -> Array:
        """(n,): the log g at which G is `threshold`."""
        return -self.power * np.log1p(threshold / self.dof)

    def log_quantile(self, tau: float) -> Array:
        """(n,): the log of G's quantile under the row's own distribution (Equation 2), from evenly spread draws."""
        base = even_base_samples(_LEVEL_POINTS, self.distribution.n_targets, self.distribution.dof)
        levels = [_log_level_holding(self.take(rows), tau, base) for rows in self.in_cache(_LEVEL_POINTS)]
        return self._log_score_at(np.concatenate(levels).astype(float))

    def _log_score_at(self, log_density: Array) -> Array:
        return np.log(np.maximum(self.dof * np.expm1(-log_density / self.power), LEAST_SCORE))

    def best_bonus(self) -> Array:
        """(d, K, n): the most that each target's point masses can add to a component's log height."""
        best = np.zeros_like(self.tilted.center)
        for target, bonus in zip(self.distribution.mass_target, self.mass_bonus, strict=True):
            best[target] = np.maximum(best[target], bonus)
        return best

    def _centered(self) -> "DensityFrontier":
        """The centre is the highest of the components' own peaks, and of some draws if the window has moved them."""
        low, high = self.space.free_box[..., None, None]
        z = np.clip(self.tilted.center, low, high)
        favoured = (self.mass_bonus > 0) & (self.mass_bonus == self.best_bonus()[self.distribution.mass_target])
        for target, value, taken in zip(self.distribution.mass_target, self.space.mass_values, favoured, strict=True):
            z[target][taken] = value
        if self.warm_up is not None:  # the window overlaps components, so that their sum may peak far from each
            base = even_base_samples(_PEAK_POINTS, len(z), self.warm_up.dof)
            z = np.concatenate([z, np.clip(self.warm_up.draw(base).z.transpose(0, 2, 1), low, high)], axis=1)
        peaks = self.space.points(z.T)
        best = np.arange(len(self))[:, None], self.quick_log_density(peaks).argmax(1)[:, None]
        center = Points(peaks.z[:, *best], peaks.on_mass[:, *best])
        # A hair below the top, so that rounding on the way to own units leaves the centre inside.
        return replace(self, center=center, log_height=self.log_height - self.log_density(center)[:, 0] + 1e-5)


def _log_level_holding(frontier: DensityFrontier, tau: float, base: BaseSamples) -> Array:
    drawn = frontier.distribution.draw(base)
    possible = frontier.space.possible(drawn)
    depths = np.sort(np.where(possible, -frontier.quick_log_density(drawn), np.inf), axis=1)
    place = np.maximum(tau * np.count_nonzero(possible, axis=1) - 0.5, 0)
    neighbours = depths[np.arange(len(depths)), np.array([np.floor(place), np.ceil(place)], dtype=int)]
    below, above = np.where(np.isinf(neighbours), 1.0, neighbours)
    depth = below + (place % 1) * (above - below)
    return -np.maximum(depth, _SHORT_OF_A_PEAK * _depth_off_the_masses(frontier))


def _depth_off_the_masses(frontier: DensityFrontier) -> Array:
    """(n,): how far log g must fall, at least, before a region holds more than one point.

    Where that point holds tau by itself, q stops short of this depth, and so keeps a scale for other levels.
    """
    bonus = frontier.best_bonus()
    return -log_sum_exp(frontier.log_height + bonus.sum(0) - bonus.min(0))
