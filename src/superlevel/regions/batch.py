"""Many rows' regions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, overload

import numpy as np
import torch

from superlevel.errors import InputError, check_choice
from superlevel.preprocessing.targets import TargetTransform, read_points
from superlevel.regions.bounds import N_STARTS, bounds
from superlevel.regions.sampling import proposals_per_piece, sample
from superlevel.regions.single import Region
from superlevel.regions.sublevel import Sublevel
from superlevel.support.arrays import Array, batches
from superlevel.training.trained import TrainedFrontier, log_score

SPACES = ("transformed", "original")
_VALUES_AT_ONCE = 2**20


def conformal_score(log_frontier: Array, log_quantile: Array) -> Array:
    """log(G / q). Rounding to float32 hides the last bits, which differ from batch to batch."""
    return (log_frontier - log_quantile).astype(np.float32)


@dataclass(repr=False, eq=False)
class Regions:
    """One region for each row: {y : log G(x, y) - log q(x) <= cut}. Index it for one `Region`, or slice it."""

    tau: float
    _frontier: TrainedFrontier
    _transform: TargetTransform
    _inputs: Array
    _log_quantile: Array
    _cut: Array

    @property
    def target_names(self) -> list[str]:
        return list(self._transform.names)

    def __len__(self) -> int:
        return len(self._inputs)

    @overload
    def __getitem__(self, rows: int) -> Region: ...
    @overload
    def __getitem__(self, rows: slice | Array | list[int]) -> "Regions": ...
    def __getitem__(self, rows: Any) -> "Region | Regions":
        if isinstance(rows, Integral):
            return Region(self[[int(rows)]])
        return replace(self, _inputs=self._inputs[rows], _log_quantile=self._log_quantile[rows], _cut=self._cut[rows])

    def __iter__(self) -> Iterator[Region]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"Regions(n={len(self)}, tau={self.tau:g}, targets={self.target_names})"

    def contains(self, Y: Any) -> Array:
        """(n, d) points give (n,) bools, and (n, m, d) points give (n, m)."""
        scores = self._scores(Y)
        return (self._cut >= scores.T).T

    def volume(self, space: str = "original") -> Array:
        """(n,), in the targets' own units, or in the "transformed" space, where the paper measures it."""
        return np.exp(self.log_volume(space))

    def log_volume(self, space: str = "original") -> Array:
        """The log of `volume`, which stays finite with many targets or extreme units."""
        check_choice("space", space, SPACES)
        if space == "transformed" and self._n_pieces == 1:
            return self._each(lambda part: part.frontier.log_volume(part.shape, part.threshold).numpy(), 1, np.inf)
        return self._log_volumes()[:, SPACES.index(space)]

    def bounds(self) -> Array:
        """(n, d, 2): the lowest and highest value of each target."""
        d = len(self.target_names)
        return self._each(bounds, N_STARTS if d > 1 else 2, np.tile([-np.inf, np.inf], (d, 1)))

    def center(self) -> Array:
        """(n, d): the most central point, which the region of every level holds."""
        level_free = replace(self, _cut=np.zeros(len(self)))
        nowhere = np.zeros(len(self.target_names))
        return level_free._each(lambda part: self._transform.inverse(part.center().numpy()), 1, nowhere)

    def sample(self, n_samples: int, random_state: int | None = 0) -> Array:
        """(n, n_samples, d): points that are uniform inside each region, in the targets' own units."""
        if not isinstance(n_samples, Integral) or n_samples < 1:
            raise InputError(f"n_samples must be a whole number from 1 up, not {n_samples!r}.")
        self._require_bounded("uniform sample")
        rng = np.random.default_rng(random_state)
        cost = self._n_pieces * proposals_per_piece(n_samples, self._n_pieces)
        return self._each(
            lambda part: sample(part, n_samples, rng), cost, np.zeros((n_samples, len(self.target_names)))
        )

    @property
    def _n_pieces(self) -> int:
        return self._frontier.network.frontier.n_pieces

    def _log_volumes(self, rough: bool = False) -> Array:
        """(n, 2), in both `SPACES`. A mean over many rows can afford fewer points for each."""
        d, k = len(self.target_names), self._n_pieces
        n_points = max((1024 if d == 2 else 2048) >> (k - 1).bit_length(), 128)
        n_points = n_points // 4 if rough else n_points * (4 if k > 1 and d == 2 else 1)
        return self._each(lambda part: part.log_volumes(n_points), k * n_points if d > 1 else 2, np.full(2, np.inf))

    def _read_points(self, Y: Any) -> Array:
        return read_points(Y, self.target_names)

    def _scores(self, Y: Any) -> Array:
        points, n, d = self._read_points(Y), len(self), len(self.target_names)
        if d == 1 and (points.ndim == 1 or (points.ndim == 2 and points.shape[1] != 1)):
            points = points[..., None]
        if points.ndim not in (2, 3) or len(points) != n or points.shape[-1] != d:
            raise InputError(f"Expected targets of shape ({n}, {d}) or ({n}, m, {d}), but got {np.shape(Y)}.")
        stacked = points if points.ndim == 3 else points[:, None]
        scores = np.empty(stacked.shape[:2], np.float32)
        frontier, at_once = self._frontier.network.frontier, self._rows_at_once(1, most=2**16)
        for rows in batches(n, self._rows_at_once(stacked.shape[1])):
            shape = self._frontier.describe(self._inputs[rows])
            for some in batches(stacked.shape[1], at_once):
                log_frontier = log_score(frontier, shape, self._transform.forward(stacked[rows, some])).numpy()
                scores[rows, some] = conformal_score(log_frontier, self._log_quantile[rows, None])
        return scores if points.ndim == 3 else scores[:, 0]

    def _unbounded(self) -> Array:
        return np.isposinf(self._cut)

    def _require_bounded(self, what: str) -> None:
        if self._unbounded().any():
            raise InputError(f"A region that is the whole space has no {what}. Calibrate on more rows or lower tau.")

    def _sublevel(self, rows: Array) -> Sublevel:
        threshold = torch.from_numpy(np.exp(self._cut[rows] + self._log_quantile[rows]))
        shape = self._frontier.describe(self._inputs[rows])
        return Sublevel(self._frontier.network.frontier, shape, threshold, self._transform)

    def _rows_at_once(self, points_per_row: int, most: int = 2048) -> int:
        spec = self._frontier.spec
        width = max(len(self.target_names), spec.flow_width if spec.flow_layers else 0)
        return int(np.clip(_VALUES_AT_ONCE // (self._n_pieces * max(points_per_row, 1) * width), 1, most))

    def _each(self, measure: Callable[[Sublevel], Array], points_per_row: int, if_unbounded: Any) -> Array:
        """`measure`, a batch of rows at a time."""
        result = np.full((len(self), *np.shape(if_unbounded)), if_unbounded, dtype=float)
        for batch in batches(len(self), self._rows_at_once(points_per_row)):
            rows = batch.start + np.flatnonzero(~np.isposinf(self._cut[batch]))
            if len(rows):
                result[rows] = measure(self._sublevel(rows))
        return result
