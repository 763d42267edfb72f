"""What the corrections that follow a series' recent errors need of a distribution."""

import numpy as np

from superlevel.anchors.recent import Errors
from superlevel.frontiers.distribution import Mixture
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array

_LEAST_DOF = 4.0


def pooled_errors(distribution: Mixture, standardised: Array) -> Errors:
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
