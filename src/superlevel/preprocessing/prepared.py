"""A whole problem, split and transformed: what the pipelines and the benchmark start from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from superlevel.arrays import Array
from superlevel.preprocessing.features import as_frame
from superlevel.preprocessing.rows import Preprocessor, Rows, complete_rows
from superlevel.preprocessing.seen import row_hashes
from superlevel.preprocessing.splits import Split, paper_split, working_split
from superlevel.preprocessing.targets import target_matrix
from superlevel.tables.named import Problem

SPLITS = ("auto", "paper", "random", "ordered")


def split_problem(problem: Problem, kind: str, tau: float, seed: int) -> Split:
    """Positions in `problem`, without the rows that lack a target. `kind` is "paper", "random" or "ordered"."""
    kept = complete_rows(target_matrix(problem.targets), list(problem.targets.columns))
    if kind == "paper":
        split = paper_split(len(kept), seed)
    else:
        split = working_split(len(kept), tau, None if kind == "ordered" else seed, test_share=0.1)
    return Split(kept[split.train], kept[split.stop], kept[split.calibration], kept[split.test])


def rows_at(problem: Problem, positions: Array) -> tuple[pd.DataFrame, Array]:
    return as_frame(problem.features.iloc[positions]), target_matrix(problem.targets.iloc[positions])


@dataclass
class Prepared:
    """Test rows are not here, so that no fit can see them."""

    preprocessor: Preprocessor
    train: Rows
    stop: Rows
    calibration: Rows
    seen: Array


def prepare(problem: Problem, split: Split, transform: str, seed: int) -> Prepared:
    train, stop, calibration = (rows_at(problem, part) for part in (split.train, split.stop, split.calibration))
    preprocessor = Preprocessor.fit(*train, list(problem.targets.columns), transform, seed)
    return Prepared(
        preprocessor,
        preprocessor.rows(*train, training=True),
        preprocessor.rows(*stop),
        preprocessor.rows(*calibration),
        np.concatenate([row_hashes(preprocessor.features, *part) for part in (train, stop)]),
    )
