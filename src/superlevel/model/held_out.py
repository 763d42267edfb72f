"""The calibration rows that a model keeps, so that each new kind of question can be calibrated by itself."""

from dataclasses import dataclass, replace

import numpy as np

from superlevel.calibration.scores import Sampling
from superlevel.frontiers.inputs import RowInputs
from superlevel.support.arrays import Array


@dataclass(eq=False)
class HeldOut:
    """`y` holds the targets in own units, with NaN for a gap."""

    row_inputs: RowInputs
    y: Array
    sampling: Sampling

    def take(self, rows: Array) -> "HeldOut":
        return HeldOut(self.row_inputs.take(rows), self.y[rows], self.sampling.take(rows))

    def followed_by(self, row_inputs: RowInputs, y: Array, groups: Array | None, most: int) -> "HeldOut":
        """For a series: the latest rows, `most` of them at the most."""
        labels = None if groups is None or self.sampling.groups is None else [*self.sampling.groups, *groups][-most:]
        return HeldOut(
            row_inputs=RowInputs.joined([self.row_inputs, row_inputs]).take(slice(-most, None)),
            y=np.r_[self.y, y][-most:],
            sampling=replace(self.sampling, groups=labels),
        )
