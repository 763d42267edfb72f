"""The paper's six data sets, and a user's file in the same form."""

import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from superlevel.datasets import NAMED_SETS
from superlevel.datasets.download import RemoteFile, fetch
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError, nearest
from superlevel.support.limits import check_width
from superlevel.tables.arff import read_arff
from superlevel.tables.cells import without_missing
from superlevel.tables.kinds import guess_kind
from superlevel.tables.names import require
from superlevel.tables.options import ReadOptions
from superlevel.tables.reader import read_cells, read_table
from superlevel.tables.schema import Cells, Schema
from superlevel.tables.units import without_units

DATA_FOLDER = Path(__file__).parent / "data"
_TARGETS = {
    "house": ["price", "long"],
    "bias": ["Next_Tmax", "Next_Tmin"],
    "casp": ["F8", "F9"],
    "taxi": ["dropoff_longitude", "dropoff_latitude"],
}
_NOT_FEATURES = {"house": ["id", "date"], "bias": ["Date"]}
_TAXI_FEATURES = ["pickup_longitude", "pickup_latitude", "time_1", "time_2", "time_3", "time_4"]


def paper_results() -> pd.DataFrame:
    return pd.read_csv(DATA_FOLDER / "paper_results.csv")


def _named_table(name: str) -> pd.DataFrame:
    if name == "house":
        return read_table(DATA_FOLDER / "house.parquet")
    sources = json.loads((DATA_FOLDER / "sources.json").read_text())
    paths = [fetch(RemoteFile(**source)) for source in sources[name]]
    if name == "taxi":
        with np.load(paths[0]) as arrays:
            return pd.DataFrame(np.c_[arrays["X"], arrays["Y"]].astype(float), columns=_TAXI_FEATURES + _TARGETS[name])
    if name in ("rf1", "rf2"):  # known to be clean numbers, and far quicker to read as such
        cells = read_arff("".join(path.read_text() for path in paths), name)[0]
        return cells.astype("float64[pyarrow]").astype(float).reset_index(drop=True)
    return read_table(paths[0])


def check_source(dataset: str, targets: list[str] | None) -> None:
    if dataset in NAMED_SETS:
        return
    if re.fullmatch(r"[\w.-]+", dataset) and not Path(dataset).exists():  # the reader checks paths and addresses
        hint = "Check the path." if Path(dataset).suffix else f"Did you mean {nearest(dataset, NAMED_SETS)!r}?"
        raise InputError(f"dataset {dataset!r} is neither a file nor one of {', '.join(NAMED_SETS)}. {hint}")
    if not targets:
        raise InputError(f'Say which columns of {dataset} to predict, as in "targets:[price,days]".')


def load_problem(
    dataset: str,
    targets: list[str] | None = None,
    drop: list[str] | None = None,
    options: ReadOptions | None = None,
    kept: Sequence[str] = (),
    read: Callable[[str, ReadOptions | None], Cells] = read_cells,
    label_targets: Sequence[str] | None = None,
) -> Problem:
    """`dataset` is one of `NAMED_SETS` or a file. Every column that is no target and not dropped is a feature.

    The columns in `kept` are never dropped. A target is read as labels if it is in `label_targets`, or holds words.
    """
    check_source(dataset, targets)
    if dataset in NAMED_SETS:
        table = _named_table(dataset)
        chosen = require(targets or _TARGETS.get(dataset, table.columns[-8:]), table)
        dropped = set(require([*_NOT_FEATURES.get(dataset, []), *(drop or [])], table)) - set(require(kept, table))
    else:
        cells = read(dataset, options)
        chosen = require(targets or [], cells.table)
        dropped = set(require(drop or [], cells.table)) - set(require(kept, cells.table))
        used = [name for name in cells.table if name in chosen or name not in dropped]
        check_width(len(used) - len(chosen), len(chosen))
        named = require(label_targets or [], chosen)
        kinds = {name: "category" if name in named or _holds_words(cells.table[name]) else "number" for name in chosen}
        table = cells.typed(used, Schema(kinds=kinds), for_a_model=True)
    return Problem(table.drop(columns=[*chosen, *dropped], errors="ignore"), table[chosen])


def _holds_words(column: pd.Series) -> bool:
    """Not flags such as yes and no, nor numbers with a unit or with typing errors: those stay numbers."""
    if column.dtype.kind != "O":
        return False
    text = without_units(without_missing(column))[0].dropna()
    return guess_kind(text) == "category" and text.str.fullmatch(r"[-+\d\s.,]+").mean() < 0.5
