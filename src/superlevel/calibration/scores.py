"""Calibration scores, overall and within groups, and the threshold that each guarantee takes from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from superlevel.calibration import confidence, ranks, subjects, weights
from superlevel.calibration.sampling import Sampling as Sampling
from superlevel.calibration.ties import Moves
from superlevel.errors import InputError, warn
from superlevel.support.arrays import Array
from superlevel.tables.cells import labels
from superlevel.tables.frames import in_pandas

# Rounding adds a cell's variance once, and dequantizing adds it again, so an honest frontier's scores
# for recorded values are at least half those for dequantized ones. Anything smaller is a sliver.
_LOG_SLIVER_RATIO = np.float32(np.log(0.5))
# Cross-fitted rows also chose penalties, blends and when to stop. As in Akaike's criterion, about four such choices
# make the log of their squared errors too small by 2 * 4 / n.
_OPTIMISM = 8.0
# Identical rows share a score, whose last digits vary from batch to batch. A threshold on it must hold them all.
_TIE_MARGIN = 1e-4
_OVERALL = " "  # no label looks like this, since labels are trimmed
_NO_CONFIDENCE = {
    "folds": "This small table was calibrated by cross-fitting, whose scores are not independent. Fit with "
    "calibration_size=0.25, or call conformalize on fresh rows.",
    "time": "Rows in time order are not independent, and their guarantee is about the long run. Leave it out.",
    "weights": "The exact rank is for equal weights. Calibrate without weights, or leave it out.",
}


def row_labels(values: Any, n_rows: int, name: str = "groups") -> Array:
    values = np.asarray(in_pandas(values), dtype=object)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise InputError(f"{name} must hold one label for each of the {n_rows} rows, but has shape {values.shape}.")
    return labels(pd.Series(values.reshape(-1), name=name)).to_numpy()


@dataclass
class Query:
    """What is asked of n new rows. `groups` and `weights` are theirs."""

    tau: float
    n_rows: int
    groups: Array | None = None
    weights: Array | None = None
    confidence: float | None = None


@dataclass
class Calibration:
    """Scores are sorted. By group, `masses` weigh them and `one_each` holds one score for each subject.

    `typical_weight` stands in for a new row's weight where none is given. It is None without sample weights.
    For a table with copies of rows, the scores are those of distinct rows, and no threshold is below that of the
    rows `as_given`. `offsets` are what a series' tracker moves the thresholds by. They may cross a tie only with
    `plain_offsets`, which a series of format 2 has until its next update, so that it answers as it did when stored.
    """

    scores: Array
    group_scores: dict[str, Array] | None
    basis: str = "rows"
    masses: dict[str, Array] | None = None
    one_each: dict[str, Array] | None = None
    typical_weight: float | None = None
    offsets: dict[str, float] | None = None
    as_given: "Calibration | None" = None
    plain_offsets: bool = False

    @classmethod
    def fit(cls, recorded: Array, dequantized: Array, sampling: Sampling) -> "Calibration":
        """From the scores of the targets as recorded, and dequantized."""
        if sampling.samples is not None:
            distinct, as_given = (
                cls.fit(recorded[rows], dequantized[rows], replace(sampling.take(rows), samples=None))
                for rows in map(np.flatnonzero, sampling.samples.T)
            )
            return replace(distinct, as_given=as_given)
        if sampling.basis == "folds":
            recorded = recorded + np.float32(_OPTIMISM / len(recorded))
        strata = {_OVERALL: np.arange(len(recorded))}
        strata |= {} if sampling.groups is None else _members(np.array(sampling.groups, dtype=object))
        scores, masses, one_each = {}, {}, {}
        for name, rows in strata.items():
            mass = np.ones(len(rows)) if sampling.weights is None else sampling.weights[rows]
            if sampling.subjects is not None:
                mass = mass * subjects.shares(sampling.subjects[rows])
                chosen = rows[subjects.one_row_each(sampling.subjects[rows])]
                one_each[name] = _guarded(recorded[chosen], dequantized[chosen], np.ones(len(chosen)))[0]
            scores[name], masses[name] = _guarded(recorded[rows], dequantized[rows], mass)
            scores[name] = scores[name][np.minimum(np.arange(len(rows)) + sampling.hidden_misses, len(rows) - 1)]
        typical = None if sampling.weights is None else float(np.average(sampling.weights, weights=sampling.weights))
        return cls(
            scores=scores.pop(_OVERALL),
            group_scores=None if sampling.groups is None else scores,
            basis=sampling.basis,
            masses=None if sampling.weights is None and sampling.subjects is None else masses,
            one_each=one_each or None,
            typical_weight=typical,
        )

    @property
    def strata(self) -> dict[str, Array]:
        """The overall scores first, then each group's."""
        return {_OVERALL: self.scores} | (self.group_scores or {})

    @property
    def n_independent(self) -> int:
        """The number of calibration rows, or of subjects."""
        return len(self.scores if self.one_each is None else self.one_each[_OVERALL])

    def thresholds(self, query: Query) -> Array:
        """(n,): the largest score that each row's region holds."""
        self.check_confidence(query.confidence)
        thresholds = np.empty(query.n_rows)
        for name, rows in self._rows_by_stratum(query).items():
            thresholds[rows] = self._threshold(name, query, rows)
            if self.as_given is not None and np.isfinite(thresholds[rows]).any():
                thresholds[rows] = np.maximum(thresholds[rows], self.as_given._threshold(name, query, rows))
        return thresholds

    def p_values(self, scores: Array, query: Query) -> Array:
        p = np.empty(scores.shape)
        for name, rows in self._rows_by_stratum(query).items():
            p[rows] = self._p_values(name, query, rows, scores[rows])
            if self.as_given is not None:
                p[rows] = np.maximum(p[rows], self.as_given._p_values(name, query, rows, scores[rows]))
        return p

    def check_confidence(self, wanted: float | None) -> None:
        reason = _NO_CONFIDENCE.get(self.basis if self.typical_weight is None else "weights")
        if wanted is not None and reason:
            raise InputError(f"confidence has no guarantee here. {reason}")

    def moves(self, name: str = _OVERALL) -> Moves:
        """How a stratum's thresholds answer an online offset."""
        return (Moves.plain if self.plain_offsets else Moves.of)(self.strata[name])

    def _moved(self, name: str) -> Array:
        """A stratum's sorted scores, after a series' online offset."""
        if offset := (self.offsets or {}).get(name):
            return self.moves(name).by(offset)
        return self.strata.get(name, self.scores[:0]).astype(float)

    def _p_values(self, name: str, query: Query, rows: Array | slice, scores: Array) -> Array:
        reference = self._moved(name)
        new_weights = self._new_weights(query)[rows]
        if self.masses is None or name not in self.masses:
            return ranks.p_values(reference, scores)
        return weights.p_values(reference, self.masses[name], new_weights, scores)

    def _threshold(self, name: str, query: Query, rows: Array | slice) -> Array | float:
        new_weights = self._new_weights(query)[rows]
        scores = self._moved(name)
        by_subject = self.one_each is not None
        units = ("subjects" if by_subject else "rows") + ("" if name == _OVERALL else f" in group {name!r}")
        independent = (self.one_each or {}).get(name, scores)
        if query.confidence is not None:
            return confidence.threshold(independent, query.tau, query.confidence, units)
        if self.masses is None or len(independent) < ranks.rows_needed(query.tau):
            return ranks.threshold(independent, query.tau, units)
        thresholds = weights.thresholds(scores, self.masses[name], new_weights, query.tau)
        if whole := int(np.isposinf(thresholds).sum()):
            warn(
                f"{whole} of these regions are the whole space: their rows outweigh the calibration {units}, or too "
                "many of those lie outside the bounds. Calibrate on more rows like them, or lower tau."
            )
        return thresholds

    def _new_weights(self, query: Query) -> Array:
        if query.weights is None:
            return np.broadcast_to(self.typical_weight or 1.0, query.n_rows)
        if self.typical_weight is None:
            raise InputError(
                "The model was calibrated without weights. Pass sample_weight to fit or conformalize first."
            )
        return query.weights

    def _rows_by_stratum(self, query: Query) -> dict[str, Any]:
        if query.groups is None:
            if self.group_scores is not None:
                warn("The model was calibrated by group, but no groups were given: the guarantee holds only overall.")
            return {_OVERALL: slice(None)}
        if self.group_scores is None:
            raise InputError("The model was calibrated without groups. Pass groups to fit or conformalize first.")
        return _members(query.groups)


def _guarded(recorded: Array, dequantized: Array, mass: Array) -> tuple[Array, Array]:
    """Sorted scores and their masses. They are never below the recorded values' own, so the guarantee holds."""
    order, dequantized_order = np.argsort(recorded, kind="stable"), np.argsort(dequantized, kind="stable")
    places = np.searchsorted(np.cumsum(mass[dequantized_order]), np.cumsum(mass[order]) * (1 - 1e-12))
    alike = dequantized[dequantized_order][np.minimum(places, len(dequantized) - 1)]
    return _above_ties(np.maximum(recorded[order], alike + _LOG_SLIVER_RATIO)), mass[order]


def _above_ties(sorted_scores: Array) -> Array:
    same = sorted_scores[1:] == sorted_scores[:-1]
    tied = np.r_[same, False] | np.r_[False, same]
    return np.maximum.accumulate(np.where(tied, sorted_scores + _TIE_MARGIN, sorted_scores))


def _members(groups: Array) -> dict[str, Array]:
    return {str(name): rows for name, rows in pd.Series(groups).groupby(groups).indices.items()}
