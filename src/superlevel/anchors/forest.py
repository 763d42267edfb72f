"""A LightGBM model's predictions, quicker than its own: `support.compiled` says by how much."""

import re
from dataclasses import dataclass

import numpy as np
from numba import types

from superlevel.support.arrays import Array
from superlevel.support.compiled import compiled, filled, given

_BLOCK = 256  # rows, whose features stay in the processor's cache


@dataclass
class Forest:
    """All trees' splits end to end, each tree's beginning at its place in `starts`.

    `splits` is (splits, 3): the feature, and the left and right child. As in LightGBM, a child comes after its parent,
    and ~i stands for a tree's leaf i.
    """

    starts: Array
    splits: Array
    thresholds: Array
    leaves: Array

    @classmethod
    def read(cls, text: str) -> "Forest":
        """From the text of a regression model that was trained on numbers with no gaps."""

        def numbers(name: str) -> Array:
            return np.array(" ".join(re.findall(f"^{name}=(.*)$", text, re.MULTILINE)).split(), dtype=float)

        exact = numbers("threshold")
        rounded = exact.astype(np.float32)
        splits = np.column_stack([numbers(name) for name in ("split_feature", "left_child", "right_child")])
        return cls(
            starts=np.r_[0, np.cumsum(numbers("num_leaves") - 1)].astype(np.int32),
            splits=splits.astype(np.int32),
            thresholds=np.where(rounded > exact, np.nextafter(rounded, -np.inf), rounded),  # no float32 changes sides
            leaves=numbers("leaf_value"),
        )

    def predict(self, x: Array) -> Array:
        sums = np.zeros(len(x))
        _add_trees(np.ascontiguousarray(x, np.float32), self.starts, self.splits, self.thresholds, self.leaves, sums)
        return sums


@compiled(
    given(2, types.float32), given(1, types.int32), given(2, types.int32), given(1, types.float32), given(1), filled(1)
)
def _add_trees(x: Array, starts: Array, splits: Array, thresholds: Array, leaves: Array, sums: Array) -> None:
    """Each split is tested on all rows, and moves those that are at it. With no branches, none is mispredicted."""
    columns, places = np.empty((x.shape[1], _BLOCK), np.float32), np.empty(_BLOCK, np.int32)
    for first in range(0, len(x), _BLOCK):
        count = min(_BLOCK, len(x) - first)
        for i in range(count):
            for feature in range(x.shape[1]):
                columns[feature, i] = x[first + i, feature]
        for tree in range(len(starts) - 1):
            start, end = starts[tree], starts[tree + 1]
            for i in range(count):
                places[i] = 0 if end > start else ~0
            for split in range(start, end):
                values, left, right = columns[splits[split, 0]], splits[split, 1], splits[split, 2]
                here, threshold = np.int32(split - start), thresholds[split]
                for i in range(count):
                    child = left if values[i] <= threshold else right
                    places[i] += np.int32(child - here) & -np.int32(places[i] == here)
            own_leaves, own_sums = leaves[start + tree :], sums[first:]  # each tree has one leaf more than splits
            for i in range(count):
                own_sums[i] += own_leaves[np.uint32(~places[i])]
