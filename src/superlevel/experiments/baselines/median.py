"""The paper's two rivals for the median absolute deviation: the batch's median, and CVaR."""

import numpy as np
import torch
from torch import Tensor

from superlevel.frontiers.base import Shape
from superlevel.frontiers.flows.network import SLSNetwork
from superlevel.frontiers.flows.presets import tuned_preset
from superlevel.frontiers.settings import TrainingSettings
from superlevel.frontiers.trainable import Levels
from superlevel.preprocessing.monotone import MonotoneMap
from superlevel.support.arrays import Array
from superlevel.support.randomness import seeded
from superlevel.support.threads import torch_threads
from superlevel.training.step import Stepper


class BatchMedian(SLSNetwork):
    """Learns only from the rows whose errors are at the middle of the whole batch's."""

    def in_window(self, shape: Shape, score: Tensor, levels: Levels) -> Tensor:
        return (score >= score.quantile(0.45)) & (score <= score.quantile(0.55))


class CVaR(SLSNetwork):
    """Learns from every row whose error is above its conditional median."""

    def in_window(self, shape: Shape, score: Tensor, levels: Levels) -> Tensor:
        return score >= self.quantiles_in(shape)[:, 1]


RIVALS = {"batch median": BatchMedian, "CVaR": CVaR}


def fit_rival(name: str, x: Array, y: Array, new_x: Array, seed: int, effort: float) -> tuple[Array, Array]:
    """Centre and deviation at `new_x`. Network and length are SLS's; only the rows in the window differ."""
    settings = TrainingSettings(0.5, frontier="interval", objective="volume", effort=effort)
    spec, recipe = tuned_preset(settings, len(x), n_pieces=1, rich_anchor=False)
    x_map, y_map = MonotoneMap.to_normal(x), MonotoneMap.affine(y)
    features, targets, queries = (
        torch.tensor(a[:, None], dtype=torch.float32)
        for a in (x_map.clipped(x), y_map.forward(y), x_map.clipped(new_x))
    )
    with seeded(seed), torch_threads(1):
        stepper = Stepper(RIVALS[name](spec, 1, 1, None).float(), recipe, 0.5)
        for windowed, phase in ((False, recipe.warm_up), (True, recipe.window)):
            for step in range(phase.steps):
                rows = torch.randint(len(x), (phase.batch_size,))
                stepper.step({"x": features[rows], "y": targets[rows]}, step, windowed)
    with torch.no_grad():
        shape, quantiles = stepper.network.eval()(queries)
    center = shape["center"][0, :, 0].numpy().astype(float)
    return y_map.inverse(center), y_map.inverse(center + np.sqrt(quantiles[:, 1].numpy())) - y_map.inverse(center)
