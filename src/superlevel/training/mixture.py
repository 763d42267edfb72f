"""Training the default frontier: the warm-up on the mixture's likelihood, and what it leaves."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from torch import Tensor

from superlevel.anchors.blend import Anchor
from superlevel.frontiers.density import Contour, DensityFrontier
from superlevel.frontiers.density_volume import log_volumes
from superlevel.frontiers.mixture import Mixture
from superlevel.frontiers.mixture_network import MixtureNetwork, MixtureSpec, first_outputs
from superlevel.frontiers.plain_network import PlainNetwork
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array
from superlevel.training.learner import Learner
from superlevel.training.recipe import Recipe
from superlevel.training.validation import Validation

_LARGEST_ERROR = 1e4  # in scales. A wilder row would overflow float32, and teaches no more
_START_ROWS = 3000
_START_REACH = 6  # in scales: outliers are left to the Student tails
_START_ROUNDS = 12
_PHANTOM_ROWS = 20  # they blur the first pieces where rows are few
_SHOWN_ROWS = 128  # the training curve's volume is only for show
_SHOWN_POINTS = 128


@dataclass
class Frame:
    """From the network's whitened errors e to transformed targets: z = slope m + s (`unwhitening` e).

    m and log s, the anchor's location and log-scale, are the last 2d of the inputs.
    """

    slope: Array
    unwhitening: Array

    @classmethod
    def fit(cls, anchor: Anchor, inputs: Array, z: Array, free: Array) -> "Frame":
        """The anchor predicts atoms and other values together, so a target with atoms gets a frame of its own."""
        d = z.shape[1]
        if free.all():
            return cls(slope=np.ones(d), unwhitening=np.linalg.inv(anchor.whitening))
        slope, size = np.ones(d), np.ones(d)
        for j in np.flatnonzero(~free.all(0) & (free.sum(0) > 1)):
            location, scale = inputs[free[:, j], j - 2 * d], np.exp(inputs[free[:, j], j - d])
            covariance = np.cov(location, z[free[:, j], j])
            slope[j] = np.clip(covariance[0, 1] / (covariance[0, 0] + 1e-9), 0, 1)
            size[j] = np.std((z[free[:, j], j] - slope[j] * location) / scale) + 0.01
        return cls(slope=slope, unwhitening=np.diag(size))

    def _place(self, inputs: Array) -> tuple[Array, Array]:
        d = len(self.slope)
        return self.slope * inputs[:, -2 * d : -d], np.exp(inputs[:, -d:].astype(float))

    def errors(self, inputs: Array, z: Array) -> tuple[Array, Array]:
        """e, and the log of each target's unit in it: both (n, d)."""
        location, scale = self._place(inputs)
        errors = ((z - location) / scale) @ np.linalg.inv(self.unwhitening).T
        return np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR), np.log(scale * np.diagonal(self.unwhitening))

    def placed(self, inputs: Array, errors: Mixture) -> Mixture:
        location, scale = (part.T[:, None] for part in self._place(inputs))
        center, factor = (
            (self.unwhitening @ part.reshape(len(part), -1)).reshape(part.shape)
            for part in (errors.center, errors.factor)
        )
        return replace(errors, center=location + scale * center, factor=scale[:, None] * factor)


@dataclass
class TrainedMixture:
    spec: MixtureSpec
    weights: dict[str, Array]
    anchor: Anchor
    frame: Frame
    history: list[dict[str, float]] = field(default_factory=list)
    contour: Contour = field(default_factory=Contour)

    @property
    def n_targets(self) -> int:
        return self.spec.n_targets

    @property
    def n_pieces(self) -> int:
        return self.spec.n_pieces

    @cached_property
    def _network(self) -> PlainNetwork:
        return PlainNetwork.of(self.spec, self.weights)

    def law(self, inputs: Array, members: Array | None = None) -> Mixture:
        return self.frame.placed(inputs, self._network.mixture(inputs[:, : self.spec.n_features], members))


