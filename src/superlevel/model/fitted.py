"""The stages' results put together: from a table to calibrated regions."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from superlevel.anchors.center import predict_center
from superlevel.anchors.recent import Errors
from superlevel.calibration.confidence import check_confidence
from superlevel.calibration.guarantee import Guarantee
from superlevel.calibration.scores import Calibration, Query, row_labels
from superlevel.calibration.weights import FeatureShift, row_weights
from superlevel.errors import InputError, check_level
from superlevel.frontiers.fitted import FittedFrontier
from superlevel.frontiers.inputs import RowInputs
from superlevel.model.held_out import HeldOut
from superlevel.model.series import SeriesState
from superlevel.model.transformer import FittedTransformer
from superlevel.preprocessing.features import FeatureEncoder, Surprises
from superlevel.preprocessing.roles import Roles
from superlevel.preprocessing.rows import Preprocessor
from superlevel.preprocessing.targets import read_points
from superlevel.refinement.base import Refiner
from superlevel.regions.batch import Regions
from superlevel.regions.cases import Cases
from superlevel.regions.constrained import ConstrainedRegions
from superlevel.regions.labelled import LabelledRegions
from superlevel.regions.rows import conformal_score
from superlevel.support.arrays import Array
from superlevel.support.threads import Result, in_batches

_BATCH_ROWS = 2048


@dataclass
class Reading:
    """What a table's features give. `weights` are the model's own estimates, after `conformalize(like=...)`."""

    cases: Cases
    far: Array
    weights: Array | None


@dataclass
class Model:
    """`seen` holds hashes of the rows that it was fitted on. `center` is the user's regressor.

    `roles` are the columns that a pipeline named, and `confidence` is the one that it was asked for.
    `transformer` is the user's fitted `preprocessor`, which X goes through before `align`. `hidden_columns` are shown
    to `center` as 0. `doubts` say why the guarantee may be void. `with_gaps` says that a row which set or moved
    the threshold lacked a target, so that the guarantee is about the targets that a row shows.
    """

    tau: float
    preprocessor: Preprocessor
    frontier: FittedFrontier
    refiner: Refiner
    seen: Array
    calibration: Calibration | None = None
    center: Any = field(default=None, compare=False)
    held_out: HeldOut | None = None
    series: SeriesState | None = None
    shift: FeatureShift | None = None
    roles: Roles | None = None
    confidence: float | None = None
    transformer: FittedTransformer | None = field(default=None, compare=False)
    hidden_columns: list[str] | None = None
    doubts: list[str] | None = None
    with_gaps: bool = False

    @property
    def guarantee(self) -> Guarantee:
        return Guarantee.of(
            self.calibration,
            self.tau,
            estimated_weights=self.shift is not None,
            confidence=self.confidence,
            with_center=self.center is not None,
            doubts=self.doubts,
            with_gaps=self.with_gaps,
        )

    @property
    def target_names(self) -> list[str]:
        """Of the numeric targets."""
        return self.preprocessor.target_names

    @property
    def label_names(self) -> list[str]:
        return [] if self.preprocessor.labels is None else self.preprocessor.labels.names

    @property
    def reader(self) -> FittedTransformer | FeatureEncoder:
        """What the user's columns go to first. It knows their names, kinds, levels and gaps."""
        return self.transformer or self.preprocessor.features

    def transformed(self, X: Any) -> Any:
        """`X` after the user's `preprocessor`, if there is one."""
        return X if self.transformer is None else self.transformer.transform(X)

    def align(self, X: Any) -> pd.DataFrame:
        return self.preprocessor.features.align(X, every_column=self.center is not None)

    def center_of(self, frame: pd.DataFrame) -> Array | None:
        if self.center is None:
            return None
        named = self.preprocessor.features.named
        return predict_center(self.center, frame, named, len(self.target_names), self.hidden_columns)

    def cases_of(self, row_inputs: RowInputs) -> Cases:
        preprocessor = self.preprocessor
        return Cases(
            self.frontier,
            preprocessor.targets,
            self.tau,
            row_inputs,
            None,
            preprocessor.constraints,
            preprocessor.labels,
        )

    def inputs_of(self, x: Array, standardised: Array | None, center: Array | None) -> RowInputs:
        """From encoded features, before a series' corrections. With labels, they are laid out as `Cases` says."""
        labels, classifier = self.preprocessor.labels, self.preprocessor.classifier
        if labels is None or classifier is None or standardised is None:
            return RowInputs(self._network_inputs(x, standardised, center))
        each = []
        for code, probabilities in enumerate(classifier.probabilities(standardised).T):
            codes = np.full(len(x), code)
            inputs = self._network_inputs(labels.beside(x, codes), labels.beside(standardised, codes), center)
            each.append(np.concatenate([inputs, probabilities[:, None]], axis=1, dtype=np.float32))
        return RowInputs(np.stack(each, axis=1))

    def _network_inputs(self, x: Array, standardised: Array | None, center: Array | None) -> Array:
        anchor = self.frontier.anchor
        return x if anchor is None else anchor.inputs(x, anchor.predict(x, standardised, center))

    def expected(self, row_inputs: RowInputs, standardised: Array) -> Errors:
        cases = self.cases_of(RowInputs(row_inputs.inputs))
        if cases.labels is not None:
            cases = cases.under(cases.label_probabilities.argmax(1))
        return self.frontier.expected_errors(cases.distribution(), standardised)

    def read(self, X: Any, warn: bool = True) -> Reading:
        """`warn` is about rows that are unlike the training rows."""
        parts = self._read_in_batches(self.align(X), lambda reading, _: reading, warn)
        if len(parts) == 1:
            return parts[0]
        return Reading(
            cases=self.cases_of(RowInputs.joined([part.cases.row_inputs for part in parts])),
            far=np.concatenate([part.far for part in parts]),
            weights=None if self.shift is None else np.concatenate([part.weights for part in parts]),  # type: ignore[misc]
        )

    def measure(self, cases: Cases, y: Array | None = None) -> tuple[Regions, Array]:
        """The regions {G <= q} and, given (n, m, d) targets, their (n, m) scores."""
        if cases.labels is not None:
            regions: Regions = LabelledRegions.of(cases, self.measure(cases.under_each_label())[0])
        elif cases.constraints is not None:
            regions = ConstrainedRegions.of(cases, self.measure(cases.free)[0])
        elif y is not None and np.isnan(y).any():
            regions = self.measure(cases)[0]
        else:
            return self._measured_at_once(cases, y)
        return regions, np.zeros((len(cases), 0)) if y is None else regions.scores_at(y)

    def centers(self, cases: Cases) -> Array:
        """As `Regions.center`. Only the choice of a label needs the refiner."""
        if cases.labels is not None:
            return self.measure(cases)[0].center()
        kind = Regions if cases.constraints is None else ConstrainedRegions
        return kind(self.tau, cases, np.zeros(len(cases)), np.zeros(len(cases))).center()

    def _measured_at_once(self, cases: Cases, y: Array | None) -> tuple[Regions, Array]:
        """For whole rows of plain targets, one pass gives both q and G."""
        targets = cases.targets
        y = np.zeros((len(cases), 0, len(targets.names))) if y is None else y

        def part(rows: slice) -> tuple[Array, Array]:
            refiner_features, log_frontier = cases.batch(rows).read(targets.forward(y[rows]))
            log_quantile = (
                self._log_quantile(refiner_features) if cases.view is None else refiner_features[:, -1].astype(float)
            )
            return log_quantile, conformal_score(log_frontier, log_quantile[:, None])

        size = cases.batches()[0].stop
        log_quantile, scores = map(np.concatenate, zip(*self._in_batches(part, len(cases), size), strict=True))
        scores[targets.support.excludes(y)] = np.inf
        return Regions(
            tau=self.tau, cases=cases, log_quantile=log_quantile, conformal_threshold=np.zeros(len(cases))
        ), scores

    def query(
        self,
        n_rows: int,
        estimated_weights: Array | None = None,
        tau: float | None = None,
        groups: Any = None,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Query:
        if sample_weight is not None and estimated_weights is not None:
            raise InputError("After conformalize(like=...), the model weighs new rows itself. Leave sample_weight out.")
        return Query(
            tau=self.tau if tau is None else check_level(tau),
            n_rows=n_rows,
            groups=None if groups is None else row_labels(groups, n_rows),
            weights=estimated_weights if sample_weight is None else row_weights(sample_weight, n_rows),
            confidence=check_confidence(self.confidence if confidence is None else confidence),
        )

    def at_level(self, regions: Regions, query: Query, calibration: Calibration | None = None) -> Regions:
        return replace(
            regions, tau=query.tau, conformal_threshold=(calibration or self.require_calibration()).thresholds(query)
        )

    def scores(self, X: Any, Y: Any) -> tuple[Array, Array | None]:
        """Conformal scores, shaped as `Regions.contains` shapes its answer, and `Reading.weights`.

        No more than a few batches are held.
        """
        frame, labels, names = self.align(X), self.preprocessor.labels, self.target_names
        points = read_points(Y, names) if labels is None else labels.read(Y, names)
        d = len(names) + (labels is not None)
        if not points.ndim or len(points) != len(frame):
            raise InputError(f"X has {len(frame)} rows, but the targets have shape {points.shape}.")

        def part(reading: Reading, rows: slice) -> tuple[Array, Array | None]:
            if points.ndim < 3 and points.size == len(frame) * d:
                return self.measure(reading.cases, points[rows].reshape(-1, 1, d))[1][:, 0], reading.weights
            return self.measure(reading.cases)[0].scores_at(points[rows]), reading.weights

        scores, weights = zip(*self._read_in_batches(frame, part), strict=True)
        return np.concatenate(scores), None if self.shift is None else np.concatenate(weights)

    def require_calibration(self) -> Calibration:
        if self.calibration is None:
            raise NotFittedError("This model is not calibrated yet. Call conformalize(X, Y) on rows it has not seen.")
        return self.calibration

    def _read_in_batches(
        self, frame: pd.DataFrame, keep: Callable[[Reading, slice], Result], warn: bool = True
    ) -> list[Result]:
        features, surprises = self.preprocessor.features, Surprises()

        def part(rows: slice) -> tuple[Result, Surprises]:
            some = frame if len(frame) <= _BATCH_ROWS else frame.iloc[rows]
            encoded, center = features.encoded(some), self.center_of(some)
            center = None if center is None else self.preprocessor.transform_center(center)
            row_inputs = self.inputs_of(encoded.x, encoded.standardised, center)
            if self.series is not None:
                row_inputs.shift, row_inputs.stretch = self.series.recent.moves(
                    self.expected(row_inputs, encoded.standardised)
                )
            weights = None if self.shift is None else self.shift.weights(encoded.standardised)
            return keep(
                Reading(cases=self.cases_of(row_inputs), far=encoded.far, weights=weights), rows
            ), encoded.surprises

        results = self._in_batches(part, len(frame), _BATCH_ROWS)
        for _, found in results:
            surprises.add(found)
        if warn:  # a series is expected to leave its range
            features.warn_of(surprises, ranges_matter=self.series is None, n_fitted=len(self.seen))
        return [result for result, _ in results]

    def _in_batches(self, work: Callable[[slice], Result], n_rows: int, size: int) -> list[Result]:
        """TabICL and a user's regressor may not allow batches side by side."""
        _ = self.frontier.n_components  # builds the network once, before the threads ask for it
        return in_batches(work, n_rows, size, side_by_side=self.center is None and self.refiner.name != "tabicl")

    def _log_quantile(self, refiner_features: Array) -> Array:
        log_quantile = self.refiner.log_quantile(refiner_features)
        if not np.isfinite(log_quantile).all():
            raise InputError(f"The {self.refiner.name} refiner gave no finite threshold. Fit with another refiner.")
        return log_quantile
