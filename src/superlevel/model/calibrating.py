"""Calibrating a model on rows that it has not seen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from superlevel.calibration.gaps import with_whole_rows
from superlevel.calibration.scores import Calibration, Query, Sampling
from superlevel.frontiers.following import off_masses
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.space import Space
from superlevel.model.fitted import Model
from superlevel.model.held_out import HeldOut
from superlevel.preprocessing.rows import Rows
from superlevel.preprocessing.seen import row_hashes
from superlevel.regions.cases import Cases
from superlevel.support.arrays import BATCH_ROWS, Array
from superlevel.support.threads import in_batches


def inputs_of_rows(model: Model, rows: Rows) -> RowInputs:
    def part(some: slice) -> RowInputs:
        batch = rows.take(some)
        return model.inputs_of(batch.x, batch.standardised, batch.center)

    return RowInputs.joined(in_batches(part, len(rows), BATCH_ROWS // 4))


def calibration_of(model: Model, cases: Cases, y: Array, sampling: Sampling) -> Calibration:
    """From these cases' own scores, at their (n, d) targets in view."""
    support, constraints, n_numbers = cases.targets.support, cases.constraints, len(cases.target_names)
    free = y[:, :n_numbers] if constraints is None else constraints.free(y[:, :n_numbers])
    free = np.clip(cases.targets.dequantized(free, model.preprocessor.seed), support.low, support.high)
    numbers = free if constraints is None else constraints.targets(constraints.polytope(support).moved_inside(free))
    dequantized = np.c_[numbers, y[:, n_numbers:]]
    scores = model.measure(cases, np.stack([y, dequantized], axis=1))[1]
    return Calibration.fit(scores[:, 0], scores[:, 1], with_whole_rows(sampling, y, model.tau))


def calibrated(
    model: Model, rows: Rows, row_inputs: RowInputs, groups: list[str] | None, basis: str | None = None
) -> Model:
    """It warns at once if the rows are too few for the model's level."""
    sampling = Sampling.of(rows, groups, model.preprocessor.targets.support, basis)
    y = model.preprocessor.targets.inverse(rows.y) if rows.values is None else rows.values
    if model.series is not None:  # a series may leave its range for good, so a bound that it has crossed is dropped
        model = replace(model, preprocessor=model.preprocessor.admitting(y))
    calibration = calibration_of(model, model.cases_of(row_inputs), y, sampling)
    replace(calibration, group_scores=None).thresholds(Query(tau=model.tau, n_rows=1))
    series = model.series
    if series is not None and rows.standardised is not None:
        distances = model.expected(row_inputs, rows.standardised).distances(_followed(model, rows.y))
        series = series.restarted(calibration, distances)
    held_out, with_gaps = HeldOut(row_inputs, y, sampling), bool(np.isnan(y).any())
    return replace(model, calibration=calibration, held_out=held_out, with_gaps=with_gaps, series=series, shift=None)


def recalibrated_series(model: Model, frame: pd.DataFrame, rows: Rows, groups: list[str] | None) -> Model:
    """Calibrate afresh as `fit` does: each row is scored with the corrections that it would have been issued with.

    The series then goes on from the last of these rows, unless the model already knows later ones.
    """
    before = model.series
    assert before is not None and rows.values is not None
    clock, times = before.clock, np.full(len(rows), np.nan) if before.clock is None else before.clock.times(frame)
    hashes = row_hashes(model.preprocessor.features, frame, rows.values)
    order = np.arange(len(rows)) if np.isnan(times).any() else np.argsort(times, kind="stable")
    rows, times, hashes = rows.take(order), times[order], hashes[order]
    assert rows.standardised is not None
    followed, row_inputs, _ = updated_with(model, inputs_of_rows(model, rows), rows.standardised, rows.y)
    if clock is None or not times[-1] < clock.last:
        assert followed.series is not None
        model = replace(model, series=replace(followed.series, clock=clock and clock.after(times, hashes)))
    return calibrated(model, rows, row_inputs, groups and [groups[row] for row in order])


def updated_with(model: Model, row_inputs: RowInputs, standardised: Array, z: Array) -> tuple[Model, RowInputs, Array]:
    """The model whose corrections have followed these rows, their inputs as issued, and their distances."""
    assert model.series is not None
    expected, z = model.expected(row_inputs, standardised), _followed(model, z)
    recent, shift, stretch = model.series.recent.after(expected, z)
    followed = replace(model, series=replace(model.series, recent=recent))
    return followed, replace(row_inputs, shift=shift, stretch=stretch), expected.distances(z)


def _followed(model: Model, z: Array) -> Array:
    return off_masses(z, Space.of(model.preprocessor.targets))
