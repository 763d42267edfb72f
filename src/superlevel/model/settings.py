"""Everything that the user may choose about a fit."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from superlevel.datasets.problem import Problem
from superlevel.errors import InputError, check_choice
from superlevel.frontiers.settings import TrainingSettings
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.linear_forms import constraint_texts
from superlevel.preprocessing.splits import SPLITS
from superlevel.preprocessing.support import Bounds
from superlevel.preprocessing.targets import TARGET_TRANSFORMS
from superlevel.refinement.stage import check_refiner


@dataclass
class Settings(TrainingSettings):
    """The fields are `SLSRegressor`'s arguments. A pipeline's node sets only those that its stage reads."""

    split: str = "random"
    delay: int | None = None
    calibration_size: float | str = "auto"
    target_transform: str = "auto"
    bounds: Bounds = "auto"
    constraints: Any = None
    label_targets: Any = None
    center: Any = None
    preprocessor: Any = None
    refiner: str = "auto"
    tabicl_path: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("split", self.split, SPLITS)
        check_choice("target_transform", self.target_transform, TARGET_TRANSFORMS)
        self.constraints = constraint_texts(self.constraints)
        check_refiner(self.refiner, self.tabicl_path)
        if self.delay is not None and not (isinstance(self.delay, Integral) and self.delay >= 0):
            raise InputError(f"delay must be a whole number of rows, 1 for the next row, not {self.delay!r}.")
        if (self.delay or 1) > 1 and self.split != "ordered":
            raise InputError('delay is for rows in time order. Set split="ordered" too, or leave delay out.')

    @property
    def rows_of_delay(self) -> int:
        """0 unless the rows are ordered. A row's own targets are never known to it, so the least delay is 1."""
        return max(int(self.delay or 1), 1) if self.split == "ordered" else 0

    def dependence(self, problem: Problem) -> Dependence:
        return Dependence.of(problem.subjects, self.rows_of_delay, weighted=problem.weights is not None)

    @property
    def transform(self) -> str:
        """With "auto", targets are transformed only for a frontier that can undo the distortion.

        A series is not transformed either: it leaves its training range, where a nonlinear map multiplies the errors.
        """
        may_transform = self.kind.undoes_transforms and not self.rows_of_delay
        return "standard" if self.target_transform == "auto" and not may_transform else self.target_transform
