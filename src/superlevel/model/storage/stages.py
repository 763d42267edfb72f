"""Opening one stage's stored result, of any format."""

from pathlib import Path
from typing import Any

from superlevel.model.stages import FrontierScores, Refined, Trained
from superlevel.model.storage.migrations import migrated
from superlevel.support.records import read_record


def read_stage(folder: Path) -> Any:
    stored = read_record(folder, migrated)
    if not isinstance(stored, dict):
        return stored
    # Format 1 stored three results as dicts.
    if "train" in stored:
        return FrontierScores(train=stored["train"], validation=stored["stop"])
    return Trained(**stored) if "frontier" in stored else Refined(**stored) if "refiner" in stored else stored
