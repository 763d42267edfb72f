"""Storing the user's own regressor through skops, which writes no pickle and loads only types that are trusted."""

import zipfile
from typing import Any

import numpy as np

from superlevel.errors import InputError, warn
from superlevel.support.arrays import Array

# Beyond skops' own list: parts of common regressors that hold only data.
_DATA_TYPES = {
    "collections.OrderedDict", "collections.defaultdict", "numpy.dtype", "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMRegressor", "sklearn.tree._tree.Tree", "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.metrics._dist_metrics.EuclideanDistance64", "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor", "sklearn.metrics._scorer._PassthroughScorer",
    "sklearn.model_selection._split.KFold",
}  # fmt: skip
_PASS_THE_CENTER = "Pass the same fitted regressor: load(folder, center=regressor)."


def stored_center(center: Any) -> Array:
    """Empty if it can't be written. Whatever would stop it from loading is said now."""
    import skops.io

    stored = np.zeros(0, np.uint8)
    try:
        stored = np.frombuffer(skops.io.dumps(center, compression=zipfile.ZIP_DEFLATED), np.uint8)
        load_center(stored)
    except Exception as error:  # skops fails in many ways on objects that it doesn't know
        cause = str(error).removesuffix(_PASS_THE_CENTER).strip()
        warn(f"This folder will not open alone, because its center can't be restored. {cause} {_PASS_THE_CENTER}")
    return stored


def load_center(stored: Array) -> Any:
    import skops.io

    if not len(stored):
        raise InputError(f"This model's center could not be stored. {_PASS_THE_CENTER}")
    types = skops.io.get_untrusted_types(data=stored.tobytes())
    if unknown := sorted(set(types) - _DATA_TYPES):
        raise InputError(f"The center holds code that loading will not run ({', '.join(unknown)}). {_PASS_THE_CENTER}")
    return skops.io.loads(stored.tobytes(), trusted=types)
