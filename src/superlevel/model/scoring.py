"""The estimator's methods that judge: whether targets are inside, how surprising they are, and the regions' size."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.model import decisions, problems
from superlevel.model.answering import AnsweringBase
from superlevel.model.recalibrating import judged_rows
from superlevel.support.arrays import Array


class ScoringMixin(AnsweringBase):
    """The methods of `SLSRegressor` that measure regions, or compare them with true targets."""

    def contains(
        self,
        X: Any,
        y: Any,
        tau: float | None = None,
        groups: Any = None,
        *,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Array:
        """Say whether each row's region holds its targets.

        This gives the same as ``predict_region(X).contains(y)``, in one pass and with less memory.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.
        y : table of shape (n, n_targets)
            The true or candidate targets. A row with NaN for some is judged on the others.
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
        ndarray of bool, of shape (n,)
            True where the region holds the targets. Its mean is the coverage.
        """
        model = self._fitted()
        calibration = model.require_calibration()
        scores, estimated = model.scores(model.transformed(X), y)
        query = model.query(len(scores), estimated, tau, groups, confidence, sample_weight)
        return (calibration.thresholds(query) >= scores.T).T

    def p_values(
        self, X: Any, y: Any, groups: Any = None, *, per_target: bool = False, sample_weight: Any = None
    ) -> Array:
        """Give conformal p-values, which are small where the targets are surprising.

        A point is inside the region of level `tau` exactly when its p-value is above 1 - `tau`.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.
        y : table of shape (n, n_targets)
            The true or candidate targets. A row with NaN for some is judged on the others.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category, if the model was calibrated with `groups`. These are not scikit-learn's
            groups, which `fit` calls `subjects`.
        per_target : bool, default=False
            Say how surprising each target is, given the row's other targets.
        sample_weight : array-like of shape (n,), optional
            The new rows' own weights, if the model was calibrated with weights.

        Returns
        -------
        ndarray of shape (n,)
            The p-values. With `per_target`, the shape is (n, n_targets).
        """
        model = self._fitted()
        if per_target:
            reading, query = self._question(X, None, groups, None, sample_weight)
            values = model.preprocessor.read(y)
            if len(values) != len(reading.cases):
                raise InputError(f"X has {len(reading.cases)} rows, but the targets have shape {values.shape}.")
            return decisions.p_values_by_target(model, reading.cases, query, values)
        calibration = model.require_calibration()
        scores, estimated = model.scores(model.transformed(X), y)
        return calibration.p_values(scores, model.query(len(scores), estimated, None, groups, None, sample_weight))

    def volume(self, X: Any, tau: float | None = None, groups: Any = None, space: str = "original") -> Array:
        """Give the volume of each row's region: a length for one target, and an area for two.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.
        tau : float, optional
            The coverage level. By default, the one that the model was fitted for.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category, if the model was calibrated with `groups`. These are not scikit-learn's
            groups, which `fit` calls `subjects`.
        space : {"original", "transformed"}, default="original"
            Measure in the product of the targets' own units, or after `target_transform`, as the paper does.

        Returns
        -------
        ndarray of shape (n,)
            The volumes.
        """
        reading, query = self._question(X, tau, groups, None, None)
        return self.model_.at_level(self.model_.measure(reading.cases)[0], query).volume(space)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score the regions by their size, for a grid search or cross-validation. This is not R².

        The regions are first rescaled to hold `tau` of these rows, so a model gains nothing by covering too little.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The features of rows that the model has not seen.
        y : table of shape (n, n_targets)
            Their targets.
        sample_weight : array-like of shape (n,), optional
            How much each row counts.

        Returns
        -------
        float
            Minus the mean log of volume^(1/n_targets), in the targets' own units. Higher is better. A point mass
            counts with its nominal width.
        """
        model = self._fitted()
        targets = pd.DataFrame(model.preprocessor.read(y))
        problem = problems.problem_of(model.align(model.transformed(X)), targets, sample_weight=sample_weight)
        problem = problem.take(judged_rows(model, problem))
        regions, scores = model.measure(model.read(problem.features).cases, problem.targets.to_numpy()[:, None])
        threshold = np.quantile(scores[:, 0], model.tau, method="inverted_cdf", weights=problem.weights)
        regions = replace(regions, conformal_threshold=np.full(len(regions), float(threshold)))
        log_volumes = regions.log_volumes(["nominal"], rough=True)
        return -float(np.average(log_volumes[:, 0], weights=problem.weights)) / model.frontier.n_targets
