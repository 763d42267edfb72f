"""Everything that the user may choose about a fit."""

from dataclasses import dataclass
from typing import Any

from superlevel.errors import check_choice
from superlevel.preprocessing.splits import SPLITS
from superlevel.preprocessing.targets import TARGET_TRANSFORMS
from superlevel.refinement.stage import check_refiner
from superlevel.training.settings import TrainingSettings


@dataclass
class Settings(TrainingSettings):
    """The fields are `SLSRegressor`'s arguments. A pipeline's node sets only those that its stage reads."""

    split: str = "random"
    calibration_size: float | str = "auto"
    target_transform: str = "quantile"
    center: Any = None
    refiner: str = "auto"
    tabicl_path: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("split", self.split, SPLITS)
        check_choice("target_transform", self.target_transform, TARGET_TRANSFORMS)
        check_refiner(self.refiner, self.tabicl_path)
