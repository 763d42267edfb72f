"""Fitting the anchors that a frontier may be built on."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from superlevel.anchors.blend import Anchor, Predictions, blend_error
from superlevel.anchors.components import ComponentAnchor
from superlevel.anchors.kriging import Kriging
from superlevel.anchors.linear import Linear
from superlevel.anchors.trees import Trees, boost
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array
from superlevel.support.threads import in_threads

_FEWEST_ROWS = 60
_HOPELESS = 3.0  # trees with this many times kriging's error on one target are not grown for the others
_GAIN_BY_CHANCE = 2.0  # over all rows
_LEAST_GAIN = 0.005  # of the errors' size. Kriging or trees that gain less are not worth their query time


@dataclass
class AnchoredInputs:
    """An anchor, if any, and the network inputs that it gives the training and validation rows.

    Each kind of frontier knows which it asked for: an `Anchor` or a `ComponentAnchor`.
    """

    anchor: Any
    train_inputs: Array
    validation_inputs: Array

    @property
    def is_rich(self) -> bool:
        return self.anchor is not None and bool({"kriging", "trees", "center"} & set(self.anchor.sources))


def candidate_anchors(
    train: Rows, validation: Rows, reshapes: bool, seed: int, without: Collection[str] = ()
) -> list[AnchoredInputs]:
    """From the plainest to the richest. Several are offered because a rich anchor's noise blurs edges and modes.

    The anchors learn from the validation rows too, since every row's inputs come from outside its fold.
    """
    rows = train.followed_by(validation)
    models, predictions = _sources(rows, seed, without)
    known = slice(rows.dependence.first_predicted(len(rows)), None)

    def blend(sources: list[str]) -> Anchor:
        out_of_fold = {name: predictions[name][known] for name in sources}
        return Anchor.fit({name: models[name] for name in sources}, out_of_fold, rows.take(known), reshapes)

    plain = [name for name in models if name not in ("kriging", "trees")]
    anchors = [blend(["standardised"])] if rows.dependence.delay and "standardised" in plain else []
    anchors.append(blend(plain))

    def error(sources: list[str]) -> float:
        return blend_error({name: predictions[name][known] for name in sources}, rows.y_dequantized[known])

    useful = list(models)
    for costly in [name for name in models if name not in plain]:
        others = [name for name in useful if name != costly]
        useful = others if error(others) < error(useful) + _LEAST_GAIN + _GAIN_BY_CHANCE / len(rows) else useful
    anchors += [blend(useful)] if useful != plain else []
    return [AnchoredInputs(anchor, *np.split(anchor.inputs(rows.x, predictions), [len(train)])) for anchor in anchors]


def component_anchors(train: Rows, validation: Rows, seed: int, without: Collection[str] = ()) -> list[AnchoredInputs]:
    """As `candidate_anchors`, for many targets."""
    rows = train.followed_by(validation)
    anchor, predictions = ComponentAnchor.fit(rows, seed, without)
    return [AnchoredInputs(anchor, *np.split(anchor.inputs(rows.x, predictions), [len(train)]))]


def _sources(rows: Rows, seed: int, without: Collection[str]) -> tuple[dict[str, Any], Predictions]:
    """The models by name, and their predictions for rows that they have not seen."""
    if rows.center is not None:
        return {"center": None}, {"center": rows.center}
    fits: dict[str, tuple[Any, Array]] = {}
    without = ["standardised" if name == "straight" else name for name in without]  # its released name
    for name, x in (("standardised", rows.standardised), ("linear", rows.x)):
        if x is not None and name not in without:
            fits[name] = Linear.fit(x, rows.y, rows.dependence, seed)
    if len(rows) >= _FEWEST_ROWS and np.ptp(rows.x, axis=0).any():
        fits |= _rich_sources(rows, fits["linear"][0], seed, without)
    return {name: fit[0] for name, fit in fits.items()}, {name: fit[1] for name, fit in fits.items()}


def _rich_sources(rows: Rows, linear: Linear, seed: int, without: Collection[str]) -> dict[str, tuple[Any, Array]]:
    x, y = rows.x, rows.y
    growing: list[Callable[[], Any]] = [partial(boost, x, target, rows.dependence, seed) for target in y.T]
    growing = [] if "trees" in without else growing
    fits, grown = {}, []
    # Kriging leans on a row's nearest neighbours, which a later row or a new subject doesn't have.
    if "kriging" not in without and rows.dependence.is_independent:
        first_jobs: list[Callable[[], Any]] = [partial(Kriging.fit, x, y, linear.slopes, seed), *growing[:2]]
        fits["kriging"], *grown = in_threads(lambda job: job(), first_jobs)
        kriging_errors = np.median(np.abs(fits["kriging"][1][:, 0] - y), axis=0)
        tree_errors = [np.median(np.abs(predicted - y[:, j])) for j, (_, predicted) in enumerate(grown)]
        if np.all(tree_errors > _HOPELESS * kriging_errors[: len(grown)]):
            return fits
    grown += in_threads(lambda job: job(), growing[len(grown) :])
    if grown:
        fits["trees"] = Trees([text for text, _ in grown]), np.column_stack([predicted for _, predicted in grown])
    return fits
