"""The mixture that every row has before training."""

import warnings

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from torch import Tensor

from superlevel.support.arrays import Array

_START_ROWS = 3000  # the start need only be rough, as training refines it
_START_ROUNDS = 12
_START_REACH = 6  # in scales: outliers are left to the Student tails
_PHANTOM_ROWS = 20  # they blur the first components where rows are few


def first_mixture(errors: Array, on_mass: Array, mass_target: Array, n_components: int, seed: int) -> Tensor:
    """The network's start: a mixture for all rows' errors at once, which finds modes, skew and curves."""
    rng, (n, d) = np.random.default_rng(seed), errors.shape
    odds = np.array(
        [
            (taken.sum() + 1) / (n + 1 - on_mass[:, mass_target == j].sum())
            for taken, j in zip(on_mass.T, mass_target, strict=True)
        ]
    )
    errors = errors.copy()
    for j in np.unique(mass_target):
        pinned = on_mass[:, mass_target == j].any(1)
        errors[pinned, j] = rng.choice(errors[~pinned, j] if not pinned.all() else [0.0], pinned.sum())
    errors = errors[rng.permutation(n)[:_START_ROWS]]
    middle = np.median(errors, axis=0)
    errors = np.clip(errors, middle - _START_REACH, middle + _START_REACH)
    errors = np.resize(errors, (max(len(errors), n_components, 2), d))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = GaussianMixture(
            n_components, reg_covar=1e-3, max_iter=_START_ROUNDS, init_params="k-means++", random_state=seed
        ).fit(errors)
    trust = fitted.weights_ * len(errors) / (fitted.weights_ * len(errors) + _PHANTOM_ROWS * d)
    pooled = np.cov(errors.T).reshape(d, d) + 1e-3 * np.eye(d)
    covariance = trust[:, None, None] * fitted.covariances_ + (1 - trust)[:, None, None] * pooled
    center = trust[:, None] * fitted.means_ + (1 - trust)[:, None] * middle
    return first_outputs(fitted.weights_ + 0.02 / n_components, center, 0.8 * covariance, odds)


def first_outputs(weight: Array, center: Array, covariance: Array, mass_shares: Array) -> Tensor:
    """The outputs that stand for (K,) weights, (K, d) centres, (K, d, d) covariances and (A,) point-mass odds."""
    factor = np.linalg.cholesky(covariance)
    scale = np.einsum("kjj->kj", factor)
    columns, rows = np.triu_indices(center.shape[1], 1)
    below = (factor / scale[:, None])[:, rows, columns]
    mass_logits = np.broadcast_to(np.log(mass_shares), (len(weight), len(mass_shares)))
    return torch.tensor(np.c_[np.log(weight), center, np.log(scale), below, mass_logits], dtype=torch.float32)
