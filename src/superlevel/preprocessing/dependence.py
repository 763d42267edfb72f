"""How rows depend on each other, and the splits, folds and calibration weights that respect it."""

from dataclasses import dataclass

import numpy as np

from superlevel.errors import InputError
from superlevel.preprocessing.splits import Sizes, Split, ordered_split, random_split, subject_split
from superlevel.support.arrays import Array, fold_of_each_row

Fold = tuple[Array, Array]
FIRST_SHARE = 0.2  # of ordered rows: these have too little before them to be predicted from


@dataclass
class Dependence:
    """Rows are independent, or come by subject, or follow each other in time.

    `subjects` holds a code for each row. A `delay` above 0 says that the rows are in time order, and that a row's
    targets become known so many rows later.
    """

    subjects: Array | None = None
    delay: int = 0

    @classmethod
    def of(cls, subjects: Array | None, delay: int, weighted: bool = False) -> "Dependence":
        """From the subjects' labels. A combination that has no guarantee is refused."""
        if delay and subjects is not None:
            raise InputError(
                "New subjects in the future have no guarantee, since time breaks the exchangeability of subjects. For "
                'known subjects ahead in time, keep split="ordered" and make the subject a feature.'
            )
        if delay and weighted:
            raise InputError(
                "Weights need exchangeable rows, and ordered rows are not. Leave the weights out: update follows a "
                "shift."
            )
        return cls(None if subjects is None else _codes(subjects), delay)

    @property
    def in_time(self) -> bool:
        return self.delay > 0

    @property
    def is_independent(self) -> bool:
        return self.subjects is None and not self.in_time

    @property
    def basis(self) -> str:
        """What the guarantee rests on: exchangeable "rows" or "subjects", or the long run in "time"."""
        return "time" if self.in_time else "rows" if self.subjects is None else "subjects"

    def take(self, rows: Array | slice) -> "Dependence":
        """`rows` must be in order, if the rows are."""
        return Dependence(None if self.subjects is None else self.subjects[rows], self.delay)

    def followed_by(self, other: "Dependence") -> "Dependence":
        if self.subjects is None or other.subjects is None:
            return Dependence(None, self.delay)
        return Dependence(np.r_[self.subjects, other.subjects], self.delay)

    def n_units(self, n_rows: int) -> int:
        """The number of subjects, or else of rows. A split's sizes count these."""
        return n_rows if self.subjects is None else len(np.unique(self.subjects))

    def split(self, n_rows: int, sizes: Sizes, seed: int) -> Split:
        if self.in_time:
            return ordered_split(n_rows, sizes, self.delay)
        if self.subjects is None:
            return random_split(n_rows, sizes, seed)
        return subject_split(_codes(self.subjects), sizes, seed)

    def shared_out(self, weights: Array | None) -> Array | None:
        """The rows' weights in training and calibration: the user's, divided so that every subject counts alike."""
        if self.subjects is None:
            return weights
        codes = _codes(self.subjects)
        return (1.0 if weights is None else weights) / np.bincount(codes)[codes]

    def fold_numbers(self, n_rows: int, n_folds: int, seed: int) -> Array:
        """Each row's fold, at random. A subject's rows share one."""
        numbers = fold_of_each_row(self.n_units(n_rows), n_folds, seed)
        return numbers if self.subjects is None else numbers[_codes(self.subjects)]

    def folds(self, n_rows: int, n_folds: int, seed: int) -> list[Fold]:
        """Pairs of rows to fit on and rows to predict. Ordered rows are predicted from earlier ones alone."""
        if self.in_time:
            blocks = np.array_split(np.arange(self.first_predicted(n_rows), n_rows), n_folds)
            return [(np.arange(max(block[0] - self.delay + 1, 1)), block) for block in blocks if len(block)]
        numbers = self.fold_numbers(n_rows, n_folds, seed)
        return [(np.flatnonzero(numbers != fold), np.flatnonzero(numbers == fold)) for fold in np.unique(numbers)]

    def growing_folds(self, n_rows: int, n_folds: int) -> list[Fold]:
        """Each fold is predicted from those before it: in time, or else in a random order."""
        if self.in_time:
            return self.folds(n_rows, n_folds, seed=0)
        numbers = self.fold_numbers(n_rows, n_folds, seed=0)
        return [(np.flatnonzero(numbers < fold), np.flatnonzero(numbers == fold)) for fold in range(1, n_folds)]

    def first_predicted(self, n_rows: int) -> int:
        """The rows before this one are in no fold's rows to predict."""
        return min(int(FIRST_SHARE * n_rows) + self.delay, n_rows // 2) if self.in_time else 0


def _codes(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]
