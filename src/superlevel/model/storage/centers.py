"""Storing the user's own regressor through skops, which writes no pickle and loads only types that are trusted."""

import io
import json
import zipfile
from typing import Any

import numpy as np

from superlevel.errors import InputError, warn
from superlevel.model.storage.tree_checks import check_lightgbm_trees, check_scikit_learn_trees
from superlevel.support.arrays import Array

# Beyond skops' own list: parts of common estimators that hold only data, and scores that only fit calls.
# The trees among them are checked.
_DATA_TYPES = {
    "collections.OrderedDict", "collections.defaultdict", "numpy.dtype", "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMRegressor", "sklearn.tree._tree.Tree", "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.metrics._dist_metrics.EuclideanDistance64", "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor", "sklearn.metrics._scorer._PassthroughScorer",
    "sklearn.model_selection._split.KFold", "numpy.number", "sklearn.compose._column_transformer.make_column_selector",
    "sklearn.compose._column_transformer._RemainderColsList",
    "sklearn.feature_selection._univariate_selection.f_regression",
    "sklearn.feature_selection._univariate_selection.r_regression",
    "sklearn.feature_selection._mutual_info.mutual_info_regression",
}  # fmt: skip


def _pass_it(role: str) -> str:
    return f"Pass the same fitted object: load(folder, {role}=fitted)."


def stored_center(center: Any, role: str = "center") -> Array:
    """Empty if it can't be written. Whatever would stop it from loading is said now. `role` is its argument's name."""
    import skops.io

    stored = np.zeros(0, np.uint8)
    try:
        stored = np.frombuffer(skops.io.dumps(center, compression=zipfile.ZIP_DEFLATED), np.uint8)
        load_center(stored, role)
    except Exception as error:  # skops fails in many ways on objects that it doesn't know
        cause = str(error).removesuffix(_pass_it(role)).strip()
        warn(f"This folder will not open alone, because its {role} can't be restored. {cause} {_pass_it(role)}")
    return stored


def load_center(stored: Array, role: str = "center") -> Any:
    import skops.io

    if not len(stored):
        raise InputError(f"This model's {role} could not be stored. {_pass_it(role)}")
    types = skops.io.get_untrusted_types(data=stored.tobytes())
    if unknown := sorted(set(types) - _DATA_TYPES):
        raise InputError(f"The {role} holds code that loading will not run ({', '.join(unknown)}). {_pass_it(role)}")
    try:
        with zipfile.ZipFile(io.BytesIO(stored.tobytes())) as archive:
            json.loads(archive.read("schema.json"), object_hook=_check_if_lightgbm)
        center = skops.io.loads(stored.tobytes(), trusted=types)
        check_scikit_learn_trees(center)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"This model's {role} is damaged ({error}). {_pass_it(role)}") from None
    return center


def _check_if_lightgbm(node: dict[str, Any]) -> None:
    """LightGBM parses its trees while it is loaded, so their text is checked in skops' schema beforehand."""
    if node.get("__loader__") == "JsonNode":
        text = json.loads(node["content"])
        if isinstance(text, str) and "max_feature_idx" in text:  # LightGBM refuses a model without this line
            check_lightgbm_trees(text)
