"""A whole problem, split and transformed: what every later stage starts from."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from superlevel.datasets.problem import Problem
from superlevel.preprocessing.clock import Clock
from superlevel.preprocessing.rows import Preprocessor, Rows
from superlevel.preprocessing.targets import target_matrix
from superlevel.support.arrays import Array
from superlevel.tables.frames import as_frame


def rows_at(problem: Problem, positions: Array) -> tuple[pd.DataFrame, Array]:
    return as_frame(problem.features.iloc[positions]), target_matrix(problem.targets.iloc[positions])


@dataclass
class Prepared:
    """Test rows are not here, so that no fit can see them.

    `groups` label the rows that calibrate: with `cross_fitted`, the training rows. `center` is the user's regressor.
    """

    preprocessor: Preprocessor
    train: Rows
    validation: Rows
    calibration: Rows
    seen: Array
    cross_fitted: bool = False
    groups: list[str] | None = None
    clock: Clock | None = None
    center: Any = field(default=None, compare=False)
