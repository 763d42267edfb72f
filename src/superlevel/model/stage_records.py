"""Opening one stage's stored result, of any format."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from superlevel.anchors.stage import Footing
from superlevel.model.stages import Anchors, FrontierScores, Refined, Trained
from superlevel.model.storage import RECORDS
from superlevel.preprocessing.folds import Dependence
from superlevel.preprocessing.prepared import Prepared
from superlevel.preprocessing.rows import Rows
from superlevel.preprocessing.splits import Split
from superlevel.support.records import read_record

_STAGE_RECORDS = (Split, Prepared, Rows, Dependence, Footing, Anchors, Trained, FrontierScores, Refined)
# Format 1 stored three results as dicts, whose keys are now the fields of these records.
_FORMER_DICTS = {"frontier": Trained, "train": FrontierScores, "refiner": Refined}


def read_stage(folder: Path, also: Iterable[type] = ()) -> Any:
    stored = read_record(folder, (*RECORDS, *_STAGE_RECORDS, *also))
    for key, record in _FORMER_DICTS.items():
        if isinstance(stored, dict) and key in stored:
            return record(**stored)
    return stored
