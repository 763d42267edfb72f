"""Regression on the conditional median absolute deviation."""

from typing import Any

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from superlevel.estimator import SLSRegressor
from superlevel.support.arrays import Array


class MedianAbsoluteDeviationRegressor(RegressorMixin, BaseEstimator):
    """Predict one target so that the median absolute error is least, which ignores outliers.

    It finds the f that minimises E[median(abs(Y - f(X)) given X)] [1]_. That is the middle of the shortest interval
    that holds half of Y, so up to half of the rows at each x may be outliers.

    Parameters
    ----------
    effort : float, default=1.0
        A factor on the length of training.
    device : {"auto", "cpu", "cuda", "mps"}, default="auto"
        Where the network is trained.
    verbose : bool, default=False
        Show a progress bar.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    regressor_ : SLSRegressor
        The model of the shortest 50% interval. It is not calibrated.
    n_features_in_ : int
        The number of columns of `X` in `fit`.

    References
    ----------
    .. [1] Braun, Jordan and Bach, "Super-Level-Set Regression: Conditional Quantiles via Volume Minimization",
       arXiv:2605.06210.

    Examples
    --------
    A fifth of these rows lie 10 too high, which would raise a least-squares line by 2.

    >>> import numpy as np
    >>> from superlevel import MedianAbsoluteDeviationRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(600, 1))
    >>> y = 3 * X[:, 0] + rng.normal(0, 0.3, 600) + 10 * (rng.random(600) < 0.2)
    >>> model = MedianAbsoluteDeviationRegressor(random_state=0).fit(X, y)
    >>> bool(abs(model.predict([[0.5]])[0] - 1.5) < 0.5)
    True
    """

    def __init__(self, *, effort: float = 1.0, device: str = "auto", verbose: bool = False, random_state: Any = None):
        self.effort = effort
        self.device = device
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> "MedianAbsoluteDeviationRegressor":
        """Learn the shortest interval that holds half of the rows at each x.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The features, in any form that `SLSRegressor` takes.
        y : array-like of shape (n,)
            The target.

        Returns
        -------
        self : MedianAbsoluteDeviationRegressor
            The fitted estimator.
        """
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
        """Predict the middle of the shortest half of the target's distribution.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n,)
            The predictions.
        """
        check_is_fitted(self)
        return self.regressor_.predict(X)

    def predict_deviation(self, X: Any) -> Array:
        """Estimate each row's median absolute error. This is not calibrated, so it has no coverage guarantee.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n,)
            Half of the width of the shortest 50% interval.
        """
        check_is_fitted(self)
        model = self.regressor_.model_
        return model.measure(model.read(X).cases)[0].volume() / 2

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags
