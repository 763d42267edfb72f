"""MQF2 (Kan et al. 2022): a density whose map to a standard normal is the gradient of a convex network."""

import copy
import math

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from superlevel.support.arrays import Array
from superlevel.support.randomness import seeded

Context = list[Tensor]
_WIDTH = 30
_EPOCHS = 100
_MOST_STEPS = 3000
_BATCH = 256


class MQF2(nn.Module):
    """z = grad f(u; x) + c(x), with u = (y - m(x)) s(x), so p(y | x) = normal(z) det(Hessian f) prod(s).

    f is a partially input-convex network of two hidden layers, plus a quadratic term. Its gradient and
    Hessian are written out, which is several times faster than autograd. Points are (n, m, d).
    """

    def __init__(self, n_features: int, n_targets: int) -> None:
        super().__init__()
        d = self.n_targets = n_targets
        self.sizes = [d, d, d, 1, _WIDTH, _WIDTH, _WIDTH, _WIDTH]
        self.encoder = nn.Sequential(nn.Linear(n_features, 64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU())
        self.head = nn.Linear(64, sum(self.sizes))
        self.head.weight.data *= 0.1
        self.first = nn.Parameter(torch.randn(d, _WIDTH) / math.sqrt(d))
        self.skip = nn.Parameter(0.3 * torch.randn(d, _WIDTH) / math.sqrt(d))
        self.raw_between = nn.Parameter(torch.randn(_WIDTH, _WIDTH) - 3.5)
        self.bias = nn.Parameter(torch.randn(_WIDTH))

    def context(self, x: Tensor) -> Context:
        location, log_scale, shift, quadratic, bias1, gate, bias2, out = self.head(self.encoder(x))[:, None].split(
            self.sizes, dim=-1
        )
        positive = [softplus(quadratic) + 0.02, softplus(gate), softplus(out - 2)]
        return [location, log_scale.clamp(-6, 6), shift, bias1 + self.bias, bias2, *positive]

    def _gradient_and_hessian(self, context: Context, u: Tensor) -> tuple[Tensor, Tensor]:
        _, _, shift, bias1, bias2, quadratic, gate, out = context
        d, between = self.n_targets, softplus(self.raw_between)
        inner = u @ self.first + bias1
        slope1 = inner.sigmoid()
        slope2 = ((softplus(inner) * gate) @ between + u @ self.skip + bias2).sigmoid()
        back2 = out * slope2
        gated = slope1 * gate
        back1 = (back2 @ between.T) * gated
        gradient = back1 @ self.first.T + back2 @ self.skip.T + quadratic * u + shift
        chain = (self.first.T[:, :, None] * between[:, None]).flatten(1)
        jacobian = (gated @ chain).unflatten(-1, (d, _WIDTH)) + self.skip
        outer = (self.first[:, None] * self.first).flatten(0, 1).T
        hessian = ((back1 * (1 - slope1)) @ outer).unflatten(-1, (d, d))
        hessian = hessian + (jacobian * (back2 * (1 - slope2))[..., None, :]) @ jacobian.mT
        return gradient, hessian + quadratic[..., None] * torch.eye(d)

    def to_latent(self, context: Context, y: Tensor) -> tuple[Tensor, Tensor]:
        """z, and log det dz/dy."""
        z, hessian = self._gradient_and_hessian(context, (y - context[0]) * context[1].exp())
        return z, torch.linalg.slogdet(hessian).logabsdet + context[1].sum(-1)

    def log_density(self, context: Context, y: Tensor) -> Tensor:
        z, log_determinant = self.to_latent(context, y)
        return log_normal(z) + log_determinant

    @torch.no_grad()
    def from_latent(self, context: Context, z: Tensor, tolerance: float = 1e-3) -> Tensor:
        """Newton's method, halving any step that doesn't help. Points that are done drop out."""
        n, m, d = z.shape
        owner, goal = torch.arange(n).repeat_interleave(m), z.reshape(-1, 1, d)
        at_origin, hessian = self._gradient_and_hessian(context, z.new_zeros(n, 1, d))
        direction = ((z - at_origin) @ torch.linalg.inv(hessian[:, 0])).reshape(-1, 1, d)
        u, error = torch.zeros_like(goal), (z - at_origin).norm(dim=-1).reshape(-1)
        active = torch.arange(n * m)
        for _ in range(60):
            trial = u[active] + direction[active]
            if len(active) == n * m:
                parts = self._gradient_and_hessian(context, trial.view(n, m, d))
            else:
                parts = self._gradient_and_hessian([part[owner[active]] for part in context], trial)
            miss = goal[active] - parts[0].reshape(-1, 1, d)
            trial_error = miss.norm(dim=-1)[:, 0]
            better = trial_error < error[active]
            newton = _solve(parts[1].reshape(-1, d, d), miss[:, 0])[:, None]
            # Newton's error squares at each step, so a nearly converged point can take its last one unchecked.
            done = better & (trial_error < math.sqrt(tolerance) / 3)
            u[active[better]] = (trial + newton * done[:, None, None])[better]
            error[active[better]] = trial_error[better]
            direction[active] = torch.where(better[:, None, None], newton, direction[active] / 2)
            active = active[~done]
            if not len(active):
                break
        return u.view(n, m, d) / context[1].exp() + context[0]


def _solve(matrices: Tensor, vectors: Tensor) -> Tensor:
    if vectors.shape[1] != 2:
        return torch.linalg.solve_ex(matrices, vectors).result
    (a, b, _, c), (p, q) = matrices.flatten(1).unbind(1), vectors.unbind(1)  # LAPACK is slow on so many tiny systems
    return torch.stack([c * p - b * q, a * q - b * p], dim=1) / (a * c - b * b)[:, None]


def log_normal(z: Tensor, scale: float = 1.0) -> Tensor:
    return -(z / scale).square().sum(-1) / 2 - z.shape[-1] * math.log(scale * math.sqrt(2 * math.pi))


def fit_mqf2(x: Array, y: Array, validation_x: Array, validation_y: Array, seed: int, effort: float = 1.0) -> MQF2:
    """By likelihood, for up to 100 epochs. The epoch that is best on the validation rows is kept."""
    features, targets, validation_features, validation_targets = (
        torch.tensor(a, dtype=torch.float32) for a in (x, y, validation_x, validation_y)
    )
    per_epoch = math.ceil(len(x) / _BATCH)
    epochs = math.ceil(effort * min(_EPOCHS, _MOST_STEPS / per_epoch))
    with seeded(seed):
        model = MQF2(x.shape[1], y.shape[1])
        optimiser = torch.optim.AdamW(model.parameters(), 1e-2, weight_decay=0.02, fused=True)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs * per_epoch)
        best, best_loss = copy.deepcopy(model), math.inf
        for _ in range(epochs):
            for rows in torch.randperm(len(x)).split(_BATCH):
                optimiser.zero_grad()
                (-model.log_density(model.context(features[rows]), targets[rows, None]).mean()).backward()
                nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True)
                optimiser.step()
                schedule.step()
            with torch.no_grad():
                losses = -model.log_density(model.context(validation_features), validation_targets[:, None])
                loss = losses.clamp_max(losses.quantile(0.995)).mean().item()  # one wild row must not pick the epoch
            if loss < best_loss:
                best, best_loss = copy.deepcopy(model), loss
    return best.requires_grad_(False)
