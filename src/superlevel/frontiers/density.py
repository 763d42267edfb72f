"""The default frontier: its sub-level sets are the super-level sets of a mixture's density (Equation 1)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from superlevel.frontiers.mixture import Dice, Mixture, Points, even_dice, log_student_peak
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array, batches, log_sum_exp

Found = TypeVar("Found")
LEAST_SCORE = 1e-12
_LEVEL_POINTS = 256  # the coverage of a row's own q is then right to about 0.01
_VALUES_IN_CACHE = 2**18
_SECANT_REACH = 1.5  # in scales: about where a region's edge lies, which is where the slope matters
_SHORT_OF_A_PEAK = 0.8
_MOST_TILT = 3.0  # in scales


@dataclass
class Contour:
    """What the window tunes: how the frontier departs from the mixture's own density.

    `tilt` scales the shift towards where the targets' own units are dense. `temper` is the power of the pieces'
    heights. `tail` multiplies the degrees of freedom.
    """

    tilt: float = 1.0
    temper: float = 1.0
    tail: float = 1.0


@dataclass
class DensityFrontier:
    """g(z) = sum over k of h_k (1 + |r_k|^2 / v)^(-(v + d) / 2), and G = v (g^(-2 / (v + d)) - 1).

    g is scaled to 1 at the centre, so for one piece G is the squared distance of Equation 8. The pieces are the
    law's, `tilted` so that g follows the density in own units. `log_height` is (K, n), and an atom multiplies a
    piece's height by exp(`atom_bonus`), (A, K, n).
    """

    law: Mixture
    tilted: Mixture
    log_height: Array
    atom_bonus: Array
    freedom: float
    center: Points
    space: Space
    _kept: dict[Callable, tuple[bytes, Any]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, law: Mixture, space: Space, contour: Contour) -> "DensityFrontier":
        shift, log_gain = _tilt(law, space, contour.tilt)
        log_factors = np.log(law.free_mass / law.diagonal) + log_gain
        d, prices = law.n_targets, np.array([atom.price for atom in space.targets.support.atoms])
        log_peak_of_one = log_student_peak(d, law.freedom) - log_student_peak(d - 1, law.freedom)
        log_atoms = np.log(law.atom_mass) - np.log(prices)[:, None, None]
        frontier = cls(
            law=law,
            tilted=replace(law, center=law.center + shift),
            log_height=contour.temper * (np.log(law.weight) + log_factors.sum(0)),
            atom_bonus=contour.temper * (log_atoms - log_factors[law.atom_target] - log_peak_of_one),
            freedom=contour.tail * law.freedom,
            center=Points(np.zeros((d, len(law), 1)), np.zeros((len(prices), len(law), 1), bool)),
            space=space,
        )
        return frontier._centered()

    def __len__(self) -> int:
        return len(self.law)

    def take(self, rows: Array | slice) -> "DensityFrontier":
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        return replace(
            self,
            law=self.law.take(rows),
            tilted=self.tilted.take(rows),
            log_height=self.log_height[..., rows],
            atom_bonus=self.atom_bonus[..., rows],
            center=Points(self.center.z[:, rows], self.center.on_atom[:, rows]),
        )

    def kept(self, search: Callable[["DensityFrontier", Array], Found], threshold: Array) -> Found:
        """`search`'s result, of which the latest is kept: bounds and volumes need the same searches."""
        latest = self._kept.get(search)
        if latest is None or latest[0] != threshold.tobytes():
            latest = self._kept[search] = threshold.tobytes(), search(self, threshold)
        return latest[1]

    def in_cache(self, n_points: int) -> list[slice]:
        """Batches of rows whose work on `n_points` points each stays in the processor's cache."""
        return list(batches(len(self), _VALUES_IN_CACHE // (n_points * self.law.n_targets)))

    @cached_property
    def center_values(self) -> Array:
        """(n, d), in own units."""
        return self.space.values(self.center)[:, 0]

    @property
    def power(self) -> float:
        return (self.freedom + self.law.n_targets) / 2

    def log_density(self, points: Points) -> Array:
        """(n, m): log g, in float64."""
        terms = self.log_height[..., None] - self.power * np.log1p(self.tilted.squared_distances(points) / self.freedom)
        for bonus, taken in zip(self.atom_bonus, points.on_atom, strict=True):
            terms += bonus[..., None] * taken
        return terms[0] if len(terms) == 1 else log_sum_exp(terms)

    def quick_log_density(self, points: Points) -> Array:
        """The same to about six digits, for many points a row."""
        return self.tilted.log_sums(points, self.log_height, self.atom_bonus, self.freedom)

    def log_score(self, z: Array) -> Array:
        """(n, m): log G at (n, m, d) transformed targets."""
        return self._log_score_at(self.log_density(self.space.points(z)))

    def log_level(self, threshold: Array) -> Array:
        """(n,): the log g at which G is `threshold`."""
        return -self.power * np.log1p(threshold / self.freedom)

    def log_quantile(self, tau: float) -> Array:
        """(n,): the log of G's quantile under the row's own law (Equation 2), from evenly spread draws."""
        dice = even_dice(_LEVEL_POINTS, self.law.n_targets, self.law.freedom)
        levels = [_log_level_holding(self.take(rows), tau, dice) for rows in self.in_cache(_LEVEL_POINTS)]
        return self._log_score_at(np.concatenate(levels).astype(float))

    def _log_score_at(self, log_density: Array) -> Array:
        return np.log(np.maximum(self.freedom * np.expm1(-log_density / self.power), LEAST_SCORE))

    def best_bonus(self) -> Array:
        """(d, K, n): the most that each target's atoms can add to a piece's log height."""
        best = np.zeros_like(self.law.center)
        for target, bonus in zip(self.law.atom_target, self.atom_bonus, strict=True):
            best[target] = np.maximum(best[target], bonus)
        return best

    def _centered(self) -> "DensityFrontier":
        """The centre is the highest of the pieces' own peaks."""
        low, high = self.space.free_box[..., None, None]
        z = np.clip(self.tilted.center, low, high)
        favoured = (self.atom_bonus > 0) & (self.atom_bonus == self.best_bonus()[self.law.atom_target])
        for target, value, taken in zip(self.law.atom_target, self.space.atom_values, favoured, strict=True):
            z[target][taken] = value
        peaks = self.space.points(z.T)
        best = np.arange(len(self))[:, None], self.quick_log_density(peaks).argmax(1)[:, None]
        center = Points(peaks.z[:, *best], peaks.on_atom[:, *best])
        # A hair below the top, so that rounding on the way to own units leaves the centre inside.
        return replace(self, center=center, log_height=self.log_height - self.log_density(center)[:, 0] + 1e-5)


def _log_level_holding(frontier: DensityFrontier, tau: float, dice: Dice) -> Array:
    drawn = frontier.law.draw(dice)
    possible = frontier.space.possible(drawn)
    depths = np.sort(np.where(possible, -frontier.quick_log_density(drawn), np.inf), axis=1)
    place = np.maximum(tau * np.count_nonzero(possible, axis=1) - 0.5, 0)
    neighbours = depths[np.arange(len(depths)), np.array([np.floor(place), np.ceil(place)], dtype=int)]
    below, above = np.where(np.isinf(neighbours), 1.0, neighbours)
    depth = below + (place % 1) * (above - below)
    return -np.maximum(depth, _SHORT_OF_A_PEAK * _depth_off_the_atoms(frontier))


def _depth_off_the_atoms(frontier: DensityFrontier) -> Array:
    """(n,): how far log g must fall, at least, before a region holds more than one point.

    Where that point holds tau by itself, q stops short of this depth, and so keeps a scale for other levels.
    """
    bonus = frontier.best_bonus()
    return -log_sum_exp(frontier.log_height + bonus.sum(0) - bonus.min(0))


def _tilt(law: Mixture, space: Space, strength: float) -> tuple[Array, Array]:
    """How the change to own units moves each piece, and what each target adds to its log height: both (d, K, n).

    The log Jacobian is taken as straight across a piece. It then shifts a normal law by its covariance times the
    slope, so the level sets stay those of a mixture, whose bounds can be found.
    """
    if not space.targets.in_own_units or space.targets.is_affine:
        return np.zeros_like(law.center), -space.log_stretch(law.center)
    scale = np.sqrt(np.square(law.factor).sum(1))
    reach, shift = _SECANT_REACH * scale, np.zeros_like(law.center)
    for _ in range(2):  # the second secant is taken where the first has moved the piece
        at = law.center + shift / 2
        below, above = space.log_stretch(at - reach), space.log_stretch(at + reach)
        slope = (below - above) / (2 * reach)
        pull = strength * np.einsum("ijkn,ikn->jkn", law.factor, slope)
        pull /= np.maximum(np.sqrt(np.square(pull).sum(0)) / _MOST_TILT, 1)
        shift = np.einsum("ijkn,jkn->ikn", law.factor, pull)
    return shift, slope * (law.center - at + shift / 2) - (below + above) / 2
