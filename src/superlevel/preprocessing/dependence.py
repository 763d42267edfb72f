"""Folds that respect how rows depend on each other."""

from dataclasses import dataclass

import numpy as np

from superlevel.support.arrays import Array, fold_of_each_row

Fold = tuple[Array, Array]
FIRST_SHARE = 0.2  # of ordered rows: these have too little before them to be predicted from


@dataclass
class Dependence:
    """`subjects` holds a code for each row. A `delay` above 0 says that the rows are in time order."""

    subjects: Array | None = None
    delay: int = 0

    @property
    def is_independent(self) -> bool:
        return self.subjects is None and not self.delay

    @property
    def in_time(self) -> bool:
        return self.delay > 0

    def take(self, rows: Array | slice) -> "Dependence":
        """`rows` must be in order, if the rows are."""
        return Dependence(None if self.subjects is None else self.subjects[rows], self.delay)

    def fold_numbers(self, n_rows: int, n_folds: int, seed: int) -> Array:
        """Each row's fold, at random. A subject's rows share one."""
        if self.subjects is None:
            return fold_of_each_row(n_rows, n_folds, seed)
        names, codes = np.unique(self.subjects, return_inverse=True)
        return fold_of_each_row(len(names), n_folds, seed)[codes]

    def folds(self, n_rows: int, n_folds: int, seed: int) -> list[Fold]:
        """Pairs of rows to fit on and rows to predict. Ordered rows are predicted from earlier ones alone."""
        if self.delay:
            blocks = np.array_split(np.arange(self.first_predicted(n_rows), n_rows), n_folds)
            return [(np.arange(max(block[0] - self.delay + 1, 1)), block) for block in blocks if len(block)]
        numbers = self.fold_numbers(n_rows, n_folds, seed)
        return [(np.flatnonzero(numbers != fold), np.flatnonzero(numbers == fold)) for fold in np.unique(numbers)]

    def growing_folds(self, n_rows: int, n_folds: int) -> list[Fold]:
        """Each fold is predicted from those before it: in time, or else in a random order."""
        if self.delay:
            return self.folds(n_rows, n_folds, seed=0)
        numbers = self.fold_numbers(n_rows, n_folds, seed=0)
        return [(np.flatnonzero(numbers < fold), np.flatnonzero(numbers == fold)) for fold in range(1, n_folds)]

    def first_predicted(self, n_rows: int) -> int:
        """The rows before this one are in no fold's rows to predict."""
        return min(int(FIRST_SHARE * n_rows) + self.delay, n_rows // 2) if self.delay else 0
