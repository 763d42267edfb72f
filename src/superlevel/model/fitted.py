"""The stages' results put together: from a table to calibrated regions."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from superlevel.anchors.center import predict_center
from superlevel.calibration import ranks
from superlevel.calibration.scores import Calibration
from superlevel.errors import InputError, check_level
from superlevel.preprocessing.rows import Preprocessor, Rows
from superlevel.preprocessing.targets import read_points
from superlevel.refinement.base import Refiner
from superlevel.regions.batch import Regions, conformal_score
from superlevel.support.arrays import BATCH_ROWS, Array, batches
from superlevel.support.threads import Result, in_threads, n_threads
from superlevel.training.trained import TrainedFrontier


@dataclass
class Model:
    """`seen` holds hashes of the rows that it was fitted on. `center` is the user's regressor."""

    tau: float
    preprocessor: Preprocessor
    frontier: TrainedFrontier
    refiner: Refiner
    seen: Array
    calibration: Calibration | None = None
    center: Any = field(default=None, compare=False)

    def align(self, X: Any) -> pd.DataFrame:
        return self.preprocessor.features.align(X, every_column=self.center is not None)

    def center_of(self, frame: pd.DataFrame) -> Array | None:
        if self.center is None:
            return None
        return predict_center(self.center, frame, self.preprocessor.features.named, self.frontier.n_targets)

    def conformalized(self, rows: Rows, groups: Array | None = None) -> "Model":
        """The calibration stage. It warns at once if the rows are too few for the model's level."""
        inputs = np.concatenate(
            [
                self.frontier.inputs(rows.x[b], None if rows.center is None else rows.center[b])
                for b in batches(len(rows))
            ]
        )
        recorded, spread = (self.frontier.scores(inputs, y) for y in (rows.y, rows.y_spread))
        log_quantile = self._log_quantile(recorded.clues)
        scores = (conformal_score(one.log_score, log_quantile) for one in (recorded, spread))
        calibration = Calibration.fit(next(scores), next(scores), groups)
        ranks.threshold(calibration.scores, self.tau)
        return replace(self, calibration=calibration)

    def uncalibrated(self, X: Any, y: Array | None = None) -> tuple[Regions, Array]:
        """The regions {G <= q} and, given (n, d) targets, their scores. The features are read only once."""
        frame, preprocessor = self.align(X), self.preprocessor
        inputs, log_quantile = np.empty((len(frame), self.frontier.n_inputs), np.float32), np.empty(len(frame))
        scores = np.empty(0 if y is None else len(frame), np.float32)

        def fill(rows: slice) -> None:
            part = frame.iloc[rows]
            center = self.center_of(part)
            center = None if center is None else preprocessor.transform_center(center)
            inputs[rows] = self.frontier.inputs(preprocessor.features.encode(part), center)
            read = self.frontier.scores(inputs[rows], None if y is None else preprocessor.targets.forward(y[rows]))
            log_quantile[rows] = self._log_quantile(read.clues)
            if y is not None:
                scores[rows] = conformal_score(read.log_score, log_quantile[rows])

        self._in_batches(fill, len(frame))
        regions = Regions(self.tau, self.frontier, preprocessor.targets, inputs, log_quantile, np.zeros(len(frame)))
        return regions, scores

    def level(self, tau: float | None) -> float:
        return self.tau if tau is None else check_level(tau)

    def at_level(self, regions: Regions, tau: float | None = None, groups: Any = None) -> Regions:
        level = self.level(tau)
        return replace(regions, tau=level, _cut=self.require_calibration().cuts(level, len(regions), groups))

    def regions(self, X: Any, tau: float | None = None, groups: Any = None) -> Regions:
        self.require_calibration()
        return self.at_level(self.uncalibrated(X)[0], tau, groups)

    def scores(self, X: Any, Y: Any) -> Array:
        """Conformal scores, shaped as `Regions.contains` shapes its answer. No more than a batch is held."""
        frame, points = self.align(X), read_points(Y, self.preprocessor.targets.names)
        if not points.ndim or len(points) != len(frame):
            raise InputError(f"X has {len(frame)} rows, but the targets have shape {points.shape}.")
        if points.ndim < 3 and points.size == len(frame) * self.frontier.n_targets:
            y = points.reshape(len(frame), self.frontier.n_targets)
            return np.concatenate(self._in_batches(lambda b: self.uncalibrated(frame.iloc[b], y[b])[1], len(frame)))
        return np.concatenate([self.uncalibrated(frame.iloc[b])[0]._scores(points[b]) for b in batches(len(frame))])

    def require_calibration(self) -> Calibration:
        if self.calibration is None:
            raise NotFittedError("This model is not calibrated yet. Call conformalize(X, Y) on rows it has not seen.")
        return self.calibration

    def _in_batches(self, work: Callable[[slice], Result], n_rows: int) -> list[Result]:
        """Side by side, which beats threads inside each library. TabICL and a user's regressor may not allow it."""
        if n_rows <= BATCH_ROWS or self.center is not None or self.refiner.name == "tabicl":
            return [work(rows) for rows in batches(n_rows)]
        _ = self.frontier.network  # built once, before the threads ask for it
        return in_threads(work, batches(n_rows, BATCH_ROWS // n_threads()))

    def _log_quantile(self, clues: Array) -> Array:
        log_quantile = self.refiner.log_quantile(clues)
        if not np.isfinite(log_quantile).all():
            raise InputError(f"The {self.refiner.name} refiner gave no finite threshold. Fit with another refiner.")
        return log_quantile
