"""A threshold that follows a series (Angelopoulos, Candès and Tibshirani 2023), and an alarm for drift."""

from dataclasses import dataclass, replace

import numpy as np

from superlevel.calibration import ranks
from superlevel.calibration.scores import Calibration
from superlevel.support.arrays import Array

_STEP = 0.3  # over the delay: a longer wait for feedback needs smaller steps, or the threshold swings
_LARGEST_STEP = 0.05  # in spans: the threshold's own jitter would make regions larger
_LOWEST_OFFSET = -2.0  # in spans. Where a point mass covers more than tau by itself, the offset would sink for ever
_ALARM_AT = 5000.0
_BET = 0.3  # the power martingale's exponent


@dataclass
class QuantileTracker:
    """After each row, offset += step (miss - (1 - tau)), where a miss is judged by the offset that was issued.

    `issued` is a ring, (delay, strata), of the offsets that the next rows got. `span` is the scores' typical range.
    """

    names: list[str]
    base_thresholds: Array
    span: float
    issued: Array
    count: int = 0

    @classmethod
    def start(cls, calibration: Calibration, tau: float, delay: int) -> "QuantileTracker":
        strata = calibration.strata
        places = [ranks.rank(len(scores), tau) - 1 for scores in strata.values()]
        thresholds = [np.r_[scores, np.inf][place] for scores, place in zip(strata.values(), places, strict=True)]
        finite = calibration.scores[np.isfinite(calibration.scores)]
        span = float(np.diff(np.quantile(finite, [0.5, 0.99]))[0]) if len(finite) else 0.0
        return cls(list(strata), np.array(thresholds), float(np.clip(span, 0.5, 5)), np.zeros((delay, len(strata))))

    @property
    def offsets(self) -> dict[str, float]:
        return dict(zip(self.names, self.issued[(self.count - 1) % len(self.issued)].tolist(), strict=True))

    def after(self, scores: Array, groups: Array | None, tau: float) -> tuple["QuantileTracker", Array, Array]:
        """The tracker after these rows, and each one's cut and offset as issued. A NaN score only takes its turn."""
        issued, delay = self.issued.copy(), len(self.issued)
        thresholds, offsets = np.full(len(scores), np.inf), np.zeros(len(scores))
        step = self.span * min(_STEP / delay, _LARGEST_STEP)
        places = {name: place for place, name in enumerate(self.names)}
        for i, score in enumerate(scores.tolist()):
            turn = (self.count + i) % delay
            then, now = issued[turn].copy(), issued[turn - 1].copy()
            own = 0 if groups is None else places.get(groups[i])
            if own is not None:
                thresholds[i], offsets[i] = self.base_thresholds[own] + then[own], then[own]
            for place in () if np.isnan(score) else {0, own or 0}:
                missed = score > self.base_thresholds[place] + then[place]
                now[place] = max(now[place] + step * (missed - (1 - tau)), _LOWEST_OFFSET * self.span)
            issued[turn] = now
        return replace(self, issued=issued, count=self.count + len(scores)), thresholds, offsets


@dataclass
class DriftAlarm:
    """Shiryaev and Roberts' statistic, betting that rows stray further from the fitted model than `reference` did.

    Rows less than `delay` apart share their surprises, so each place in the ring has `evidence` of its own.
    """

    reference: Array
    evidence: Array
    count: int = 0

    def after(self, distances: Array) -> tuple["DriftAlarm", Array]:
        """The alarm after these rows, and whether it rang at each. It starts afresh after ringing."""
        bets = np.where(np.isnan(distances), 1.0, _BET * ranks.p_values(self.reference, distances) ** (_BET - 1))
        evidence, rang = self.evidence.copy(), np.zeros(len(distances), bool)
        for i, bet in enumerate(bets):
            turn = (self.count + i) % len(evidence)
            evidence[turn] = (evidence[turn] + 1) * bet
            if evidence.mean() >= _ALARM_AT:
                rang[i], evidence[:] = True, 0
        return replace(self, evidence=evidence, count=self.count + len(distances)), rang
