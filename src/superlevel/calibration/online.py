"""Quantile tracking (Angelopoulos, Candès and Tibshirani 2023), which follows a series, and an alarm for drift."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superlevel.calibration import ranks
from superlevel.calibration.scores import Calibration
from superlevel.calibration.ties import Moves
from superlevel.support.arrays import Array

_STEP = 0.3  # in spans, divided by the delay: a longer wait for feedback needs smaller steps, or the threshold swings
_LARGEST_STEP = 0.05  # in spans: with larger steps, the threshold's own jitter makes regions larger
_LOWEST_OFFSET = -2.0  # in spans: an offset that sank for ever in a calm period would take as long to come back

_ALARM_AT = 5000.0  # with exact p-values, the alarm would ring at most once in this many delays
_BET = 0.3  # the power martingale's exponent
# The log of a scale that is estimated from m independent rows has a standard error of 0.7 / sqrt(m). This is two.
_MARGIN = 1.4
_JOIN_EVERY = 20  # delays. A change takes a few delays to ring, and its rows must not join the reference before that
_FULL_REFERENCE = 40  # delays. The reference then stays as it is, so that a slow drift is not taken for normal


@dataclass
class QuantileTracker:
    """After each row, offset += step * (miss - (1 - tau)), where a miss is judged by the offset that was issued.

    There is one offset for all rows, and one for each group; `names` lists them. `issued` is a ring, (delay, names),
    of the offsets that the next rows were given. `span` is the usual range of the calibration scores.
    """

    names: list[str]
    span: float
    issued: Array
    count: int = 0

    @classmethod
    def start(cls, calibration: Calibration, delay: int) -> "QuantileTracker":
        names = list(calibration.strata)
        return cls(names, calibration.moves().span, np.zeros((delay, len(names))))

    @property
    def step(self) -> float:
        return self.span * min(_STEP / len(self.issued), _LARGEST_STEP)

    @property
    def offsets(self) -> dict[str, float]:
        return dict(zip(self.names, self.issued[(self.count - 1) % len(self.issued)].tolist(), strict=True))

    def after(
        self, calibration: Calibration, scores: Array, groups: Array | None, tau: float
    ) -> tuple["QuantileTracker", Array, Array]:
        """The tracker after these rows, and each row's threshold and offset as they were issued.

        A row whose score is NaN counts towards the delay, but moves no threshold.
        """
        n, strata, members = len(scores), calibration.strata, _members(calibration, groups, len(scores))
        waiting = np.roll(self.issued, -self.count, axis=0)
        later = waiting[np.minimum(np.arange(n, n + len(waiting)), len(waiting) - 1)]
        thresholds, offsets = np.full(n, np.inf), np.zeros(n)
        for name, rows in ({self.names[0]: np.arange(n)} | members).items():
            place, column = ranks.rank(len(strata[name]), tau) - 1, self.names.index(name)
            if place >= len(strata[name]) or strata[name][place] == np.inf:
                continue  # the region is the whole space and misses nothing, which says nothing about lower levels
            moves = calibration.moves(name)
            issued = self._issued(waiting[:, column], moves, place, scores, rows[~np.isnan(scores[rows])], tau)
            later[:, column] = issued[n:]
            if name in members:
                thresholds[rows], offsets[rows] = moves.by(issued[rows], place), issued[rows]
        return replace(self, issued=np.roll(later, self.count + n, axis=0), count=self.count + n), thresholds, offsets

    def _issued(self, waiting: Array, moves: Moves, place: int, scores: Array, rows: Array, tau: float) -> Array:
        """(n + delay,): one threshold's offsets for these n rows and the next. Only the scores at `rows` move it."""
        delay, step, turns = len(waiting), self.step, np.arange(len(scores) + len(waiting))
        to_floor = moves.position(moves.floors[place]) - moves.position(moves.thresholds[place])
        lowest = max(float(to_floor), _LOWEST_OFFSET * self.span)
        # The history grows by one offset for each of `rows`. A row gets the last one that is `delay` rows old.
        history, given = waiting.tolist(), np.minimum(turns, delay - 1) + np.searchsorted(rows, turns - delay, "right")
        for needed, then in zip(moves.offsets_to_hold(scores[rows], place).tolist(), given[rows].tolist(), strict=True):
            missed = needed > history[then]
            history.append(max(history[-1] + step * (missed - (1 - tau)), lowest))
        return np.array(history)[given]


