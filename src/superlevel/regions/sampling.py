"""Points that are uniform inside a region, in the user's units."""

import numpy as np
import torch

from superlevel.frontiers.volume import cube_size, cube_to_ball
from superlevel.regions.sublevel import Sublevel
from superlevel.support.arrays import Array

_MOST_ROUNDS = 40


def proposals_per_piece(n_samples: int, n_pieces: int) -> int:
    return int(np.clip(2 * n_samples, 256 // n_pieces + 16, 8192))


def sample(region: Sublevel, n_samples: int, rng: np.random.Generator) -> Array:
    """(n, n_samples, d).

    Rejection sampling with no bound known beforehand: each proposal gets the time U / w, where U is
    uniform and w the volume it stands for, and the earliest are kept. Proposals are drawn until the
    last time kept is below 1 / max w, or the rounds run out.
    """
    n, d, k = len(region.threshold), region.n_targets, region.frontier.n_pieces
    m = proposals_per_piece(n_samples, k)
    kept, times, heaviest = np.zeros((n, 0, d)), np.zeros((n, 0)), np.full(n, -np.inf)
    for _ in range(_MOST_ROUNDS * (1 + n_samples // m)):
        # A hair inside the boundary, so that rounding on the way to the user's units can't push a point out.
        ball = cube_to_ball(torch.from_numpy(rng.random((k, n, m, cube_size(d))))) * (1 - 1e-6)
        points, _, log_weights = region.weighted_points(ball)
        heaviest = np.maximum(heaviest, log_weights.max(1))
        kept = np.concatenate([kept, points], axis=1)
        times = np.concatenate([times, np.log(rng.random(log_weights.shape)) - log_weights], axis=1)
        earliest = np.argsort(times, axis=1)[:, :n_samples]
        kept, times = np.take_along_axis(kept, earliest[..., None], 1), np.take_along_axis(times, earliest, 1)
        if times.shape[1] == n_samples and (times[:, -1] + heaviest <= 0).all():
            break
    return region.transform.inverse(kept[:, rng.permutation(n_samples)])
