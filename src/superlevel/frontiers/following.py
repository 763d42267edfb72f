"""Judging a candidate for a series as it will be used: with the corrections that follow its recent errors."""

import numpy as np

from superlevel.anchors.recent import Errors, Recent
from superlevel.frontiers.distribution import Mixture
from superlevel.frontiers.space import Space
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array

_LEAST_DOF = 4.0


def expected_errors(distribution: Mixture, standardised: Array) -> Errors:
    """A distribution's mean and spread, with its components pooled."""
    mean = distribution.mean
    apart = distribution.center - mean[:, None]
    spread = np.einsum("kn,iakn,jakn->nij", distribution.weight, distribution.factor, distribution.factor)
    spread += np.einsum("kn,ikn,jkn->nij", distribution.weight, apart, apart)
    spread *= 1 + 1e-9 * np.eye(distribution.n_targets)
    return Errors(mean.T, np.linalg.cholesky(spread), standardised, dof=max(distribution.dof, _LEAST_DOF))


def off_masses(z: Array, space: Space) -> Array:
    """(n, d) transformed targets, with NaN for the rows on a point mass: they say nothing of the others' level."""
    return np.where(space.in_cells(z.T).T.any(1, keepdims=True), np.nan, z)


def followed_losses(distribution: Mixture, rows: Rows, space: Space, recent: Recent) -> Array:
    """(n,): minus each row's log-likelihood for each target, under the distribution as it would have been issued."""
    assert rows.standardised is not None
    _, shift, stretch = recent.after(expected_errors(distribution, rows.standardised), off_masses(rows.y, space))
    moved, points = distribution.moved(shift, stretch), space.points(rows.y_dequantized[:, None])
    return -moved.log_density(points)[:, 0].astype(float) / distribution.n_targets
