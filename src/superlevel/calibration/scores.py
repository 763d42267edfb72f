"""Calibration scores, overall and within groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from superlevel.calibration import ranks
from superlevel.errors import InputError, warn
from superlevel.support.arrays import Array
from superlevel.tables.cells import labels

# Rounding adds a cell's variance once, and spreading adds it again, so an honest frontier's scores
# for recorded values are at least half those for spread ones. Anything smaller is a sliver.
_LOG_SLIVER_RATIO = np.float32(np.log(0.5))


def group_labels(groups: Any, n_rows: int) -> Array:
    values = np.asarray(groups, dtype=object)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise InputError(f"groups must hold one label for each of the {n_rows} rows, but has shape {values.shape}.")
    return labels(pd.Series(values.reshape(-1), name="groups")).to_numpy()


def _sorted_scores(recorded: Array, spread: Array) -> Array:
    """Never below the recorded values' own scores, so the guarantee holds for those."""
    return np.maximum(np.sort(recorded), np.sort(spread) + _LOG_SLIVER_RATIO)


@dataclass
class Calibration:
    scores: Array
    group_scores: dict[str, Array] | None

    @classmethod
    def fit(cls, recorded: Array, spread: Array, groups: Array | None = None) -> "Calibration":
        """From the scores of the targets as recorded, and as spread over their rounding cells."""
        within = None
        if groups is not None:
            within = {name: _sorted_scores(recorded[rows], spread[rows]) for name, rows in _members(groups).items()}
        return cls(_sorted_scores(recorded, spread), within)

    def cuts(self, tau: float, n_rows: int, groups: Any = None) -> Array:
        """(n,): the largest score that each row's region holds."""
        cuts = np.empty(n_rows)
        for name, rows, scores in self._strata(n_rows, groups):
            cuts[rows] = ranks.threshold(scores, tau, of="" if name is None else f" in group {name!r}")
        return cuts

    def p_values(self, scores: Array, groups: Any = None) -> Array:
        p = np.empty(scores.shape)
        for _, rows, reference in self._strata(len(scores), groups):
            p[rows] = ranks.p_values(reference, scores[rows])
        return p

    def _strata(self, n_rows: int, groups: Any) -> list[tuple[str | None, Any, Array]]:
        if groups is None:
            if self.group_scores is not None:
                warn("The model was calibrated by group, but no groups were given: the guarantee holds only overall.")
            return [(None, slice(None), self.scores)]
        if self.group_scores is None:
            raise InputError("The model was calibrated without groups. Pass groups to fit or conformalize first.")
        members = _members(group_labels(groups, n_rows))
        return [(name, rows, self.group_scores.get(name, self.scores[:0])) for name, rows in members.items()]


def _members(groups: Array) -> dict[str, Array]:
    return {str(name): rows for name, rows in pd.Series(groups).groupby(groups).indices.items()}
