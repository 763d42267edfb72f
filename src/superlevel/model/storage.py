"""The saved-model format: see docs/api.md. The records' class and field names are part of it."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from superlevel.anchors.blend import Anchor
from superlevel.anchors.kriging import Kriging
from superlevel.anchors.linear import Linear
from superlevel.anchors.trees import Trees
from superlevel.calibration.scores import Calibration
from superlevel.errors import InputError
from superlevel.frontiers.base import Frontier
from superlevel.frontiers.spec import FrontierSpec
from superlevel.model.fitted import Model
from superlevel.preprocessing.columns import CategoryColumn, NumberColumn
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.preprocessing.monotone import MonotoneMap
from superlevel.preprocessing.rounding import Resolution
from superlevel.preprocessing.rows import Preprocessor
from superlevel.preprocessing.targets import TargetTransform
from superlevel.refinement.base import NetworkRefiner
from superlevel.refinement.boosted import LightGBMRefiner
from superlevel.refinement.in_context import TabICLRefiner
from superlevel.support.arrays import Array
from superlevel.support.files import atomic_path
from superlevel.support.records import ARRAYS, MANIFEST, read_record, write_record
from superlevel.training.trained import Scores, TrainedFrontier


@dataclass
class SavedModel:
    """`parameters` are the estimator's. `flat` says that Y had one dimension. `center` is a skops file."""

    model: Model
    parameters: dict[str, Any]
    flat: bool
    center: Array | None = None


RECORDS = (
    SavedModel, Model, Preprocessor, FeatureEncoder, NumberColumn, CategoryColumn, TargetTransform, MonotoneMap,
    Resolution, TrainedFrontier, FrontierSpec, Anchor, Linear, Kriging, Trees, NetworkRefiner, LightGBMRefiner,
    TabICLRefiner, Scores, Calibration,
)  # fmt: skip

# Beyond skops' own list: parts of common regressors that hold only data.
_DATA_TYPES = {
    "collections.OrderedDict", "collections.defaultdict", "numpy.dtype", "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMRegressor", "sklearn.tree._tree.Tree", "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.metrics._dist_metrics.EuclideanDistance64", "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
}  # fmt: skip


def save_model(folder: str | Path, model: Model, parameters: dict[str, Any], flat: bool) -> None:
    """An earlier model in `folder` is replaced; anything else there is refused."""
    folder = Path(folder).expanduser().resolve()
    if folder.exists() and (folder.is_file() or {p.name for p in folder.iterdir()} - {MANIFEST, ARRAYS, ".DS_Store"}):
        raise InputError(f"{folder} holds other files than a model's. Save to a new or empty folder.")
    plain = {k: v for k, v in parameters.items() if v is None or isinstance(v, str | int | float | np.number)}
    center = None
    if model.center is not None:
        import skops.io

        center = np.frombuffer(skops.io.dumps(model.center, compression=zipfile.ZIP_DEFLATED), np.uint8)
    with atomic_path(folder) as partial:
        write_record(partial, SavedModel(model, plain, flat, center))


def load_model(folder: str | Path, frontier: type[Frontier] | None = None, center: Any = None) -> SavedModel:
    saved = read_record(Path(folder).expanduser(), RECORDS)
    if not isinstance(saved, SavedModel):
        raise InputError(f"{folder} holds one stage's result, not a whole model. Give the folder that the run names.")
    if saved.model.frontier.spec.network == "custom":
        if frontier is None:
            raise InputError("This model has a frontier class of your own. Pass it: load(folder, frontier=YourClass).")
        saved.model.frontier.custom = saved.parameters["frontier"] = frontier
    if saved.center is not None:
        saved.model.center = saved.parameters["center"] = _load_center(saved.center) if center is None else center
    return saved


def _load_center(stored: Array) -> Any:
    import skops.io

    types = skops.io.get_untrusted_types(data=stored.tobytes())
    if unknown := sorted(set(types) - _DATA_TYPES):
        raise InputError(
            f"This model's center holds code that loading will not run ({', '.join(unknown)}). "
            "Pass the same fitted regressor: load(folder, center=regressor)."
        )
    return skops.io.loads(stored.tobytes(), trusted=types)
