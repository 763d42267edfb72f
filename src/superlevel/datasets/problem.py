"""What is to be learnt: a table's features and targets, and what else is known of each row."""

from dataclasses import dataclass

import pandas as pd

from superlevel.errors import InputError
from superlevel.support.arrays import Array


@dataclass
class Problem:
    """Row for row. `groups` and `subjects` hold labels, and `time` names the feature that orders the rows.

    `subject_columns` are the features that hold the subjects' labels.
    """

    features: pd.DataFrame
    targets: pd.DataFrame
    groups: Array | None = None
    subjects: Array | None = None
    weights: Array | None = None
    time: str | None = None
    subject_columns: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.features)

    def checked(self) -> "Problem":
        if len(self.targets) != len(self):
            raise InputError(f"X has {len(self)} rows and y has {len(self.targets)}: inconsistent numbers of samples.")
        if not len(self):
            raise InputError("There are no rows (0 samples). Pass at least one.")
        if self.subjects is not None and (missing := int((self.subjects == "").sum())):
            raise InputError(f"{missing} rows have no subject. Give each its subject, or a label of its own.")
        return self

    def take(self, rows: Array | slice) -> "Problem":
        extras = {name: getattr(self, name) for name in ("groups", "subjects", "weights")}
        return Problem(
            features=self.features.iloc[rows],
            targets=self.targets.iloc[rows],
            time=self.time,
            subject_columns=self.subject_columns,
            **{name: values[rows] for name, values in extras.items() if values is not None},
        )
