"""Regions over labels and numbers: a set of labels, each with a region for the numeric targets.

The smallest such region is where p(label | x) p(y | x, label) is highest. A frontier gives level sets and not
heights, so each label's sets get the heights of a Student distribution whose region at tau has the same volume. A
point's depth is how far its log height lies below the highest peak of its row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from scipy.special import fdtr, fdtri

from superlevel.errors import InputError
from superlevel.frontiers.space import Space
from superlevel.preprocessing.labels import UNSEEN, Labels
from superlevel.preprocessing.targets import read_weights
from superlevel.regions.batch import Regions
from superlevel.regions.cases import Cases
from superlevel.regions.rows import CENTERS_SCORE, conformal_score
from superlevel.support.arrays import Array, log_sum_exp

_HALVINGS = 30
_DEPTH_RANGE = (1e-6, 1e4)  # searched for the depth at which a row's region holds tau
_LOG_VOLUME_RANGE = 60.0  # a label's region that is a bare point still needs a finite height


@dataclass(repr=False, eq=False, kw_only=True)
class LabelledRegions(Regions):
    """The score is the log of a point's depth over `log_quantile`'s, which is the depth that holds tau.

    `parts` are the uncalibrated regions of every row under every label, row by row. `peak_depths` is (n, labels).
    """

    parts: Regions
    peak_depths: Array
    student: "_Student"

    @classmethod
    def of(cls, cases: Cases, parts: Regions) -> "LabelledRegions":
        probabilities, student = cases.label_probabilities, _Student.of(parts.cases)
        log_volumes = parts.log_volumes([Space.of(cases.targets).measure], rough=True).reshape(probabilities.shape)
        widest = np.maximum(log_volumes.max(1, keepdims=True), -1e300)
        log_peaks = np.log(probabilities) - np.maximum(log_volumes - widest, -_LOG_VOLUME_RANGE)
        peak_depths = log_peaks.max(1, keepdims=True) - log_peaks
        low, high = np.log(_DEPTH_RANGE)[:, None] + np.zeros(len(cases))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            enough = (probabilities * student.mass(np.exp(middle)[:, None] - peak_depths)).sum(1) >= cases.tau
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return cls(cases.tau, cases, high, np.zeros(len(cases)), parts=parts, peak_depths=peak_depths, student=student)

    @property
    def label_set(self) -> Labels:
        assert self.cases.labels is not None
        return self.cases.labels

    @property
    def center_codes(self) -> Array:
        """(n,): the label with the highest peak, which the region of every level holds."""
        return self.peak_depths.argmin(1)

    def take(self, rows: Any) -> Self:
        places = np.arange(len(self.parts)).reshape(self.peak_depths.shape)[rows]
        return replace(super().take(rows), parts=self.parts.take(places.ravel()), peak_depths=self.peak_depths[rows])

    def labels(self) -> pd.DataFrame:
        index = None if self.origin is None else self.origin.index
        return pd.DataFrame(self._thresholds() > -np.inf, index=index, columns=self.label_set.index)

    def where(self, /, **labels: Any) -> Regions:
        return self.under(self.label_set.code_of(labels))

    def likeliest(self) -> Regions:
        """The regions of the numeric targets under the label of each row's centre. None is empty."""
        return self.under(self.center_codes)

    def center(self) -> Array:
        return self.label_set.written(np.c_[self.likeliest().center(), self.center_codes])

    def log_volumes(self, measures: Sequence[str], rough: bool = False) -> Array:
        each = self._calibrated_parts().log_volumes(measures, rough).reshape(*self.peak_depths.shape, len(measures))
        return log_sum_exp(each.swapaxes(0, 1))

    def bounds(self) -> Array:
        return self._outermost(lambda parts: parts.bounds())

    def extremes(self, weights: Any = None) -> Array:
        return self._outermost(lambda parts: parts.extremes(read_weights(weights, self.target_names)))

    def _sampled(self, n_samples: int, seed: int) -> Array:
        """Objects, with each label in its own target's place. A label is drawn in proportion to its volume."""
        parts, rng = self._calibrated_parts(), np.random.default_rng(seed)
        log_volumes = parts.log_volumes(["original"], rough=True).reshape(self.peak_depths.shape)
        keys = np.where(self._thresholds() > -np.inf, np.maximum(log_volumes, -1e6), -np.inf)
        shares = np.exp(keys - keys.max(1, keepdims=True)).cumsum(1)
        codes = np.zeros((len(self), n_samples), int)
        picks = rng.random(codes.shape) * shares[:, -1:]
        for share in shares.T[:-1]:
            codes += picks >= share[:, None]
        places = np.arange(len(self))[:, None] * len(self.label_set) + codes
        used, of_sample = np.unique(places, return_inverse=True)
        numbers = parts.take(used)._sampled(n_samples, seed)[of_sample.reshape(codes.shape), np.arange(n_samples)]
        return self.label_set.written(np.concatenate([numbers, codes[..., None]], axis=-1))

    def _segments(self) -> Array:
        raise self._needs_a_label("intervals")

    def _outline(self, n_vertices: int) -> shapely.Geometry:
        raise self._needs_a_label("polygons")

    def _needs_a_label(self, method: str) -> InputError:
        return InputError(f"Each label has its own {method}. Choose one: region.{self.label_set.example}.{method}().")

    def _part(self, codes: Array | int) -> Regions:
        return self.parts.take(np.arange(len(self)) * len(self.label_set) + codes)

    def under(self, codes: Array | int) -> Regions:
        """As `where`, by one code or by one for each row."""
        thresholds = np.where(codes == UNSEEN, -np.inf, self._thresholds()[np.arange(len(self)), codes])
        part = self._part(np.maximum(codes, 0))
        return replace(part, tau=self.tau, conformal_threshold=thresholds, origin=self.origin)

    def _calibrated_parts(self) -> Regions:
        return replace(self.parts, conformal_threshold=self._thresholds().ravel())

    def _thresholds(self) -> Array:
        """(n, labels): the conformal threshold of each label's own region, which is -inf where that is empty."""
        room = np.exp(self.log_quantile + self.conformal_threshold)[:, None] - self.peak_depths
        return np.where(room > 0, np.maximum(self.student.score(np.maximum(room, 1e-300)), CENTERS_SCORE), -np.inf)

    def _scores(self, points: Array) -> Array:
        """A point without any number is judged on its label alone, as if it lay at that label's centre."""
        numbers, codes = points[..., :-1], points[..., -1]
        if np.isnan(codes).any():
            raise InputError("The label of a row's targets is missing, so it is neither inside nor outside. Drop it.")
        bare, depths = np.asarray(np.isnan(numbers).all(-1)), np.full(codes.shape, np.inf)
        numbers = np.where(bare[..., None], 0, numbers)
        for code in np.unique(codes[codes != UNSEEN]).astype(int):
            rows = np.flatnonzero((codes == code).any(1))
            scores = self.parts.take(rows * len(self.label_set) + code).scores_at(numbers[rows])
            scores = np.where(bare[rows], CENTERS_SCORE, scores.astype(float))
            own = self.student.depth(scores) + self.peak_depths[rows, code, None]
            depths[rows] = np.where(codes[rows] == code, own, depths[rows])
        return conformal_score(np.log(depths), self.log_quantile[:, None])

    def _outermost(self, ends_of: Callable[[Regions], Array]) -> Array:
        """(n, ..., 2) over the labels that are held. The others' ends are NaN."""
        ends = ends_of(self._calibrated_parts())
        ends = ends.reshape(*self.peak_depths.shape, *ends.shape[1:])
        return np.stack([np.fmin.reduce(ends[..., 0], axis=1), np.fmax.reduce(ends[..., 1], axis=1)], axis=-1)


@dataclass
class _Student:
    """A Student distribution in `n_targets` dimensions, of which a squared distance of `quantile` holds tau."""

    n_targets: int
    dof: float
    quantile: float

    @classmethod
    def of(cls, cases: Cases) -> "_Student":
        d, dof = cases.frontier.n_targets, cases.take(slice(1)).distribution().dof
        return cls(d, dof, d * fdtri(d, dof, cases.tau))

    def depth(self, score: Array) -> Array:
        """How far the log density has fallen where log(G / q) is `score`."""
        return (self.dof + self.n_targets) / 2 * np.logaddexp(0, score + np.log(self.quantile / self.dof))

    def score(self, depth: Array) -> Array:
        fall = 2 * depth / (self.dof + self.n_targets)
        return fall + np.log(-np.expm1(-fall)) + np.log(self.dof / self.quantile)

    def mass(self, depth: Array) -> Array:
        """The probability above that depth."""
        fall = np.clip(2 * depth / (self.dof + self.n_targets), 0, 100)
        return fdtr(self.n_targets, self.dof, self.dof * np.expm1(fall) / self.n_targets)
