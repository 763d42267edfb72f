"""The estimator's methods that predict: points, regions, intervals, tables and scenarios."""

from typing import Any

from superlevel.model import decisions, problems
from superlevel.model.answering import AnsweringBase
from superlevel.model.marginals import marginal_intervals
from superlevel.preprocessing.targets import read_weights
from superlevel.regions.frames import Origin
from superlevel.regions.scenarios import scenarios
from superlevel.support.arrays import Array


class PredictionMixin(AnsweringBase):
    """The methods of `SLSRegressor` that answer with arrays or regions."""

    def predict(self, X: Any) -> Array:
        """Predict the centre of each row's region.

        The centre is the most likely value, which the region of every level holds. For a skewed target it differs
        from the mean.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.

        Returns
        -------
        ndarray of shape (n, n_targets)
            The centres. The shape is (n,) if `y` had one dimension in `fit`. With labels among the targets, the array
            holds objects, and each label stands in its own target's column.
        """
        model = self._fitted()
        centers = model.centers(model.read(model.transformed(X)).cases)
        return centers[:, 0] if self._flat else centers

    def predict_region(
        self,
        X: Any,
        tau: float | None = None,
        groups: Any = None,
        *,
        given: Any = None,
        targets: Any = None,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Any:
        """Predict the smallest region that holds all of a row's targets with probability `tau`.

        A region's `bounds` are its shadow on each axis, so they hold a target more often than `tau`. For an interval
        around one target, use `predict_interval`.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.
        tau : float, optional
            The coverage level. By default, the one that the model was fitted for.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category, if the model was calibrated with `groups`. These are not scikit-learn's
            groups, which `fit` calls `subjects`.
        given : DataFrame or dict, optional
            Targets that are already known, by name, with NaN where a row's value is not. The regions are then for
            the other targets.
        targets : list of str, optional
            The targets that regions are wanted for. By default, all that are not given.
        confidence : float, optional
            This is not the coverage level, which is `tau`. With 0.95, coverage is at least `tau` for 95% of
            calibration sets, and not only on average over them.
        sample_weight : array-like of shape (n,), optional
            The new rows' own weights, if the model was calibrated with weights.

        Returns
        -------
        Regions
            One region for each row. The regions of different levels are nested.
        """
        reading, query = self._question(X, tau, groups, confidence, sample_weight)
        model, cases = self.model_, reading.cases
        if given is None and targets is None:
            regions: Any = model.at_level(model.measure(cases)[0], query)
        else:
            cases.check_views()
            wanted, known = problems.read_view(given, targets, model.target_names, len(cases))
            regions = decisions.regions_in_view(model, cases, query, wanted, known)
        regions.origin = Origin.of(X, reading.far)
        return regions

    def predict_interval(
        self,
        X: Any,
        tau: float | None = None,
        groups: Any = None,
        *,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Array:
        """Predict an interval for each target by itself, as a library for one target would.

        Each interval holds its own target with probability `tau`. All of them hold at once less often than that, so
        they are narrower than those of `predict_box`.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.
        tau : float, optional
            The coverage level. By default, the one that the model was fitted for.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category, if the model was calibrated with `groups`. These are not scikit-learn's
            groups, which `fit` calls `subjects`.
        confidence : float, optional
            This is not the coverage level, which is `tau`. With 0.95, coverage is at least `tau` for 95% of
            calibration sets, and not only on average over them.
        sample_weight : array-like of shape (n,), optional
            The new rows' own weights, if the model was calibrated with weights.

        Returns
        -------
        ndarray of shape (n, n_targets, 2)
            The low and the high end of each interval.
        """
        reading, query = self._question(X, tau, groups, confidence, sample_weight)
        return marginal_intervals(self.model_, reading.cases, query)

    def predict_box(
        self,
        X: Any,
        tau: float | None = None,
        groups: Any = None,
        *,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Array:
        """Predict one interval for each target, such that all of them hold at once with probability `tau`.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.
        tau : float, optional
            The coverage level. By default, the one that the model was fitted for.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category, if the model was calibrated with `groups`. These are not scikit-learn's
            groups, which `fit` calls `subjects`.
        confidence : float, optional
            This is not the coverage level, which is `tau`. With 0.95, coverage is at least `tau` for 95% of
            calibration sets, and not only on average over them.
        sample_weight : array-like of shape (n,), optional
            The new rows' own weights, if the model was calibrated with weights.

        Returns
        -------
        ndarray of shape (n, n_targets, 2)
            The low and the high end of each side of the box.
        """
        reading, query = self._question(X, tau, groups, confidence, sample_weight)
        return decisions.intervals(self.model_, reading.cases, query)

    def predict_total(
        self,
        X: Any,
        weights: Any = None,
        tau: float | None = None,
        groups: Any = None,
        *,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Array:
        """Predict an interval that holds a weighted sum of the targets with probability `tau`.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.
        weights : array-like of shape (n_targets,) or dict, optional
            Each target's factor in the sum. A dict goes by name, and a target that it leaves out gets 0. By default,
            every factor is 1.
        tau : float, optional
            The coverage level. By default, the one that the model was fitted for.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category, if the model was calibrated with `groups`. These are not scikit-learn's
            groups, which `fit` calls `subjects`.
        confidence : float, optional
            This is not the coverage level, which is `tau`. With 0.95, coverage is at least `tau` for 95% of
            calibration sets, and not only on average over them.
        sample_weight : array-like of shape (n,), optional
            The new rows' own weights, if the model was calibrated with weights.

        Returns
        -------
        ndarray of shape (n, 2)
            The low and the high end of each interval.
        """
        reading, query = self._question(X, tau, groups, confidence, sample_weight)
        return decisions.intervals(self.model_, reading.cases, query, read_weights(weights, self.model_.target_names))[
            :, 0
        ]

    def scenarios(self, X: Any, n_scenarios: int = 100, random_state: Any = 0) -> Array:
        """Draw targets from each row's predictive distribution, to feed a simulation or an optimiser.

        The draws are not calibrated, so they have no guarantee of their own.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.
        n_scenarios : int, default=100
            The number of draws for each row.
        random_state : int, Generator or None, default=0
            The seed of the draws.

        Returns
        -------
        ndarray of shape (n, n_scenarios, n_targets)
            The draws, which obey the bounds and the constraints. Labels are given as in `predict`.
        """
        model = self._fitted()
        cases = model.read(model.transformed(X)).cases
        drawn = scenarios(cases, n_scenarios, random_state)
        return drawn if cases.labels is None else cases.labels.written(drawn)
