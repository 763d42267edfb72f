"""From a density of the transformed targets to one in their own units, which the smallest regions follow."""

from dataclasses import dataclass

import numpy as np

from superlevel.frontiers.distribution import Mixture, log_student_peak
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array

_SECANT_REACH = 1.5  # in scales: about where a region's edge lies, which is where the slope matters
_SLIGHT_TILT = 0.1  # in scales. A slope so near 0 may change its sign by chance
_MOST_TILT = 3.0  # in scales. Farther out, a linear Jacobian is no longer near the true one


@dataclass
class Tilt:
    """What is added to the components' (d, K, n) centres, (K, n) log heights and (A, K, n) point masses' bonuses."""

    shift: Array
    log_height: Array
    mass_bonus: Array

    @classmethod
    def of(cls, distribution: Mixture, space: Space, strength: float = 1.0) -> "Tilt":
        shift, log_gain = _shift_and_gain(distribution, space, strength)
        d, dof = distribution.n_targets, distribution.dof
        # A point mass competes as if it were spread over its nominal width.
        log_widths = np.log([mass.nominal_width for mass in space.targets.support.point_masses])
        log_peak_of_one = log_student_peak(d, dof) - log_student_peak(d - 1, dof)
        mass_bonus = -log_widths[:, None, None] - log_gain[distribution.mass_target] - log_peak_of_one
        return cls(shift=shift, log_height=log_gain.sum(0), mass_bonus=mass_bonus)


def _shift_and_gain(distribution: Mixture, space: Space, strength: float) -> tuple[Array, Array]:
    """How the change to own units moves each component, and what each target adds to its log height: both (d, K, n).

    The log Jacobian is taken as linear across a component. It then shifts a normal distribution by its covariance
    times the slope, so the level sets stay those of a mixture, whose bounds can be found.
    """
    if not space.targets.in_own_units or space.targets.is_affine:
        return np.zeros_like(distribution.center), -space.log_stretch(distribution.center)
    scale = np.sqrt(np.square(distribution.factor).sum(1))
    reach = _SECANT_REACH * scale

    def secant(at: Array) -> tuple[Array, Array]:
        """The slope of the log Jacobian across each component, and its value at `at`."""
        below, above = space.log_stretch(at - reach), space.log_stretch(at + reach)
        return (below - above) / (2 * reach), -(below + above) / 2

    def shift_by(slope: Array) -> Array:
        pull = strength * np.einsum("ijkn,ikn->jkn", distribution.factor, slope)
        pull /= np.maximum(np.sqrt(np.square(pull).sum(0)) / _MOST_TILT, 1)
        return np.einsum("ijkn,jkn->ikn", distribution.factor, pull)

    first_slope, first_gain = secant(distribution.center)
    at = distribution.center + shift_by(first_slope) / 2
    slope, gain = secant(at)
    # A very wide component can overshoot the Jacobian's peak, and would be sent far out the other way. It stays put.
    overshot = (slope * first_slope < 0) & (np.abs(slope) * scale > _SLIGHT_TILT)
    slope, gain = np.where(overshot, 0, slope), np.where(overshot, first_gain, gain)
    shift = shift_by(slope)
    # This is near 0 once the secants agree. Across a very wide component they don't, and it would raise a false peak.
    # Such components arise where a point mass takes all their rows, so that nothing holds their scale.
    correction = np.minimum(slope * (distribution.center - at + shift / 2), _MOST_TILT**2 / 2)
    return shift, gain + correction
