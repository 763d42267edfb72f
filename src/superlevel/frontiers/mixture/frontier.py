"""The mixture as a `Frontier`: a score and a differentiable volume, in the network's coordinates."""

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.mixture.network import MixtureNetwork, masses_by_target

_SOFTNESS = 0.17  # T over the spread of a row's scores. With less, too few draws lie on the soft edge


class MixtureFrontier(Frontier):
    """G = -log g, where g is `DensityFrontier`'s sum of Student components. Both have the same sub-level sets.

    The volume of {G <= t} has no formula. It is estimated from points y_j that each stand for a volume w_j, as the
    sum of w_j sigmoid((t - G(y_j)) / T). Beside the network's outputs, the shape must hold the rows' "on_mass" and,
    for `score` and `log_volume`, what `window_draws` gives.
    """

    def __init__(self, network: MixtureNetwork) -> None:
        super().__init__(network.spec.n_features, network.spec.n_targets)
        self.network, self.step = network, 0

    def anneal(self, step: int) -> None:
        self.step = step

    def describe(self, x: Tensor) -> Shape:
        return self.network.components(x)

    def student_loss(self, shape: Shape, y: Tensor) -> tuple[Tensor, Tensor]:
        """The mean over the members that train on each row. Before the tilt, the loss is also G."""
        counts = shape["counts"].T
        losses = (self.network.losses(shape, y, shape["on_mass"]) * counts).sum(0) / counts.sum(0)
        return losses, losses

    def score(self, shape: Shape, y: Tensor) -> Tensor:
        return self._score(shape, y.permute(2, 1, 0), shape["on_mass"].T[:, None]).T

    def draw_scores(self, shape: Shape) -> Tensor:
        """(n, m): G at the rows' draws."""
        points, on_mass = (shape[name].permute(1, 2, 0).contiguous() for name in ("draws", "draws_on_mass"))
        return self._score(shape, points, on_mass).T

    def log_volume(self, shape: Shape, threshold: Tensor) -> Tensor:
        scores, probability = self.draw_scores(shape), shape["probability"]
        # T follows the spread of the row's scores, and stays in the graph. Otherwise rescaling G would lower the loss.
        deviations = scores - (probability * scores).sum(1, keepdim=True)
        temperature = _SOFTNESS * (probability * deviations.abs()).sum(1, keepdim=True) + 1e-6
        return (shape["log_volume_weight"] + logsigmoid((threshold[:, None] - scores) / temperature)).logsumexp(1)

    def _score(self, shape: Shape, points: Tensor, on_mass: Tensor) -> Tensor:
        """(m, n), at (d, m, n) points of which (A, m, n) are on point masses. The rows come last, for speed."""
        log_scale, mass_logit, dof = shape["log_scale"][0], shape["mass_logit"][0], self.network.dof
        center = shape["center"][0] + shape["tilt_shift"].permute(1, 2, 0)
        log_terms = (shape["log_weight"][0, 0] - log_scale.sum(0) + shape["tilt_log_height"].T)[:, None]
        free = {}
        for target, own in masses_by_target(self.network.spec):
            bonus = mass_logit[own] + log_scale[target] + shape["tilt_mass_bonus"].permute(1, 2, 0)[own]
            log_terms = log_terms - mass_logit[own].exp().sum(0).log1p()[:, None]
            log_terms = log_terms + (bonus[:, :, None] * on_mass[own, None]).sum(0)
            free[target] = 1 - on_mass[own].sum(0)
        precision = ((-2 * log_scale).exp() / dof)[:, :, None].unbind()
        deviations = [values - middle for values, middle in zip(points, center[:, :, None].unbind(), strict=True)]
        below, spread = iter(shape["below"][0, :, :, None].unbind()), dof.new_ones(())
        for j in range(self.n_targets):  # forward substitution
            noise = deviations[j] * free[j] if j in free else deviations[j]
            spread = torch.addcmul(spread, noise.square(), precision[j])
            for i in range(j + 1, self.n_targets):
                deviations[i] = torch.addcmul(deviations[i], next(below), noise, value=-1)
        return -torch.addcmul(log_terms, spread.log(), (dof + self.n_targets) / -2).logsumexp(0)
