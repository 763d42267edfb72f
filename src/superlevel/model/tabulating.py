"""The estimator's method that answers with a table."""

from typing import Any

import numpy as np
import pandas as pd

from superlevel.calibration.scores import row_labels
from superlevel.errors import InputError
from superlevel.model import problems
from superlevel.model.answering import AnsweringBase
from superlevel.model.answers import Question, answer_table
from superlevel.model.fitted import Model
from superlevel.model.new_rows import NewRows
from superlevel.regions.frames import Origin
from superlevel.support.arrays import Array
from superlevel.tables.frames import as_frame, has_names, in_pandas
from superlevel.tables.names import find


class TableMixin(AnsweringBase):
    """The method of `SLSRegressor` that gives the `predict` pipeline's table."""

    def predict_frame(
        self,
        X: Any,
        tau: float | list[float] | None = None,
        shape: str = "region",
        total: bool = False,
        *,
        y: Any = None,
        groups: Any = None,
        given: Any = None,
        scenarios: int = 0,
        volume: bool = True,
        confidence: float | None = None,
        sample_weight: Any = None,
        random_state: int = 0,
    ) -> Any:
        """Predict a table with one line for each row of `X`, and the columns of the `predict` pipeline.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The new rows' features.
        tau : float or list of float, optional
            One coverage level or several. By default, the one that the model was fitted for.
        shape : {"region", "box", "interval"}, default="region"
            What the columns ``<target>_low`` and ``<target>_high`` hold.

            - "region": the joint region's shadow on each axis, which holds a target more often than `tau`.
            - "box": intervals that all hold at once with probability `tau`, as from `predict_box`.
            - "interval": intervals that each hold their own target with probability `tau`, as from
              `predict_interval`.
        total : bool, default=False
            Add ``total_low`` and ``total_high``, an interval for the sum of the targets.
        y : table of shape (n, n_targets), optional
            The true targets. They add the column ``inside``, and ``p_value`` for regions or ``<target>_inside`` for
            intervals. By default, they are taken from `X` if it has columns with the targets' names.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category, if the model was calibrated with `groups`. These are not scikit-learn's
            groups, which `fit` calls `subjects`.
        given : DataFrame or dict, optional
            Targets that are already known, by name, with NaN where a row's value is not. A known target's three
            columns hold its value.
        scenarios : int, default=0
            Add this many draws for each row, as ``<target>_scenario_1`` and so on.
        volume : bool, default=True
            Give the column ``volume``. For regions, it takes most of the time.
        confidence : float, optional
            This is not the coverage level, which is `tau`. With 0.95, coverage is at least `tau` for 95% of
            calibration sets, and not only on average over them.
        sample_weight : array-like of shape (n,), optional
            The new rows' own weights, if the model was calibrated with weights.
        random_state : int, default=0
            The seed of the scenarios.

        Returns
        -------
        DataFrame
            ``<target>_center``, ``<target>_low`` and ``<target>_high`` for each target, then ``volume`` and
            ``outside_training_range``. With several levels, a column that depends on the level ends in it, as in
            ``price_low_0.9``. The index is that of `X`. A Polars frame or an Arrow table gives one of the same kind.
            Labels add the columns that `Regions.to_frame` describes.
        """
        model, table = self._fitted(), in_pandas(X)
        features = model.align(model.transformed(table))
        levels = [] if tau is None else np.atleast_1d(tau).tolist()
        question = Question(levels, shape, total, scenarios, confidence=confidence, seed=random_state, volume=volume)
        truth, codes = np.split(_truth(model, table, y, len(features)), [len(model.target_names)], axis=1)
        rows = NewRows(
            features=features,
            truth=truth,
            codes=codes[:, 0] if model.label_names else None,
            groups=None if groups is None else row_labels(groups, len(features)),
            weights=sample_weight,
            unused=[],
        )
        known = None if given is None else problems.read_view(given, None, model.target_names, len(features))[1]
        answers = answer_table(model, rows, question, known)
        return Origin.of(X, answers["outside_training_range"].to_numpy()).frame(answers)


def _truth(model: Model, table: Any, y: Any, n_rows: int) -> Array:
    """As `Preprocessor.read` gives them, with NaN where a target is not shown."""
    labels, names = model.preprocessor.labels, model.target_names
    if y is not None:
        truth = model.preprocessor.read(y)
        if len(truth) != n_rows:
            raise InputError(f"X has {n_rows} rows and y has {len(truth)}. Give one row of targets for each.")
    else:
        features = model.reader.names
        others = as_frame(table).drop(columns=features, errors="ignore") if has_names(table) else pd.DataFrame()
        columns = [find(name, others) for name in (names if labels is None else labels.all_names(names))]
        truth = np.full((n_rows, len(names) + (labels is not None)), np.nan)
        truth = truth if None in columns else model.preprocessor.read(others[columns].to_numpy(dtype=object))
    return np.where(np.isfinite(truth), truth, np.nan)