def p_values_as_issued(calibration: Calibration, scores: Array, groups: Array | None, offsets: Array) -> Array:
    """Each row's p-value under the offset that it was issued with. In a group that was not calibrated, it is 1."""
    p_values = np.ones(len(scores))
    for name, rows in _members(calibration, groups, len(scores)).items():
        moves = calibration.moves(name)
        p_values[rows] = 1 - moves.count_below(scores[rows], offsets[rows]) / (len(moves.thresholds) + 1)
    return p_values


def _members(calibration: Calibration, groups: Array | None, n_rows: int) -> dict[str, Array]:
    """The rows whose regions each stratum gives."""
    strata = calibration.strata
    if groups is None:
        return {next(iter(strata)): np.arange(n_rows)}
    return {str(name): rows for name, rows in pd.Series(groups).groupby(groups).indices.items() if name in strata}


@dataclass
class DriftAlarm:
    """Shiryaev and Roberts' statistic, betting that rows lie further from the fitted model than `reference` did.

    Rows less than `delay` apart may share their errors, so each place in that ring has `evidence` of its own, and n
    rows of reference count as only n / delay. Every p-value shares the reference, so one that is calm by chance would
    ring again and again. It is therefore widened by a margin, and later rows, held in `waiting`, join it.
    """

    reference: Array
    evidence: Array
    count: int = 0
    waiting: Array | None = None

    @classmethod
    def start(cls, distances: Array, delay: int) -> "DriftAlarm":
        """From the calibration rows' distances."""
        return cls(np.sort(distances[~np.isnan(distances)]), np.zeros(delay))

    def after(self, distances: Array) -> tuple["DriftAlarm", Array]:
        """The alarm after these rows, and whether it rang at each. A row whose distance is NaN is no evidence."""
        alarm, rang, period = self, np.zeros(len(distances), bool), _JOIN_EVERY * len(self.evidence)
        while (done := alarm.count - self.count) < len(distances):
            rows = slice(done, done + period - alarm.count % period)
            alarm, rang[rows] = alarm._after_bets_on(distances[rows])
            if len(alarm.reference) < _FULL_REFERENCE * len(self.evidence):
                alarm = alarm._with_reference_rows(distances[rows], join=alarm.count % period == 0)
        return alarm, rang

    def _after_bets_on(self, distances: Array) -> tuple["DriftAlarm", Array]:
        """The evidence starts afresh after each ring."""
        delay, known = len(self.evidence), np.flatnonzero(~np.isnan(distances))
        shrinkage = math.exp(-_MARGIN * math.sqrt(delay / max(len(self.reference), 1)))
        bets = _BET * ranks.p_values(self.reference, shrinkage * distances[known]) ** (_BET - 1)
        evidence, total, rang = self.evidence.tolist(), float(self.evidence.sum()), np.zeros(len(distances), bool)
        for row, bet in zip(known.tolist(), bets.tolist(), strict=True):
            turn = (self.count + row) % delay
            before = evidence[turn]
            evidence[turn] = (before + 1) * bet
            total += evidence[turn] - before
            if total >= _ALARM_AT * delay:
                rang[row], evidence, total = True, [0.0] * delay, 0.0
        return replace(self, evidence=np.array(evidence), count=self.count + len(distances)), rang

    def _with_reference_rows(self, distances: Array, join: bool) -> "DriftAlarm":
        waiting = np.r_[() if self.waiting is None else self.waiting, distances[~np.isnan(distances)]]
        if join:
            return replace(self, reference=np.sort(np.r_[self.reference, waiting]), waiting=None)
        return replace(self, waiting=waiting)
