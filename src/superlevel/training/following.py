"""Judging a candidate for a series as it will be used: with the corrections that follow its recent errors."""

import numpy as np

from superlevel.anchors.recent import Errors, Recent
from superlevel.frontiers.mixture import Mixture
from superlevel.frontiers.space import Space
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array

_LEAST_FREEDOM = 4.0


def expected_errors(law: Mixture, straight: Array) -> Errors:
    """A law's mean and spread, with its pieces pooled."""
    mean = law.mean
    apart = law.center - mean[:, None]
    spread = np.einsum("kn,iakn,jakn->nij", law.weight, law.factor, law.factor)
    spread += np.einsum("kn,ikn,jkn->nij", law.weight, apart, apart)
    spread *= 1 + 1e-9 * np.eye(law.n_targets)
    return Errors(mean.T, np.linalg.cholesky(spread), straight, freedom=max(law.freedom, _LEAST_FREEDOM))


def off_atoms(z: Array, space: Space) -> Array:
    """(n, d) transformed targets, with NaN for the rows on an atom: they say nothing of the others' level."""
    return np.where(space.in_cells(z.T).T.any(1, keepdims=True), np.nan, z)


def followed_losses(law: Mixture, rows: Rows, space: Space, recent: Recent) -> Array:
    """(n,): minus the log-likelihood of each row, for each target, under the law as it would have been issued."""
    assert rows.straight is not None
    _, shift, stretch = recent.after(expected_errors(law, rows.straight), off_atoms(rows.y, space))
    moved, points = law.moved(shift, stretch), space.points(rows.y_spread[:, None])
    return -moved.log_density(points)[:, 0].astype(float) / law.n_targets
