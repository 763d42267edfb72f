"""What a fitted frontier reads of each row."""

from dataclasses import dataclass

import numpy as np

from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array

MEMBERS = 5  # the networks that share a table without validation rows. Each trains on four fifths of it


@dataclass
class RowInputs:
    """Every array has one line for each row. `inputs` are the network's inputs.

    `members` names the member of the network that answers, for rows that the others trained on. `shift` and
    `stretch` are the corrections of a model that follows a series. `known` holds the targets that are given.
    """

    inputs: Array
    members: Array | None = None
    shift: Array | None = None
    stretch: Array | None = None
    known: Array | None = None

    def take(self, rows: Array | slice | list[int]) -> "RowInputs":
        return RowInputs(**{name: array[rows] for name, array in vars(self).items() if array is not None})

    @classmethod
    def joined(cls, parts: list["RowInputs"]) -> "RowInputs":
        names = [name for name, array in vars(parts[0]).items() if array is not None]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


def member_of_each_row(rows: Rows, seed: int) -> Array:
    """Without validation rows, the member that leaves each training row out."""
    return rows.dependence.fold_numbers(len(rows), MEMBERS, seed)
