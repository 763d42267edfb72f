"""The conformal thresholds of a forecaster, and the quantile tracking that moves them as the series go on.

Scores come as a table with a column for the region, the box, each total and each step's own interval.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from superlevel.calibration.ties import Moves
from superlevel.errors import warn
from superlevel.support.arrays import Array

REGION, BOX, TOTAL, INTERVAL = range(4)
NO_CONFIDENCE = "confidence has no guarantee here. Times are not independent of each other. Leave it out."
# A region's score is the log of a squared distance, and the others are logs of distances.
_UNITS = np.array([2.0, 1.0, 1.0, 1.0])
_STEP = 0.25  # over the delay: a longer wait for feedback needs smaller steps, or the threshold swings
_LARGEST_STEP = 0.03  # the threshold's own jitter then changes a width by about 6%
_LOWEST_OFFSET = -1.0  # a series that is never missed, such as a dormant one, would sink for ever
_TAIL = 0.98  # about the level of one step in a band that holds a whole path nine times in ten


@dataclass
class Thresholds:
    """Each column's threshold at one level: the one at its place among that column's moves."""

    columns: list[tuple[Moves, int]]
    unbounded: bool = False

    def by(self, offsets: Array) -> Array:
        """After (n, columns) offsets."""
        if self.unbounded:
            return np.full(offsets.shape, np.inf)
        return np.column_stack([moves.by(offsets[:, j], at) for j, (moves, at) in enumerate(self.columns)])

    def offsets_to_hold(self, scores: Array) -> Array:
        """The least offsets at which they hold these (n, columns) scores."""
        return np.column_stack([moves.offsets_to_hold(scores[:, j], at) for j, (moves, at) in enumerate(self.columns)])


@dataclass
class PathCalibration:
    """`scores` is (windows, columns), and `questions` says which of the four questions each column serves.

    A window's mass is 1, or its share of its series where series were held out. Overlapping windows are worth fewer
    independent `paths`, and a few of those tend to understate the errors. `margin` makes up for that, as Student's
    quantile does for a normal one.
    """

    scores: Array
    masses: Array
    questions: Array
    paths: float

    @property
    def margin(self) -> float:
        overlap = max(1 - self.paths / len(self.scores), 0)
        return float(overlap * np.log(stdtrit(max(self.paths, 2), _TAIL) / ndtri(_TAIL)))

    @cached_property
    def _ranked(self) -> tuple[list[Moves], Array]:
        """Each column's sorted scores, and the (windows, columns) level that each of them reaches."""
        order = np.argsort(self.scores, axis=0)
        scores = np.take_along_axis(self.scores, order, 0) + self.margin * _UNITS[self.questions]
        return [Moves.of(column) for column in scores.T], np.cumsum(self.masses[order], 0) / (self.masses.sum() + 1)

    def thresholds(self, tau: float, quiet: bool = False) -> Thresholds:
        """One for each column, which offsets move. With `quiet`, a level beyond the scores takes the largest."""
        columns, levels = self._ranked
        places = (levels < tau - 1e-9).sum(0)
        if unbounded := bool(places.max() == len(levels) and not quiet):
            warn(
                f"The calibration supports levels up to {levels[-1, 0]:.3g}, so the band at tau={tau:g} is unbounded. "
                "Fit on more rows or more series, or lower tau."
            )
        return Thresholds(list(zip(columns, np.minimum(places, len(levels) - 1).tolist(), strict=True)), unbounded)

    def p_values(self, scores: Array, offsets: Array, question: int) -> Array:
        """For the region or the box, from (n, columns) scores and the (n, questions) offsets that they were issued."""
        columns, levels = self._ranked
        return (
            1 - np.r_[0, levels[:, question]][columns[question].count_below(scores[:, question], offsets[:, question])]
        )


