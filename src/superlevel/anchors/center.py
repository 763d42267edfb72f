"""The user's own regressor as the anchor."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from superlevel.errors import InputError
from superlevel.support.arrays import Array

_FOLDS = 5


def _is_fitted(regressor: Any) -> bool:
    if not isinstance(regressor, BaseEstimator):
        return True  # all that can be done with it is to predict
    try:
        check_is_fitted(regressor)
    except NotFittedError:
        return False
    return True


def _checked(predictions: Any, n_rows: int, n_targets: int) -> Array:
    predictions = np.asarray(predictions, dtype=float)
    if predictions.size != n_rows * n_targets or not np.isfinite(predictions).all():
        raise InputError(
            f"center must predict {n_targets} finite value(s) for each row, but gave shape {predictions.shape} "
            "or NaN. Fit it on the same targets."
        )
    return predictions.reshape(n_rows, n_targets)


def predict_center(regressor: Any, frame: pd.DataFrame, named: bool, n_targets: int) -> Array:
    if not len(frame):
        return np.zeros((0, n_targets))
    return _checked(regressor.predict(frame if named else frame.to_numpy()), len(frame), n_targets)


def fit_center(regressor: Any, frame: pd.DataFrame, y: Array, named: bool, seed: int) -> tuple[Any, Array]:
    """The fitted regressor, and its predictions for these rows: cross-fitted, unless it came fitted."""
    if not hasattr(regressor, "predict"):
        raise InputError(f"center must be a regressor with a predict method, not {regressor!r}.")
    n, d = y.shape
    if _is_fitted(regressor):
        return regressor, predict_center(regressor, frame, named, d)
    if d > 1 and not get_tags(regressor).target_tags.multi_output:
        regressor = MultiOutputRegressor(regressor)
    table, targets = frame if named else frame.to_numpy(), y[:, 0] if d == 1 else y
    folds = KFold(min(_FOLDS, n), shuffle=True, random_state=seed)
    out_of_fold = _checked(cross_val_predict(regressor, table, targets, cv=folds), n, d)
    return clone(regressor).fit(table, targets), out_of_fold
