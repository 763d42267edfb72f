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

    `groups` label the rows that calibrate. With `cross_fitted` those are the training rows, unless the table has
    copies: then they are `calibration`, which equal the training rows at `originals`. `gap` holds a series' rows just
    before `calibration`. `center` is the user's regressor, to which `hidden_columns` are shown as 0. `doubts` say why
    the guarantee may be void.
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
    originals: Array | None = None
    gap: Rows | None = None
    hidden_columns: list[str] | None = None
    doubts: list[str] | None = None