def first_mixture(errors: Array, on_atom: Array, atom_target: Array, n_pieces: int, seed: int) -> Tensor:
    """The network's start: a mixture for all rows' errors at once, which finds modes, skew and curves."""
    rng, (n, d) = np.random.default_rng(seed), errors.shape
    odds = np.array(
        [
            (taken.sum() + 1) / (n + 1 - on_atom[:, atom_target == j].sum())
            for taken, j in zip(on_atom.T, atom_target, strict=True)
        ]
    )
    errors = errors.copy()
    for j in np.unique(atom_target):
        pinned = on_atom[:, atom_target == j].any(1)
        errors[pinned, j] = rng.choice(errors[~pinned, j] if not pinned.all() else [0.0], pinned.sum())
    errors = errors[rng.permutation(n)[:_START_ROWS]]
    middle = np.median(errors, axis=0)
    errors = np.clip(errors, middle - _START_REACH, middle + _START_REACH)
    errors = np.resize(errors, (max(len(errors), n_pieces, 2), d))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = GaussianMixture(
            n_pieces, reg_covar=1e-3, max_iter=_START_ROUNDS, init_params="k-means++", random_state=seed
        ).fit(errors)
    trust = fitted.weights_ * len(errors) / (fitted.weights_ * len(errors) + _PHANTOM_ROWS * d)
    pooled = np.cov(errors.T).reshape(d, d) + 1e-3 * np.eye(d)
    covariance = trust[:, None, None] * fitted.covariances_ + (1 - trust)[:, None, None] * pooled
    center = trust[:, None] * fitted.means_ + (1 - trust)[:, None] * middle
    return first_outputs(fitted.weights_ + 0.02 / n_pieces, center, 0.8 * covariance, odds)


@dataclass
class Watched:
    """A few stopping rows, on which the training curves show size and coverage."""

    trained: TrainedMixture
    space: Space
    inputs: Array
    z: Array
    members: Array | None

    def volume_and_coverage(self, weights: dict[str, Array], tau: float) -> tuple[float, float]:
        members = None if self.members is None else self.members[:_SHOWN_ROWS]
        law = replace(self.trained, weights=weights).law(self.inputs[:_SHOWN_ROWS], members)
        frontier = DensityFrontier.of(law, self.space, Contour())
        log_quantile = frontier.log_quantile(tau)
        scores = frontier.log_score(self.z[:_SHOWN_ROWS, None])[:, 0] - log_quantile
        cut = np.full(len(scores), np.quantile(scores, tau, method="inverted_cdf"))
        sizes = log_volumes(frontier, np.exp(cut + log_quantile), cut, [self.space.measure], _SHOWN_POINTS)
        return float(np.exp(sizes / law.n_targets).mean()), float(np.mean(scores <= 0))


class MixtureLearner(Learner):
    """A batch holds features, errors, atoms, and for each member whether the row counts.

    The stopping rows also bring the log of their units, so that candidates with different anchors compare.
    """

    network: MixtureNetwork

    def __init__(self, network: MixtureNetwork, recipe: Recipe, tau: float, watched: Watched | None = None) -> None:
        self.tau, self.watched = tau, watched
        super().__init__(network, recipe, [list(network.parameters())])

    def levels(self, step: int, windowed: bool) -> tuple[float, float, float]:
        return 0.0, self.tau, 1.0

    def step(self, batch: Sequence[Tensor], step: int, windowed: bool, caution: float = 1.0) -> Tensor:
        x, errors, on_atom, counts = batch
        loss = (self.network.losses(x, errors, on_atom) * counts.T).sum() / counts.sum().clamp_min(1)
        self.descend(loss + self.recipe.sparsity * self.network.input_sizes(), step, windowed, caution)
        return loss.detach()

    @torch.no_grad()
    def validate(self, stop: Sequence[Tensor]) -> Validation:
        x, errors, on_atom, counts, log_units = stop
        losses = self.network.eval().losses(x, errors, on_atom) + log_units
        loss = ((losses * counts.T).sum() / counts.sum()).item() / errors.shape[1]
        volume = coverage = np.nan
        if self.watched is not None and np.isfinite(loss):
            weights = {name: tensor.cpu().numpy() for name, tensor in self.network.state_dict().items()}
            volume, coverage = self.watched.volume_and_coverage(weights, self.tau)
        return Validation(volume=volume, coverage=coverage, criterion=loss, student_loss=loss)
