"""The user's own regressor as the anchor."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from superlevel.errors import InputError, warn
from superlevel.preprocessing.dependence import Dependence
from superlevel.support.arrays import Array

_FOLDS = 5
_MOST_PROBED_ROWS = 3000
_FEWEST_PROBED_ROWS = 30
_ECHO = 0.04  # the share of a row's own noise that a regressor may repeat before it shrinks the regions noticeably
_STANDARD_ERRORS = 4


@dataclass
class FittedCenter:
    """The regressor, and its `predictions` for the training rows.

    `hidden_columns` are shown to it as 0. `doubt` is set if it seems to have seen the rows before.
    """

    regressor: Any = None
    predictions: Array | None = None
    hidden_columns: list[str] | None = None
    doubt: str | None = None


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


def predict_center(
    regressor: Any, frame: pd.DataFrame, named: bool, n_targets: int, hidden_columns: list[str] | None = None
) -> Array:
    if not len(frame):
        return np.zeros((0, n_targets))
    frame = _hiding(frame, hidden_columns)
    return _checked(regressor.predict(frame if named else frame.to_numpy()), len(frame), n_targets)


def fit_center(
    regressor: Any,
    frame: pd.DataFrame,
    y: Array,
    named: bool,
    dependence: Dependence,
    seed: int,
    subject_columns: list[str] | None = None,
) -> FittedCenter:
    """A fitted copy of the regressor, and its predictions for these rows: cross-fitted, unless it came fitted.

    One that is fitted here learns nothing from the `subject_columns`. One that came fitted gets them as they are.
    """
    if not hasattr(regressor, "predict"):
        raise InputError(f"center must be a regressor with a predict method, not {regressor!r}.")
    n, d = y.shape
    if _is_fitted(regressor):
        predictions = predict_center(regressor, frame, named, d)
        doubt = _warn_if_it_saw_the_rows(regressor, frame, y, predictions, named)
        return FittedCenter(_copied(regressor), predictions, doubt=doubt)
    if d > 1 and not get_tags(regressor).target_tags.multi_output:
        regressor = MultiOutputRegressor(regressor)
    frame = _hiding(frame, subject_columns)
    whole = _refitted(regressor, frame, y, named)
    predictions = predict_center(whole, frame, named, d).copy()
    for seen, held in dependence.folds(n, _FOLDS, seed):
        member = _refitted(regressor, frame.iloc[seen], y[seen], named)
        predictions[held] = predict_center(member, frame.iloc[held], named, d)
    if not _frozen_parts(regressor):
        return FittedCenter(whole, predictions, subject_columns or None)
    doubt = _warn_if_it_saw_the_rows(regressor, frame, y, predictions, named)
    return FittedCenter(_copied(whole), predictions, subject_columns or None, doubt)


def _hiding(frame: pd.DataFrame, columns: list[str] | None) -> pd.DataFrame:
    """The columns stay, since the regressor may ask for them by name. Any regressor takes 0, unlike NaN."""
    return frame.assign(**dict.fromkeys(columns, 0)) if columns else frame


def _frozen_parts(regressor: Any) -> dict[str, FrozenEstimator]:
    return {name: part for name, part in regressor.get_params().items() if isinstance(part, FrozenEstimator)}


def _thawed(regressor: Any) -> Any:
    """An unfitted twin. A `FrozenEstimator` ignores `fit`, so it gives way to the estimator inside, at any depth."""
    if isinstance(regressor, FrozenEstimator):
        return _thawed(regressor.estimator)
    twin = clone(getattr(regressor, "best_estimator_", regressor))
    return twin.set_params(**{name: _thawed(part) for name, part in _frozen_parts(twin).items()})


def _refitted(regressor: Any, frame: pd.DataFrame, y: Array, named: bool) -> Any:
    return clone(regressor).fit(frame if named else frame.to_numpy(), y[:, 0] if y.shape[1] == 1 else y)


def _copied(regressor: Any) -> Any:
    try:
        return copy.deepcopy(regressor)
    except Exception as error:  # any object's own copying may fail in its own way
        warn(f"center can't be copied ({error}), so the model shares it. Don't change or refit it afterwards.")
        return regressor


def _warn_if_it_saw_the_rows(
    regressor: Any, frame: pd.DataFrame, y: Array, predictions: Array, named: bool
) -> str | None:
    """A regressor that saw these rows errs on them as little as a twin does on its own training rows."""
    frame, y, predictions = frame.iloc[:_MOST_PROBED_ROWS], y[:_MOST_PROBED_ROWS], predictions[:_MOST_PROBED_ROWS]
    if len(y) < _FEWEST_PROBED_ROWS or not isinstance(regressor, BaseEstimator):
        return None
    half, d = np.arange(len(y)) % 2 == 0, y.shape[1]
    try:
        twin = _refitted(_thawed(regressor), frame[half], y[half], named)
        twins = predict_center(twin, frame, named, d)
    except Exception:  # the user's class need not be one that can be fitted again
        return None
    scale = np.abs(y - twins)[~half].mean(0) + 1e-300
    own, twin_errors = (np.abs((y - predicted) / scale).mean(1) for predicted in (predictions, twins))
    on_seen, on_unseen = twin_errors[half].mean(), twin_errors[~half].mean()
    noise = twin_errors[~half].std() * np.sqrt(4 / len(y))
    memorises = on_unseen - on_seen > max(_ECHO * on_unseen, _STANDARD_ERRORS * noise)
    if memorises and own.mean() < (2 * on_seen + on_unseen) / 3:
        warn(
            "center errs on these rows as little as on its own training rows, so it seems to have seen them. The "
            "regions will then be too small and the guarantee void. Pass it unfitted, or fit it on other rows."
        )
        return "center seems to have been fitted on these very rows"
    return None
