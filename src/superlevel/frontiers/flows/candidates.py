"""The candidates for a frontier of ellipsoids, flows or the user's own class: one for each anchor."""

import math
from functools import partial

import torch

from superlevel.anchors.stage import AnchoredInputs
from superlevel.errors import InputError
from superlevel.frontiers.flows.fitted import FittedFlow
from superlevel.frontiers.flows.network import SLSNetwork
from superlevel.frontiers.flows.presets import component_count, paper_preset, tuned_preset
from superlevel.frontiers.recipe import window_levels
from superlevel.frontiers.settings import TrainingSettings
from superlevel.frontiers.space import Space
from superlevel.frontiers.trainable import Batch, Candidate, on_device
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array
from superlevel.support.devices import resolve_device
from superlevel.support.randomness import seeded

_LARGEST_VALUE = 1e6  # its square must fit in float32


def candidates(
    anchorings: list[AnchoredInputs], train: Rows, validation: Rows, space: Space, settings: TrainingSettings
) -> list[Candidate]:
    d = train.y.shape[1]
    if settings.frontier == "interval" and d > 1:
        raise InputError(f"frontier 'interval' is for one target, and there are {d}. Use 'sphere' or 'ellipsoid'.")
    offered = anchorings[:1] if settings.preset == "paper" else anchorings
    return [_candidate(anchored, train, validation, settings) for anchored in offered]


def _candidate(anchored: AnchoredInputs, train: Rows, validation: Rows, settings: TrainingSettings) -> Candidate:
    (n, d), anchor, device = train.y.shape, anchored.anchor, resolve_device(settings.device)
    if settings.preset == "paper":
        spec, recipe = paper_preset(settings, n, d)
    else:
        spec, recipe = tuned_preset(settings, n, component_count(settings, n, d), anchored.is_rich)

    def batch(x: Array, y: Array) -> Batch:
        return {name: one.clamp(-_LARGEST_VALUE, _LARGEST_VALUE) for name, one in on_device(device, x=x, y=y).items()}

    first = 0 if anchor is None else train.dependence.first_predicted(n + len(validation))
    known = slice(min(first, n // 2), None)
    rows = batch(anchored.train_inputs[known], train.y_dequantized[known])
    n_inputs = anchored.train_inputs.shape[1]
    whitening = None if anchor is None else torch.tensor(anchor.whitening, dtype=torch.float32)
    with seeded(settings.seed):
        network = SLSNetwork(spec, n_inputs, d, whitening, settings.custom).to(device, torch.float32)
    network.start_quantiles(rows, window_levels(settings.tau, recipe.lower, recipe.upper, 0))
    return Candidate(
        anchored=anchored,
        network=network,
        recipe=recipe,
        train=rows | on_device(device, importance=train.take(known).importance),
        validation=batch(anchored.validation_inputs, validation.y_dequantized),
        fitted=partial(FittedFlow, spec, n_inputs, d, anchor=anchor, custom=settings.custom),
        handicap=_rich_anchor_handicap(len(validation) * d) * anchored.is_rich,
    )


def _rich_anchor_handicap(n_values: int) -> float:
    """By how many nats the rich anchor must lead after a few blocks.

    With many rows, the plain network gains about 0.1 more from the full-length run. Few validation rows favour by
    chance, so there the rich anchor gets the benefit of three standard errors.
    """
    return 0.1 - 3 * 0.5 / math.sqrt(n_values)
