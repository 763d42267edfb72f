"""The candidates for a frontier of bent ellipsoids or of the user's own class, and the race between them."""

import math
from dataclasses import replace

import torch

from superlevel.anchors.stage import Footing
from superlevel.frontiers.spec import FrontierSpec
from superlevel.preprocessing.rows import Rows
from superlevel.support.devices import resolve_device
from superlevel.support.randomness import seeded
from superlevel.training.loop import Trainer
from superlevel.training.network import SLSNetwork
from superlevel.training.presets import paper_preset, piece_count, tuned_preset
from superlevel.training.recipe import Phase, Recipe
from superlevel.training.settings import TrainingSettings
from superlevel.training.step import Stepper

_PILOT_STEPS = 150
_PILOT_BLOCKS = 5
_LARGEST_VALUE = 1e6


def best_trainer(
    footings: list[Footing], train: Rows, stop: Rows, settings: TrainingSettings
) -> tuple[Footing, FrontierSpec, Trainer]:
    n, d = train.y.shape
    if settings.preset == "paper":
        footing, (spec, recipe) = footings[0], paper_preset(settings, n, d)
    else:
        footing = (
            footings[0] if len(footings) == 1 else min(footings, key=lambda one: _pilot(one, train, stop, settings))
        )
        spec, recipe = tuned_preset(settings, n, piece_count(settings, n, d), footing.is_rich)
    return footing, spec, _build(footing, spec, recipe, train, stop, settings)


def _build(
    footing: Footing, spec: FrontierSpec, recipe: Recipe, train: Rows, stop: Rows, settings: TrainingSettings
) -> Trainer:
    device = resolve_device(settings.device)
    first = 0 if footing.anchor is None else train.dependence.first_predicted(len(train) + len(stop))
    known = slice(min(first, len(train) // 2), None)
    x, y, stop_x, stop_y = (
        torch.tensor(array, dtype=torch.float32, device=device).clamp(-_LARGEST_VALUE, _LARGEST_VALUE)
        for array in (footing.train_inputs[known], train.y_spread[known], footing.stop_inputs, stop.y_spread)
    )
    whitening = None if footing.anchor is None else torch.tensor(footing.anchor.whitening, dtype=torch.float32)
    with seeded(settings.seed):
        network = SLSNetwork(spec, x.shape[1], y.shape[1], whitening, settings.custom).to(device)
    stepper = Stepper(network, recipe, settings.tau)
    stepper.start_quantiles(x, y)
    importance = train.take(known).importance
    return Trainer(
        learner=stepper,
        train=(x, y),
        stop=(stop_x, stop_y),
        seed=settings.seed,
        importance=None if importance is None else torch.tensor(importance, dtype=torch.float32, device=device),
        has_users_code=settings.has_users_code,
    )


def _pilot(footing: Footing, train: Rows, stop: Rows, settings: TrainingSettings) -> float:
    """The stopping rows' loss after a short warm-up, which is thrown away."""
    n, d = train.y.shape
    spec, recipe = tuned_preset(settings, n, piece_count(settings, n, d), footing.is_rich)
    steps = math.ceil(_PILOT_STEPS * min(settings.effort, 1) / _PILOT_BLOCKS)
    warm_up = Phase(blocks=_PILOT_BLOCKS, block_steps=steps, batch_size=recipe.warm_up.batch_size)
    pilot = replace(recipe, warm_up=warm_up, window=replace(recipe.window, blocks=0), patience=2)
    trainer = _build(footing, spec, pilot, train, stop, settings)
    trainer.run()
    loss = min(row["validation_likelihood_loss"] for row in trainer.progress.history)
    return loss + rich_anchor_margin(len(stop) * d) * footing.is_rich


def rich_anchor_margin(n_values: int) -> float:
    """By how many nats the rich anchor must lead.

    With many rows, the plain network gains about 0.1 more from the full-length run. Few stopping rows favour by
    chance, so there the rich anchor gets the benefit of three standard errors.
    """
    return 0.1 - 3 * 0.5 / math.sqrt(n_values)
