"""The preprocessing stage: from tables to the arrays that every later stage works on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.preprocessing.targets import TargetTransform
from superlevel.support.arrays import Array
from superlevel.support.limits import check_width


@dataclass
class Rows:
    """Encoded features `x`, and transformed targets as recorded (`y`) and spread over their rounding cells.

    `center` is the user's own regressor's prediction, in the transformed space.
    """

    x: Array
    y: Array
    y_spread: Array
    center: Array | None = None

    def __len__(self) -> int:
        return len(self.x)


def complete_rows(y: Array, names: list[str]) -> Array:
    """Positions of the rows whose targets are all finite. The others are counted in a warning."""
    finite = np.isfinite(y)
    kept = np.flatnonzero(finite.all(1))
    if len(kept) == len(y):
        return kept
    counts = ", ".join(f"{name!r}: {n}" for name, n in zip(names, (~finite).sum(0), strict=True) if n)
    if not len(kept):
        raise InputError(f"Every row has a missing (NaN) or infinite target ({counts}). Fill them or choose others.")
    warn(f"Dropped {len(y) - len(kept)} of {len(y)} rows with a missing or infinite target ({counts}).")
    return kept


@dataclass
class Preprocessor:
    features: FeatureEncoder
    targets: TargetTransform
    seed: int

    @classmethod
    def fit(
        cls, frame: pd.DataFrame, y: Array, target_names: list[str], transform: str, seed: int, named: bool = True
    ) -> "Preprocessor":
        """Learn both transforms from training rows."""
        check_width(frame.shape[1], y.shape[1])
        targets = TargetTransform.fit(y, target_names, transform, seed)
        return cls(FeatureEncoder.fit(frame, targets.forward(y), named), targets, seed)

    def rows(self, frame: pd.DataFrame, y: Array, center: Array | None = None, training: bool = False) -> Rows:
        self.targets.check_domain(y)
        z = self.targets.forward(y)
        return Rows(
            self.features.encode(frame, z if training else None),
            z,
            self.targets.forward(self.targets.spread(y, self.seed)),
            None if center is None else self.transform_center(center),
        )

    def transform_center(self, center: Array) -> Array:
        # A regressor may predict outside the transform's domain, or absurdly far out.
        return np.clip(self.targets.forward(center), -50, 50)
