"""Points that are uniform inside a region, in the user's units."""

from typing import Protocol

import numpy as np

from superlevel.support.arrays import Array

_MOST_ROUNDS = 40


class Proposing(Protocol):
    """What sampling needs of a `Sublevel`."""

    def center(self) -> Array: ...
    def proposals(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]: ...


def proposal_count(n_samples: int) -> int:
    return int(np.clip(4 * n_samples, 256, 16_384))


def sample(region: Proposing, n_samples: int, rng: np.random.Generator) -> Array:
    """(n, n_samples, d).

    Rejection sampling with no bound known beforehand: each proposal gets the time U / w, where U is
    uniform and w the volume it stands for, and the earliest are kept. Proposals are drawn until the
    last time kept is below 1 / max w, or the rounds run out. The centre fills any places left.
    """
    count, center = proposal_count(n_samples), region.center()
    kept = np.repeat(center[:, None], n_samples, axis=1)
    times, heaviest = np.full(kept.shape[:2], np.inf), np.full(len(center), -np.inf)
    for _ in range(_MOST_ROUNDS * (1 + n_samples // count)):
        points, log_weights = region.proposals(count, rng)
        heaviest = np.maximum(heaviest, log_weights.max(1))
        kept = np.concatenate([kept, points], axis=1)
        times = np.concatenate([times, np.log(rng.random(log_weights.shape)) - log_weights], axis=1)
        earliest = np.argsort(times, axis=1, kind="stable")[:, :n_samples]
        kept, times = np.take_along_axis(kept, earliest[..., None], 1), np.take_along_axis(times, earliest, 1)
        if (times[:, -1] <= -heaviest).all() and np.isfinite(heaviest).all():
            break
    return kept[:, rng.permutation(n_samples)]
