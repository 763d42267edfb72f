"""A whole problem, split and transformed: what the pipelines and the benchmark start from."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from superlevel.datasets.problem import Problem
from superlevel.preprocessing.features import as_frame
from superlevel.preprocessing.rows import Preprocessor, Rows
from superlevel.preprocessing.targets import target_matrix
from superlevel.support.arrays import Array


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
    groups: Array | None = None
    center: Any = field(default=None, compare=False)
