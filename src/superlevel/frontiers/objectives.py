"""What training minimises: a function h(t, x) of the frontier's value t at an observed point."""

import torch
from torch import Tensor

from superlevel.errors import InputError
from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.recipe import Objective


def objective_values(objective: Objective, frontier: Frontier, shape: Shape, score: Tensor, x: Tensor) -> Tensor:
    """(n,). "likelihood" is the paper's proxy, t - log det L."""
    if callable(objective):
        values = objective(score, x)
        if not isinstance(values, Tensor) or values.shape != score.shape:
            raise InputError("objective(t, x) must return a torch tensor with one value for each row, shaped like t.")
        return values
    if objective == "quantile":
        return score
    if objective == "likelihood":
        return score + frontier.log_volume(shape, torch.ones_like(score))
    log_volume = frontier.log_volume(shape, score + 1e-6)
    return log_volume.clamp_max(60).exp() if objective == "volume" else log_volume
