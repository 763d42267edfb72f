"""Fitting the anchors that a frontier may be built on."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from superlevel.anchors.blend import Anchor, Predictions
from superlevel.anchors.kriging import Kriging
from superlevel.anchors.linear import Linear
from superlevel.anchors.trees import Trees, probe_error
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array

_FEWEST_ROWS = 60
_HOPELESS = 3.0


@dataclass
class Footing:
    """An anchor, if any, and the network inputs that it gives the training and stopping rows."""

    anchor: Anchor | None
    train_inputs: Array
    stop_inputs: Array

    @property
    def is_rich(self) -> bool:
        return self.anchor is not None and self.anchor.sources != ["linear"]


def candidate_footings(
    train: Rows, stop: Rows, reshapes: bool, seed: int, without: Collection[str] = ()
) -> list[Footing]:
    anchors, out_of_sample = candidate_anchors(train, reshapes, seed, without)
    return [
        Footing(
            anchor=anchor,
            train_inputs=anchor.inputs(train.x, out_of_sample),
            stop_inputs=anchor.inputs(stop.x, anchor.predict(stop.x, stop.center)),
        )
        for anchor in anchors
    ]


def candidate_anchors(
    train: Rows, reshapes: bool, seed: int, without: Collection[str] = ()
) -> tuple[list[Anchor], Predictions]:
    """The plain linear anchor, then the rich one if there is one, and the training rows' out-of-sample predictions.

    Both are offered because the rich one's noise blurs sharp edges and modes.
    """
    x, y = train.x, train.y
    if train.center is not None:
        given = {"center": train.center}
        return [Anchor.fit({"center": None}, given, x, train.y_spread, reshapes)], given
    models: dict[str, object] = {}
    predictions: Predictions = {}
    linear, predictions["linear"] = Linear.fit(x, y)
    models["linear"] = linear
    anchors = [Anchor.fit(models, predictions, x, train.y_spread, reshapes)]
    if len(x) < _FEWEST_ROWS or not np.ptp(x, axis=0).any():
        return anchors, predictions
    errors = np.full(y.shape[1], np.inf)
    if "kriging" not in without:
        models["kriging"], predictions["kriging"] = Kriging.fit(x, y, linear.slopes, seed)
        errors = np.median(np.abs(predictions["kriging"][:, 0] - y), axis=0)
    probed = np.argsort(errors)[len(errors) // 2]
    if "trees" not in without and probe_error(x, y[:, probed], seed) < _HOPELESS * errors[probed]:
        models["trees"], predictions["trees"] = Trees.fit(x, y, seed)
    if len(models) > 1:
        anchors.append(Anchor.fit(models, predictions, x, train.y_spread, reshapes))
    return anchors, predictions
