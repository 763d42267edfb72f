"""The training stage: choose a candidate, train it, and score the rows for the refiner."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import torch
from tqdm.auto import tqdm

from superlevel.anchors.stage import Footing
from superlevel.errors import InputError
from superlevel.frontiers.spec import FrontierSpec
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array
from superlevel.support.devices import resolve_device
from superlevel.support.randomness import seeded
from superlevel.support.records import fingerprint
from superlevel.support.threads import torch_threads
from superlevel.training.loop import Trainer
from superlevel.training.network import SLSNetwork
from superlevel.training.presets import paper_preset, piece_counts, tuned_preset
from superlevel.training.recipe import Phase, Recipe
from superlevel.training.resume import Checkpoint
from superlevel.training.settings import TrainingSettings
from superlevel.training.trained import Scores, TrainedFrontier

logger = logging.getLogger(__name__)
_PILOT_STEPS = 150


def train_frontier(
    footings: list[Footing],
    train: Rows,
    stop: Rows,
    settings: TrainingSettings,
    checkpoint_dir: str | Path | None = None,
) -> tuple[TrainedFrontier, Scores, Scores]:
    """The frontier, and its scores on the training and the stopping rows."""
    n, d = train.y.shape
    if settings.frontier == "interval" and d > 1:
        raise InputError(f"frontier 'interval' is for one target, and there are {d}. Use 'sphere' or 'ellipsoid'.")
    layout = "{desc}: {percentage:3.0f}%|{bar:25}| {elapsed}<{remaining}{postfix}"
    with tqdm(total=1, desc="Training", bar_format=layout, disable=not settings.verbose) as bar:
        # The networks are so small that a second thread gains nothing, and stalls on a busy machine.
        with torch_threads(1):
            if settings.preset == "paper":
                footing, (spec, recipe) = footings[0], paper_preset(settings, n, d)
            else:
                footing, n_pieces = _race(footings, train, stop, settings)
                spec, recipe = tuned_preset(settings, n, n_pieces, footing.is_rich)
            trainer = build_trainer(footing, spec, recipe, train, stop, settings)
            checkpoint = None
            if checkpoint_dir is not None:
                plan = repr(replace(settings, verbose=False, device="cpu")) + repr((spec, recipe))
                name = fingerprint([plan, footing.train_inputs, footing.stop_inputs, train.y_spread, stop.y_spread])
                checkpoint = Checkpoint(Path(checkpoint_dir) / f"{name}.safetensors")
                checkpoint.restore(trainer)
            weights = _run(trainer, checkpoint, bar)
    frontier = TrainedFrontier(
        spec, footing.train_inputs.shape[1], d, weights, footing.anchor, trainer.progress.history, settings.custom
    )
    return frontier, frontier.scores(footing.train_inputs, train.y), frontier.scores(footing.stop_inputs, stop.y)


def _run(trainer: Trainer, checkpoint: Checkpoint | None, bar: tqdm) -> dict[str, Array]:
    bar.reset(total=trainer.n_blocks)

    def after_block(trainer: Trainer) -> None:
        if checkpoint:
            checkpoint.save_if_due(trainer)
        if trainer.progress.history:
            bar.set_postfix(volume=trainer.progress.history[-1]["validation_volume"], refresh=False)
        bar.update(trainer.progress.block - bar.n)

    weights = {name: tensor.cpu().numpy() for name, tensor in trainer.run(after_block).items()}
    if checkpoint:
        checkpoint.path.unlink(missing_ok=True)
    return weights


def build_trainer(
    footing: Footing, spec: FrontierSpec, recipe: Recipe, train: Rows, stop: Rows, settings: TrainingSettings
) -> Trainer:
    device = resolve_device(settings.device)
    x, y, stop_x, stop_y = (
        torch.tensor(array, dtype=torch.float32, device=device).clamp(-1e6, 1e6)
        for array in (footing.train_inputs, train.y_spread, footing.stop_inputs, stop.y_spread)
    )
    whitening = None if footing.anchor is None else torch.tensor(footing.anchor.whitening, dtype=torch.float32)
    with seeded(settings.seed):
        network = SLSNetwork(spec, x.shape[1], y.shape[1], whitening, settings.custom).to(device)
    return Trainer(network, recipe, settings.tau, (x, y), (stop_x, stop_y), settings.seed)


def _race(footings: list[Footing], train: Rows, stop: Rows, settings: TrainingSettings) -> tuple[Footing, int]:
    """Give each candidate a short warm-up, and take the one under which the stopping rows are likeliest."""
    n, d = train.y.shape
    candidates = [(footing, count) for footing in footings for count in piece_counts(settings, n, d)]

    def handicapped_loss(candidate: tuple[Footing, int]) -> float:
        footing, n_pieces = candidate
        spec, recipe = tuned_preset(settings, n, n_pieces, footing.is_rich)
        warm_up = Phase(5, math.ceil(_PILOT_STEPS * min(settings.effort, 1) / 5), recipe.warm_up.batch_size)
        pilot = replace(recipe, warm_up=warm_up, window=replace(recipe.window, blocks=0), patience=2)
        trainer = build_trainer(footing, spec, pilot, train, stop, settings)
        trainer.run()
        # Few stopping rows favour by chance, so a union must win clearly and the rich anchor gets the
        # benefit of the doubt. With many rows the plain network gains more from the full-length run.
        noise = 0.5 / math.sqrt(len(stop) * d)
        handicap = noise * (n_pieces > 1) + (0.1 - 3 * noise) * footing.is_rich
        loss = min(row["validation_likelihood_loss"] for row in trainer.progress.history)
        logger.debug("Candidate %s with %d pieces: %.3f", footing.anchor and footing.anchor.sources, n_pieces, loss)
        return loss + handicap

    return candidates[0] if len(candidates) == 1 else min(candidates, key=handicapped_loss)
