"""Scoring a checkpoint on the stopping rows."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from superlevel.frontiers.volume import true_log_volume
from superlevel.support.arrays import batches
from superlevel.training.network import SLSNetwork
from superlevel.training.objectives import Objective, objective_values

_POINTS_PER_PIECE = 8  # the counting error averages out over the rows


@dataclass
class Validation:
    """`volume` is the mean of volume^(1/d) once q is rescaled to cover tau of these rows.

    `coverage` is that of q as it stands. `criterion` is the log of `volume`, or the user's own
    objective at the rescaled q. `student_loss` is for each target.
    """

    volume: float
    coverage: float
    criterion: float
    student_loss: float


@torch.no_grad()
def validate(network: SLSNetwork, x: Tensor, y: Tensor, tau: float, objective: Objective) -> Validation:
    network.eval()
    frontier, d = network.frontier, y.shape[1]
    parts = [(rows, *network.forward(x[rows])) for rows in batches(len(x), 512)]
    losses, scores = zip(*(frontier.student_loss(shape, y[rows]) for rows, shape, _ in parts), strict=True)
    ratios = torch.cat(scores) / torch.cat([quantiles[:, 1] for _, _, quantiles in parts])
    rescale = ratios.sort().values[min(math.ceil(tau * len(ratios)), len(ratios)) - 1]
    radii, own = [], []
    for rows, shape, quantiles in parts:
        threshold = rescale * quantiles[:, 1]
        radii.append((true_log_volume(frontier, shape, threshold, _POINTS_PER_PIECE) / d).exp())
        if callable(objective):
            own.append(objective_values(objective, frontier, shape, threshold, x[rows, : network.n_features]))
    volume = torch.cat(radii).mean()
    criterion = torch.cat(own).mean() if own else volume.log()
    coverage = (ratios <= 1).float().mean()
    return Validation(*torch.stack([volume, coverage, criterion, torch.cat(losses).mean() / d]).tolist())
