"""Checkpoints on disk, from which an interrupted fit goes on."""

import json
import logging
import time
from dataclasses import asdict
from pathlib import Path

import safetensors.torch
from safetensors import SafetensorError, safe_open

from superlevel.errors import warn
from superlevel.support.files import atomic_path
from superlevel.training.loop import Progress, Trainer

SECONDS_BETWEEN_SAVES = 5.0
logger = logging.getLogger(__name__)


class Checkpoint:
    """One file, whose name must stand for the data and the settings."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.last_saved = time.monotonic()

    def save_if_due(self, trainer: Trainer) -> None:
        if time.monotonic() - self.last_saved < SECONDS_BETWEEN_SAVES:
            return
        parts = {"network": trainer.network.state_dict(), "best": trainer.best}
        parts["optimiser"] = trainer.stepper.optimiser.state_dict()
        tensors = {f"{part}/{name}": t.cpu().clone().contiguous() for part in parts for name, t in parts[part].items()}
        with atomic_path(self.path) as partial:
            partial.write_bytes(safetensors.torch.save(tensors, {"progress": json.dumps(asdict(trainer.progress))}))
        self.last_saved = time.monotonic()

    def restore(self, trainer: Trainer) -> None:
        parts: dict[str, dict] = {}
        try:
            with safe_open(self.path, "pt") as file:
                progress = Progress(**json.loads(file.metadata()["progress"]))
                for key in file.keys():  # noqa: SIM118  (it is no dict)
                    part, name = key.split("/")
                    parts.setdefault(part, {})[name] = file.get_tensor(key).clone()
        except FileNotFoundError:
            return
        except (SafetensorError, OSError, ValueError) as error:
            warn(f"The checkpoint {self.path} is damaged ({error}), so training starts afresh.")
            return
        trainer.network.load_state_dict(parts["network"])
        trainer.stepper.reset_optimiser()
        trainer.stepper.optimiser.load_state_dict(parts["optimiser"])
        trainer.best, trainer.progress = parts["best"], progress
        logger.info("Resuming training from the checkpoint after block %d of %d.", progress.block, trainer.n_blocks)
