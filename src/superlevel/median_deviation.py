"""Regression on the conditional median absolute deviation."""

from typing import Any

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from superlevel.estimator import SLSRegressor
from superlevel.support.arrays import Array


class MedianAbsoluteDeviationRegressor(RegressorMixin, BaseEstimator):
    """Finds the f that minimises E[median(|Y - f(X)| given X)]: the middle of the shortest half of Y.

    Up to half of the rows at each x may be outliers. The parameters are those of `SLSRegressor`.
    """

    def __init__(self, *, effort: float = 1.0, device: str = "auto", verbose: bool = False, random_state: Any = None):
        self.effort = effort
        self.device = device
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> "MedianAbsoluteDeviationRegressor":
        # The volume of an interval is twice the absolute deviation at its end.
        regressor = SLSRegressor(
            0.5, frontier="interval", objective="volume", target_transform="standard", refiner="network",
            calibration_size=0, bounds=None, **self.get_params(),
        )  # fmt: skip
        regressor.leaving_out("kriging", "trees")  # they are least-squares fits, which outliers make rough
        self.regressor_ = regressor.fit(X, column_or_1d(y, warn=True))
        self.n_features_in_ = self.regressor_.n_features_in_
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return self.regressor_.predict(X)

    def predict_deviation(self, X: Any) -> Array:
        """The estimated median of |Y - f(X)| for each row."""
        check_is_fitted(self)
        model = self.regressor_.model_
        return model.measure(model.read(X).cases)[0].volume() / 2

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags
