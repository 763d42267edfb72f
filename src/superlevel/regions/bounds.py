"""The box around a region."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from superlevel.frontiers.volume import even_ball
from superlevel.regions.sublevel import Sublevel
from superlevel.support.arrays import Array

N_STARTS = 128
_CLIMBS = 10
_MARGIN = 0.01


def bounds(region: Sublevel) -> Array:
    """(n, d, 2), in the user's units. Each target's transform is increasing, so it maps box to box."""
    d = region.n_targets
    if d == 1:
        ends = region.segments()
        low, high = ends[:, 0, :1], ends[:, -1, 1:]
    else:
        reach = _reach(region).masked_fill(~region.present()[..., None], -np.inf).amax(0).numpy()
        low, high = -reach[:, d:], reach[:, :d]
    margin = (high - low) * (_MARGIN if d > 1 else 1e-6)
    return np.stack([region.transform.inverse(low - margin), region.transform.inverse(high + margin)], axis=-1)


def _reach(region: Sublevel) -> Tensor:
    """(K, n, 2d): how far each piece goes up and down each axis.

    It starts from the best of many boundary points, and climbs along the boundary. The first climb
    lands exactly on an ellipsoid's extreme.
    """
    d = region.n_targets
    axes = torch.cat([torch.eye(d), -torch.eye(d)]).double()
    starts = normalize(even_ball(N_STARTS, d), dim=-1)
    best, chosen = (region.piece_points(starts) @ axes.T).max(dim=2)
    direction = trial = starts[chosen]
    uphill, stride = direction, torch.full_like(best, 2.0)
    for climb in range(_CLIMBS):
        with torch.enable_grad():
            trial = trial.clone().requires_grad_()
            height = (region.piece_points(trial) * axes).sum(-1)
            gradient = normalize(torch.autograd.grad(height.sum(), trial)[0], dim=-1, eps=1e-300)
        better = (height >= best) | (climb == 0)
        best = torch.maximum(best, height.detach())
        direction, uphill = (
            torch.where(better[..., None], *pair) for pair in ((trial.detach(), direction), (gradient, uphill))
        )
        stride = torch.where(better, (1.5 * stride).clamp_max(1), stride / 3)
        trial = normalize(direction.lerp(uphill, stride[..., None]), dim=-1)
        if (trial - direction).abs().max() < 1e-4:
            break
    return best
