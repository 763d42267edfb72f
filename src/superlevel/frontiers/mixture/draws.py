"""The fixed points from which the window estimates each training row's volume and quantiles."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtri, softmax
from scipy.stats import qmc

from superlevel.frontiers.distribution import BaseSamples
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.mixture.fitted import FittedMixture
from superlevel.frontiers.mixture.tilt import Tilt
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array
from superlevel.support.threads import in_batches

_DRAWS = 32  # a row. More made a step slower and no better, since the batch averages their error
_INSIDE = 0.6  # the mixture is widened until only this share of its draws would lie in the region
_ROWS_AT_ONCE = 1024
_SETS = 64  # of evenly spread draws, for the rows to share
_NO_VOLUME = -1e4  # the log weight of an impossible draw. Minus infinity would give gradients of NaN


def window_draws(warm_up: FittedMixture, inputs: Array, space: Space, tau: float, seed: int) -> dict[str, Array]:
    """Draws from a widened copy of the warm-up's mixture, and its tilt, in the network's coordinates.

    Every array has a line for each row. `log_volume_weight` is the volume that each draw stands for, and
    `probability` its share of the warm-up's distribution.
    """

    def part(rows: slice) -> dict[str, Array]:
        return _draws(warm_up, inputs[rows], space, tau, np.random.default_rng([seed, rows.start]))

    parts = in_batches(part, len(inputs), _ROWS_AT_ONCE)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def samples_by_row(n_rows: int, n_points: int, d: int, dof: float, rng: np.random.Generator) -> BaseSamples:
    """Each row gets one of several evenly spread stretches of a Sobol sequence, so that rows' errors average out."""
    cubes = qmc.Sobol(2 * d + 2, seed=rng).random(_SETS * n_points).reshape(_SETS, n_points, -1)
    sets, own = [BaseSamples.from_cube(cube, d, dof) for cube in cubes], np.arange(n_rows) % _SETS
    return BaseSamples(
        component=np.concatenate([one.component for one in sets])[own],
        noise=np.concatenate([one.noise for one in sets], axis=1)[:, own],
        point_mass=np.concatenate([one.point_mass for one in sets], axis=1)[:, own],
    )


def _draws(warm_up: FittedMixture, inputs: Array, space: Space, tau: float, rng: np.random.Generator) -> dict:
    distribution, frame = warm_up.distribution(RowInputs(inputs), space, tau), warm_up.frame
    d, dof, tilt = distribution.n_targets, distribution.dof, Tilt.of(distribution, space)
    widening = max(np.sqrt(fdtri(d, dof, tau) / fdtri(d, dof, _INSIDE)), 1.0)
    proposal = replace(distribution, factor=widening * distribution.factor)
    drawn = proposal.draw(samples_by_row(len(inputs), _DRAWS, d, dof, rng))
    log_weight = np.where(space.possible(drawn), -proposal.log_density(drawn), _NO_VOLUME)
    log_volume_weight = log_weight + space.log_units(drawn, space.measure)
    log_units = frame.errors(inputs, np.zeros((len(inputs), d)))[1]
    return {
        "draws": frame.errors_of_points(inputs, drawn.z),
        "draws_on_mass": drawn.on_mass.transpose(1, 0, 2),
        "log_volume_weight": log_volume_weight - np.log(_DRAWS),
        "probability": softmax(log_weight + distribution.log_density(drawn), axis=1),
        "tilt_shift": frame.errors_of_steps(inputs, tilt.shift.transpose(0, 2, 1)),
        "tilt_log_height": tilt.log_height.T,
        "tilt_mass_bonus": tilt.mass_bonus.transpose(2, 0, 1) + log_units[:, distribution.mass_target, None],
    }
