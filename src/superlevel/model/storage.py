"""The saved-model format: see docs/api.md. The records' class and field names are part of it.

Format 2 only added records, and fields with defaults that mean what format 1 did, so format 1 opens as it is.
"""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from superlevel.anchors.blend import Anchor
from superlevel.anchors.kriging import Kriging
from superlevel.anchors.linear import Linear
from superlevel.anchors.recent import Issued, Recent
from superlevel.anchors.trees import Trees
from superlevel.calibration.online import DriftAlarm, Tracker
from superlevel.calibration.scores import Calibration, Sampling
from superlevel.calibration.weights import FeatureShift
from superlevel.errors import InputError, warn
from superlevel.frontiers.base import Frontier
from superlevel.frontiers.density import Contour
from superlevel.frontiers.mixture_network import MixtureSpec
from superlevel.frontiers.spec import FrontierSpec
from superlevel.model.fitted import Model
from superlevel.model.held_out import HeldOut
from superlevel.model.series import Monitor, SeriesState
from superlevel.preprocessing.clock import Clock
from superlevel.preprocessing.columns import CategoryColumn, Extent, NumberColumn
from superlevel.preprocessing.compression import AsinhMap
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.preprocessing.lags import Lagging
from superlevel.preprocessing.monotone import MonotoneMap
from superlevel.preprocessing.roles import Roles
from superlevel.preprocessing.rounding import Resolution
from superlevel.preprocessing.rows import Preprocessor
from superlevel.preprocessing.support import Atom, Support, given_ranges
from superlevel.preprocessing.targets import TargetTransform
from superlevel.preprocessing.timeline import Grid
from superlevel.refinement.base import NetworkRefiner
from superlevel.refinement.boosted import LightGBMRefiner
from superlevel.refinement.in_context import TabICLRefiner
from superlevel.regions.cases import Traits
from superlevel.support.arrays import Array
from superlevel.support.files import atomic_path
from superlevel.support.records import ARRAYS, MANIFEST, read_record, write_record
from superlevel.training.mixture import Frame, TrainedMixture
from superlevel.training.trained import Scores, TrainedFrontier


@dataclass
class SavedModel:
    """`parameters` are the estimator's. `flat` says that Y had one dimension. `center` is a skops file."""

    model: Model
    parameters: dict[str, Any]
    flat: bool
    center: Array | None = None


RECORDS = (
    SavedModel, Model,
    Preprocessor, FeatureEncoder, NumberColumn, Extent, CategoryColumn, Roles, Lagging, Grid, Clock,
    TargetTransform, MonotoneMap, AsinhMap, Resolution, Support, Atom,
    Anchor, Linear, Kriging, Trees, Recent, Issued,
    TrainedFrontier, FrontierSpec, TrainedMixture, MixtureSpec, Frame, Contour,
    NetworkRefiner, LightGBMRefiner, TabICLRefiner, Scores,
    Calibration, HeldOut, Traits, Sampling, FeatureShift, SeriesState, Tracker, DriftAlarm, Monitor,
)  # fmt: skip

# Beyond skops' own list: parts of common regressors that hold only data.
_DATA_TYPES = {
    "collections.OrderedDict", "collections.defaultdict", "numpy.dtype", "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMRegressor", "sklearn.tree._tree.Tree", "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.metrics._dist_metrics.EuclideanDistance64", "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor", "sklearn.metrics._scorer._PassthroughScorer",
    "sklearn.model_selection._split.KFold",
}  # fmt: skip
_PASS_THE_CENTER = "Pass the same fitted regressor: load(folder, center=regressor)."
_PASS_THE_FRONTIER = "Pass it: load(folder, frontier=YourClass)."


def save_model(folder: str | Path, model: Model, parameters: dict[str, Any], flat: bool) -> None:
    """An earlier model in `folder` is replaced; anything else there is refused."""
    folder = Path(folder).expanduser().resolve()
    if folder.exists() and (folder.is_file() or {p.name for p in folder.iterdir()} - {MANIFEST, ARRAYS, ".DS_Store"}):
        raise InputError(f"{folder} holds other files than a model's. Save to a new or empty folder.")
    plain: dict[str, Any] = {
        k: v for k, v in parameters.items() if v is None or isinstance(v, str | int | float | np.number)
    }
    if isinstance(parameters.get("bounds"), Mapping):
        ranges = given_ranges(parameters["bounds"], model.target_names)
        plain["bounds"] = {
            model.target_names[j]: [end if np.isfinite(end) else None for end in ends] for j, ends in ranges.items()
        }
    if _has_own_class(model):
        warn(f"A frontier class of your own is not stored, so this folder will not open alone. {_PASS_THE_FRONTIER}")
    center = None if model.center is None else _stored_center(model.center)
    with atomic_path(folder) as partial:
        write_record(partial, SavedModel(model=model, parameters=plain, flat=flat, center=center))


def load_model(folder: str | Path, frontier: type[Frontier] | None = None, center: Any = None) -> SavedModel:
    saved = read_record(Path(folder).expanduser(), RECORDS)
    if not isinstance(saved, SavedModel):
        raise InputError(f"{folder} holds one stage's result, not a whole model. Give the folder that the run names.")
    if isinstance(bounds := saved.parameters.get("bounds"), dict):
        saved.parameters["bounds"] = {name: tuple(ends) for name, ends in bounds.items()}
    if isinstance(saved.model.frontier, TrainedFrontier) and _has_own_class(saved.model):
        if frontier is None:
            raise InputError(f"This model has a frontier class of your own. {_PASS_THE_FRONTIER}")
        saved.model.frontier.custom = saved.parameters["frontier"] = frontier
    if saved.center is not None:
        saved.model.center = saved.parameters["center"] = _load_center(saved.center) if center is None else center
    return saved


def _has_own_class(model: Model) -> bool:
    return isinstance(model.frontier, TrainedFrontier) and model.frontier.spec.network == "custom"


def _stored_center(center: Any) -> Array:
    """Empty if it can't be written. Whatever would stop it from loading is said now."""
    import skops.io

    stored = np.zeros(0, np.uint8)
    try:
        stored = np.frombuffer(skops.io.dumps(center, compression=zipfile.ZIP_DEFLATED), np.uint8)
        _load_center(stored)
    except Exception as error:  # skops fails in many ways on objects that it doesn't know
        cause = str(error).removesuffix(_PASS_THE_CENTER).strip()
        warn(f"This folder will not open alone, because its center can't be restored. {cause} {_PASS_THE_CENTER}")
    return stored


def _load_center(stored: Array) -> Any:
    import skops.io

    if not len(stored):
        raise InputError(f"This model's center could not be stored. {_PASS_THE_CENTER}")
    types = skops.io.get_untrusted_types(data=stored.tobytes())
    if unknown := sorted(set(types) - _DATA_TYPES):
        raise InputError(f"The center holds code that loading will not run ({', '.join(unknown)}). {_PASS_THE_CENTER}")
    return skops.io.loads(stored.tobytes(), trusted=types)
