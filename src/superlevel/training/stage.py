"""The training stage: build the candidates, choose one, and train it to the end."""

from dataclasses import replace
from pathlib import Path

from tqdm.auto import tqdm

from superlevel.anchors.stage import AnchoredInputs
from superlevel.frontiers.fitted import FittedFrontier
from superlevel.frontiers.settings import TrainingSettings
from superlevel.frontiers.space import Space
from superlevel.preprocessing.rows import Rows
from superlevel.support.devices import with_gradients
from superlevel.support.records import fingerprint
from superlevel.support.threads import torch_threads
from superlevel.training.loop import Trainer
from superlevel.training.resume import Checkpoint
from superlevel.training.selection import best_trainer

_BAR = "{desc}: {percentage:3.0f}%|{bar:25}| {elapsed}<{remaining}{postfix}"


def train_frontier(
    anchorings: list[AnchoredInputs],
    train: Rows,
    validation: Rows,
    space: Space,
    settings: TrainingSettings,
    checkpoint_dir: str | Path | None = None,
) -> tuple[FittedFrontier, AnchoredInputs]:
    """The frontier, and the one of `anchorings` that it was built on."""
    # The networks are so small that a second thread gains nothing, and stalls on a busy machine.
    with torch_threads(1), with_gradients():
        candidates = settings.kind.candidates(anchorings, train, validation, space, settings)
        if settings.rival is not None:
            candidates += settings.rival.rivals(anchorings, train, validation, space, settings)
        trainers = [Trainer(one, settings.tau, settings.seed, settings.has_users_code) for one in candidates]
        trainer = best_trainer(trainers, train, validation, space)
        checkpoint = None if checkpoint_dir is None else _checkpoint(trainer, settings, Path(checkpoint_dir))
        _run(trainer, checkpoint, settings.verbose)
    return trainer.fitted(), trainer.candidate.anchored


def _checkpoint(trainer: Trainer, settings: TrainingSettings, folder: Path) -> Checkpoint:
    """Its name stands for the settings, the network and the rows, so that only the same fit resumes from it."""
    candidate = trainer.candidate
    plan = repr((replace(settings, verbose=False, device="cpu"), candidate.recipe, candidate.network))
    rows = [tensor.cpu().numpy() for tensor in (*candidate.train.values(), *candidate.validation.values())]
    return Checkpoint(folder / f"{fingerprint([plan, *rows])}.safetensors")


def _run(trainer: Trainer, checkpoint: Checkpoint | None, verbose: bool) -> None:
    if checkpoint:
        checkpoint.restore(trainer)
    with tqdm(total=trainer.n_blocks, desc="Training", bar_format=_BAR, disable=not verbose) as bar:

        def after_block(trainer: Trainer) -> None:
            if checkpoint:
                checkpoint.save_if_due(trainer)
            if trainer.progress.history:
                bar.set_postfix(volume=trainer.progress.history[-1]["validation_volume"], refresh=False)
            bar.update(trainer.progress.block - bar.n)

        trainer.run(after_block)
        bar.update(trainer.n_blocks - bar.n)
    if checkpoint:
        checkpoint.path.unlink(missing_ok=True)