@dataclass
class Forecasts:
    """Forecasts by series and origin slot. `offsets` is (n, questions): as issued, or NaN until they are."""

    series: Array
    slots: Array
    offsets: Array

    def take(self, rows: Array) -> "Forecasts":
        return Forecasts(self.series[rows], self.slots[rows], self.offsets[rows])

    def followed_by(self, series: Array, slots: Array) -> "Forecasts":
        offsets = np.r_[self.offsets, np.full((len(series), len(_UNITS)), np.nan)]
        return Forecasts(np.r_[self.series, series], np.r_[self.slots, slots], offsets)

    @classmethod
    def none(cls) -> "Forecasts":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, len(_UNITS))))


@dataclass
class Tracking:
    """When a path ends, offset += step (miss - (1 - tau)), as in Angelopoulos, Candès and Tibshirani (2023).

    A series' threshold is moved by its `own` offset, which gives it the long-run guarantee, and by a `shared` one,
    which follows what befalls all series at once. Offsets act on scores, so they are in each series' own scale.
    One forecast in each `stride` slots is tracked, and `delay` of them are under way in a series.
    """

    tau: float
    delay: int
    stride: int
    own: Array
    shared: Array

    @classmethod
    def start(cls, tau: float, horizon: int, n_series: int, stride: int = 1) -> "Tracking":
        return cls(tau, horizon // stride, stride, np.zeros((n_series, len(_UNITS))), np.zeros(len(_UNITS)))

    def offsets(self, series: Array) -> Array:
        """(n, questions). A series that is new has the shared offset alone."""
        own = np.where((series < len(self.own))[:, None], self.own[np.minimum(series, len(self.own) - 1)], 0)
        return (own + self.shared) * _UNITS

    def rises_only(self) -> "Tracking":
        """With no series' offset below zero."""
        shared = np.maximum(self.shared, 0)
        return replace(self, own=np.maximum(self.own + self.shared, 0) - shared, shared=shared)

    def after(
        self, forecasts: Forecasts, judged: Array, ended: Array, scores: Array, thresholds: Thresholds, questions: Array
    ) -> tuple["Tracking", Forecasts]:
        """Go through the slots in order: judge the paths that end in each, and then issue its forecasts.

        `judged` are places in `forecasts`, `ended` their slots, and `scores` what came of them.
        """
        n_series = max(len(self.own), int(forecasts.series.max(initial=0)) + 1)
        own = np.pad(self.own, ((0, n_series - len(self.own)), (0, 0)))
        state, offsets = replace(self, own=own, shared=self.shared.copy()), forecasts.offsets.copy()
        # A series drifts by about the root of the time between two tracked forecasts.
        step = min(_STEP / self.delay, _LARGEST_STEP * np.sqrt(self.stride))
        shared_step = min(step / 2, 2 * _STEP / self.delay / n_series) * (n_series > 1)
        shares = np.eye(len(_UNITS))[questions] / np.bincount(questions)
        waiting, needed = np.flatnonzero(np.isnan(offsets[:, 0])), thresholds.offsets_to_hold(scores)
        ending, starting = _by_slot(ended), _by_slot(forecasts.slots[waiting])
        for slot in sorted(ending.keys() | starting.keys()):
            if slot in ending:
                rows = judged[ending[slot]]
                missed = needed[ending[slot]] > offsets[rows][:, questions]
                surprise = missed @ shares - (1 - self.tau)
                np.add.at(own, forecasts.series[rows], step * surprise)
                own[forecasts.series[rows]] = np.maximum(own[forecasts.series[rows]], _LOWEST_OFFSET)
                state.shared = np.clip(
                    state.shared + shared_step * surprise.sum(0), _LOWEST_OFFSET, -2 * _LOWEST_OFFSET
                )
            if slot in starting:
                rows = waiting[starting[slot]]
                offsets[rows] = state.offsets(forecasts.series[rows])
        return state, replace(forecasts, offsets=offsets)


def _by_slot(slots: Array) -> dict[int, Array]:
    order = np.argsort(slots, kind="stable")
    distinct, starts = np.unique(slots[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))
