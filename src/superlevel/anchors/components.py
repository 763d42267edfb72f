"""The anchor for many targets, which predicts their principal components.

Neighbouring points of a curve have nearly the same error. Models fitted to each target by itself would each add noise
of their own, and so fill the very directions in which the region can be thin.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from superlevel.anchors.blend import Predictions
from superlevel.anchors.linear import Linear
from superlevel.anchors.trees import Trees, boost
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array

_FEWEST_ROWS_FOR_TREES = 100
_MOST_BOOSTED = 48
_FAILURES_IN_A_ROW = 3
_LEAST_GAIN = 0.02  # of a component's squared error
_GAIN_BY_CHANCE = 8.0  # over all rows
_LEADING_COMPONENTS = 4
_MOST_COLUMNS = 48


@dataclass
class ComponentAnchor:
    """Location = ridge regression + `trees` along the (components, d) `directions` of its errors.

    The ridge regression reads the standardised features if `reads_standardised`, and else their normal scores. Without
    it, the location is the user's own regressor's. `summary` takes a location to its leading components, which the
    network sees beside the features in `columns`.
    """

    linear: Linear | None
    reads_standardised: bool
    trees: Trees | None
    directions: Array
    log_scale: Array
    summary: Array
    columns: Array

    @property
    def sources(self) -> list[str]:
        return ["center"] if self.linear is None else ["linear"] + ["trees"] * (self.trees is not None)

    @classmethod
    def fit(cls, rows: Rows, seed: int, without: Collection[str] = ()) -> tuple["ComponentAnchor", Predictions]:
        """The anchor, and each row's prediction from outside its fold."""
        predicted_rows = slice(rows.dependence.first_predicted(len(rows)), None)
        linear, reads_standardised, trees, directions = None, False, None, np.zeros((0, rows.y.shape[1]))
        if rows.center is not None:
            location = rows.center
        else:
            linear, location, reads_standardised = _best_ridge(rows, predicted_rows, seed)
            if "trees" not in without and len(rows) >= _FEWEST_ROWS_FOR_TREES and np.ptp(rows.x, axis=0).any():
                trees, directions, corrections = _boosted(rows, rows.y - location, predicted_rows, seed)
                location = location + corrections
        sizes = np.abs(rows.y_dequantized - location)[predicted_rows]
        scale = sizes.mean(0) + 1e-6
        columns = np.arange(rows.x.shape[1])
        if len(columns) > _MOST_COLUMNS:
            columns = _telling_columns(rows.x[predicted_rows], np.log((sizes / scale).mean(1) + 0.1))
        leading = _principal_directions(location)[:, :_LEADING_COMPONENTS]
        anchor = cls(
            linear=linear,
            reads_standardised=reads_standardised,
            trees=trees,
            directions=directions,
            log_scale=np.log(scale),
            summary=leading / ((rows.y @ leading).std(0) + 1e-6),
            columns=columns,
        )
        return anchor, {"location": location}

    def predict(self, x: Array, standardised: Array | None, center: Array | None) -> Predictions:
        if self.linear is None:
            assert center is not None
            return {"location": center}
        features = standardised if self.reads_standardised and standardised is not None else x
        corrections = 0 if self.trees is None else self.trees.predict(x) @ self.directions
        return {"location": self.linear.predict(features) + corrections}

    def inputs(self, x: Array, predictions: Predictions) -> Array:
        """As `Anchor.inputs`: features, leading components, location and log-scale."""
        location = predictions["location"]
        leading, log_scale = np.clip(location @ self.summary, -5, 5), np.broadcast_to(self.log_scale, location.shape)
        return np.concatenate([x[:, self.columns], leading, location, log_scale], axis=1, dtype=np.float32)


def _telling_columns(x: Array, log_sizes: Array) -> Array:
    """The features whose value, or distance from their middle, goes most with the size of the errors."""
    agreements = [np.abs((log_sizes - log_sizes.mean()) @ one) / (one.std(0) + 1e-9) for one in (x, np.abs(x))]
    return np.sort(np.argsort(-np.maximum(*agreements), kind="stable")[:_MOST_COLUMNS])


def _principal_directions(values: Array) -> Array:
    """(d, d), in columns from the widest to the narrowest."""
    centered = values - values.mean(0)
    return np.linalg.eigh(centered.T @ centered)[1][:, ::-1]


def _best_ridge(rows: Rows, predicted_rows: slice, seed: int) -> tuple[Linear, Array, bool]:
    """With a penalty for each component, on the form of the features that predicts better."""
    assert rows.standardised is not None
    directions = _principal_directions(rows.y)
    components = rows.y @ directions
    fits = [Linear.fit(x, components, rows.dependence, seed) for x in (rows.standardised, rows.x)]
    losses = [np.log(np.abs(components - predicted)[predicted_rows].mean(0) + 1e-9).sum() for _, predicted in fits]
    model, predicted = fits[int(np.argmin(losses))]
    rotated_back = Linear(model.slopes @ directions.T, model.intercept @ directions.T)
    return rotated_back, predicted @ directions.T, bool(losses[0] <= losses[1])


def _boosted(rows: Rows, errors: Array, predicted_rows: slice, seed: int) -> tuple[Trees | None, Array, Array]:
    """Trees for the errors' components from the widest on, while they help: their directions, and their corrections."""
    models, directions, corrections, failures = [], [], np.zeros_like(errors), 0
    for direction in _principal_directions(errors[predicted_rows]).T[:_MOST_BOOSTED]:
        size = float(np.std(errors @ direction)) + 1e-12
        target = errors @ direction / size
        model, predicted = boost(rows.x, target, rows.dependence, seed)
        left_over = np.square(target - predicted)[predicted_rows].mean() / (target[predicted_rows].var() + 1e-12)
        if left_over < 1 - _LEAST_GAIN - _GAIN_BY_CHANCE / len(rows):
            models.append(model)
            directions.append(size * direction)
            corrections += predicted[:, None] * directions[-1]
            failures = 0
        elif (failures := failures + 1) == _FAILURES_IN_A_ROW:
            break
    return Trees(models) if models else None, np.reshape(directions, (-1, errors.shape[1])), corrections
