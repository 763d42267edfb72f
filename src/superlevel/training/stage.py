"""The training stage: choose a candidate, train it, and score the rows for the refiner."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm.auto import tqdm

from superlevel.anchors.stage import Footing
from superlevel.errors import InputError
from superlevel.frontiers.density import DensityFrontier
from superlevel.frontiers.space import Space
from superlevel.preprocessing.rows import Rows
from superlevel.preprocessing.targets import TargetTransform
from superlevel.support.arrays import BATCH_ROWS, Array
from superlevel.support.devices import with_gradients
from superlevel.support.records import fingerprint
from superlevel.support.threads import in_batches, torch_threads
from superlevel.training import contour
from superlevel.training.loop import Trainer, Weights
from superlevel.training.mixture import TrainedMixture
from superlevel.training.mixture_stage import best_candidate
from superlevel.training.pieces_stage import best_trainer
from superlevel.training.resume import Checkpoint
from superlevel.training.settings import TrainingSettings
from superlevel.training.trained import Scores, TrainedFrontier, density_clues

_MOST_SCORED_ROWS = 50_000  # with 20,000, the refiner could not tell a gap of 0.01 in coverage from chance
# On an atom G is 0. A refiner that followed it there would leave q without a scale for other levels, so it is shown no
# score far below q, and nothing to correct where atoms alone hold nearly tau.
_DEEPEST_SCORE = 3.0
_NEARLY = 0.95
_BAR = "{desc}: {percentage:3.0f}%|{bar:25}| {elapsed}<{remaining}{postfix}"


def train_frontier(
    footings: list[Footing],
    train: Rows,
    stop: Rows,
    targets: TargetTransform,
    settings: TrainingSettings,
    checkpoint_dir: str | Path | None = None,
) -> tuple[TrainedFrontier | TrainedMixture, Footing]:
    """The frontier, and the footing that it was built on."""
    d = train.y.shape[1]
    if settings.frontier == "interval" and d > 1:
        raise InputError(f"frontier 'interval' is for one target, and there are {d}. Use 'sphere' or 'ellipsoid'.")

    def finish(trainer: Trainer, footing: Footing, spec: object) -> Weights:
        checkpoint = None
        if checkpoint_dir is not None:
            plan = repr(replace(settings, verbose=False, device="cpu")) + repr((spec, trainer.recipe))
            data = [footing.train_inputs, footing.stop_inputs, train.y_spread, stop.y_spread, train.importance]
            checkpoint = Checkpoint(Path(checkpoint_dir) / f"{fingerprint([plan, *data])}.safetensors")
        return _run(trainer, checkpoint, settings.verbose)

    # The networks are so small that a second thread gains nothing, and stalls on a busy machine.
    if settings.uses_mixture:
        space = Space.of(targets)
        with torch_threads(1), with_gradients():
            candidate = best_candidate(footings, train, stop, space, settings)
            mixture = candidate.with_weights(finish(candidate.trainer, candidate.footing, candidate.trained.spec))
        if settings.has_window:
            mixture = _with_best_contour(mixture, candidate.footing, train.followed_by(stop), space, settings.tau)
        return mixture, candidate.footing
    with torch_threads(1), with_gradients():
        footing, spec, trainer = best_trainer(footings, train, stop, settings)
        weights = finish(trainer, footing, spec)
    frontier = TrainedFrontier(
        spec=spec,
        n_inputs=footing.train_inputs.shape[1],
        n_targets=d,
        weights={name: tensor.cpu().numpy() for name, tensor in weights.items()},
        anchor=footing.anchor,
        history=trainer.progress.history,
        custom=settings.custom,
    )
    return frontier, footing


def _with_best_contour(
    mixture: TrainedMixture, footing: Footing, rows: Rows, space: Space, tau: float
) -> TrainedMixture:
    """On the stopping rows and, where those are few, the last training rows."""
    if len(rows) < contour.FEWEST_ROWS:
        return mixture
    last = slice(-contour.MOST_ROWS, None)
    law = mixture.law(np.r_[footing.train_inputs[last], footing.stop_inputs][last])
    return replace(mixture, contour=contour.best_contour(law, space, rows.y_spread[last], tau))


def _run(trainer: Trainer, checkpoint: Checkpoint | None, verbose: bool) -> Weights:
    if checkpoint:
        checkpoint.restore(trainer)
    with tqdm(total=trainer.n_blocks, desc="Training", bar_format=_BAR, disable=not verbose) as bar:

        def after_block(trainer: Trainer) -> None:
            if checkpoint:
                checkpoint.save_if_due(trainer)
            if trainer.progress.history:
                bar.set_postfix(volume=trainer.progress.history[-1]["validation_volume"], refresh=False)
            bar.update(trainer.progress.block - bar.n)

        weights = trainer.run(after_block)
        bar.update(trainer.n_blocks - bar.n)
    if checkpoint:
        checkpoint.path.unlink(missing_ok=True)
    return weights


def score_rows(
    frontier: TrainedFrontier | TrainedMixture, targets: TargetTransform, inputs: Array, z: Array, tau: float
) -> Scores:
    if isinstance(frontier, TrainedFrontier):
        return frontier.scores(inputs, z)
    some = slice(None, None, len(z) // _MOST_SCORED_ROWS + 1)
    inputs, z = inputs[some], z[some]

    def part(rows: slice) -> tuple[Array, Array]:
        density = DensityFrontier.of(frontier.law(inputs[rows]), Space.of(targets), frontier.contour)
        clues = density_clues(density, inputs[rows], tau)
        log_score = np.maximum(density.log_score(z[rows, None])[:, 0], clues[:, -1] - _DEEPEST_SCORE)
        on_a_point = (density.law.weight * (1 - density.law.free_mass).prod(0)).sum(0)
        return clues, np.where(on_a_point > _NEARLY * tau, clues[:, -1], log_score)

    clues, log_score = map(np.concatenate, zip(*in_batches(part, len(z), BATCH_ROWS // 4), strict=True))
    return Scores(clues, log_score)
