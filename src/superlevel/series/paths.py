"""Each forecast's centre and scale, in which its errors are measured."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from superlevel.series.history import History
from superlevel.series.layout import Layout
from superlevel.series.simulation import Gaps
from superlevel.series.windows import N_COMMON_INPUTS, Windows
from superlevel.support.arrays import Array

_LARGEST_ERROR = 1e4  # in scales: a larger one is outside any region, and would overflow a score


@dataclass
class Paths:
    """n forecasts. `center`, `scale` and `floor` are (n, d) in own units, where d is targets times steps.

    `features` are what the distribution of the standardised errors may depend on.
    """

    center: Array
    scale: Array
    floor: Array
    features: Array

    @classmethod
    def of_target(
        cls,
        layout: Layout,
        history: History,
        origins: Array,
        target: int,
        windows: Windows,
        center: Array,
        scale: Array,
    ) -> "Paths":
        features = [windows.scale_inputs[..., 1:N_COMMON_INPUTS].mean(1), np.log(scale / windows.scale)[:, [0, -1]]]
        features += [windows.center_inputs[:, -1, :3], ((center - windows.center) / windows.scale)[:, -1:]]
        for season in layout.seasons if target == 0 else []:
            angle = 2 * np.pi * (history.slots[origins, None] % season) / season
            features += [np.sin(angle), np.cos(angle)]
        floor = np.where(history.has_been_negative[origins, target], -np.inf, layout.floor[target])
        floors = np.repeat(floor[:, None], len(layout.steps), axis=1)
        # Nothing was learnt from stale windows. They keep their own forecast, and blank features get typical values.
        stale = windows.age > 0
        center = np.where(stale, windows.center, center)
        scale = np.where(stale, windows.widened(np.maximum(scale, windows.scale), layout.steps), scale)
        return cls(center, scale, floors, np.where(stale, np.nan, np.concatenate(features, axis=1, dtype=np.float32)))

    @classmethod
    def joined(cls, parts: list["Paths"], axis: int = 1) -> "Paths":
        """Several targets side by side or, along axis 0, more forecasts."""
        return cls(*(np.concatenate([getattr(one, field.name) for one in parts], axis=axis) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.center)

    def take(self, rows: Array | slice) -> "Paths":
        return Paths(*(getattr(self, field.name)[rows] for field in fields(self)))

    def only(self, columns: list[int]) -> "Paths":
        return replace(self, center=self.center[:, columns], scale=self.scale[:, columns], floor=self.floor[:, columns])

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.features, columns=[f"x{place}" for place in range(self.features.shape[1])])

    def errors(self, truth: Array) -> Array:
        """(n, d), standardised. NaN stays."""
        return np.clip((truth - self.center) / self.scale, -_LARGEST_ERROR, _LARGEST_ERROR)

    def completed(self, truth: Array, gaps: Gaps, seeds: Array) -> Array:
        """(n, d) `truth`, with a draw for each value that was not recorded."""
        drawn = self.values(gaps.completed(self.errors(truth), seeds)[:, None])[:, 0]
        return np.where(np.isnan(truth), drawn, truth)

    def values(self, errors: Array) -> Array:
        """(n, m, d) standardised errors in own units. An unbounded end stays so."""
        values = self.center[:, None] + self.scale[:, None] * errors
        return np.where(np.isinf(values), values, np.maximum(values, self.floor[:, None]))
