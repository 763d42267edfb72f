"""What is to be learnt: a table's features and targets, and what else is known of each row."""

from dataclasses import dataclass

import pandas as pd

from superlevel.support.arrays import Array


@dataclass
class Problem:
    """Row for row. `groups` and `subjects` hold labels, and `times` numbers that rise."""

    features: pd.DataFrame
    targets: pd.DataFrame
    groups: Array | None = None
    subjects: Array | None = None
    weights: Array | None = None
    times: Array | None = None

    def __len__(self) -> int:
        return len(self.features)

    def take(self, rows: Array | slice) -> "Problem":
        extras = {name: getattr(self, name) for name in ("groups", "subjects", "weights", "times")}
        return Problem(
            features=self.features.iloc[rows],
            targets=self.targets.iloc[rows],
            **{name: values[rows] for name, values in extras.items() if values is not None},
        )
