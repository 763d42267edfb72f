"""The user's own `preprocessor`: fitted on the training rows alone, and applied to every row after that."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion

from superlevel.datasets.problem import Problem
from superlevel.errors import InputError
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.support.arrays import Array
from superlevel.support.limits import check_width
from superlevel.tables.cells import kind_of, labels
from superlevel.tables.frames import as_frame

_MOST_SPELLINGS = 10_000  # a column with more distinct values is free text, which needs no respelling


@dataclass
class FittedTransformer:
    """The fitted `steps`, the columns that they take, and the names of the `outputs` that they give.

    `kinds`, `spellings` and `with_gaps` describe the training columns, so that a file can be read in the same way.
    `spellings` maps each label of a category column to the value that stood for it.
    """

    names: list[str]
    named: bool
    kinds: dict[str, str]
    spellings: dict[str, dict[str, Any]]
    with_gaps: list[str]
    outputs: list[str]
    steps: Any = field(default=None, compare=False)

    @property
    def levels(self) -> dict[str, list[str]]:
        return {name: list(spellings) for name, spellings in self.spellings.items()}

    def transform(self, X: Any) -> pd.DataFrame:
        """The model's features for the rows of `X`, whose columns are matched as in any other model."""
        frame = FeatureEncoder(self.names, self.named, []).align(X, every_column=True)
        if not len(frame):  # scikit-learn refuses a table without rows
            return pd.DataFrame(columns=self.outputs, dtype=float)
        try:
            output = self.steps.transform(frame if self.named else frame.to_numpy())
        except ValueError as error:
            raise InputError(f"The preprocessor can't transform these rows: {error}") from error
        return self._features(output, frame.index)

    def respelt(self, table: pd.DataFrame) -> pd.DataFrame:
        """A file's labels as the steps know them. The text "7" may have been the number 7 in training."""
        table = table.copy()
        for name, spellings in self.spellings.items():
            cells = zip(labels(table[name]), table[name], strict=True)
            values = [spellings.get(label, cell) if label else np.nan for label, cell in cells]
            table[name] = pd.Series(values, index=table.index, dtype=object).infer_objects()
        return table

    def _features(self, output: Any, index: pd.Index) -> pd.DataFrame:
        features = _as_table(output)
        if features.shape != (len(index), len(self.outputs)):
            raise InputError(
                f"The preprocessor must keep every row and always give {len(self.outputs)} columns, but gave shape "
                f"{features.shape} for {len(index)} rows. Use one that learns its columns in fit."
            )
        return features.set_axis(self.outputs, axis=1).set_axis(index)


def with_transformed_features(
    preprocessor: Any, problem: Problem, train: Array, named: bool
) -> tuple[Problem, FittedTransformer]:
    """Fit a copy of `preprocessor` on the rows at `train`, and put its output in place of the features."""
    if not (hasattr(preprocessor, "fit") and hasattr(preprocessor, "transform")) or isinstance(preprocessor, type):
        raise InputError(f"preprocessor must be a transformer, such as StandardScaler(), not {preprocessor!r}.")
    _refuse_frozen_steps(preprocessor)
    frame = problem.features.iloc[train]
    steps, output = _fitted(preprocessor, frame if named else frame.to_numpy(), problem.targets.iloc[train])
    output = _as_table(output)
    check_width(output.shape[1], problem.targets.shape[1])
    if not output.shape[1]:
        raise InputError("The preprocessor left no columns. Change it so that it keeps at least one.")
    kinds = {str(name): kind_of(column) for name, column in frame.items()}
    transformer = FittedTransformer(
        names=list(frame.columns),
        named=named,
        kinds=kinds,
        spellings={name: _spellings(frame[name]) for name, kind in kinds.items() if kind in ("category", "truth")},
        with_gaps=list(frame.columns[frame.isna().any()]),
        outputs=_output_names(steps, output),
        steps=steps,
    )
    # Training rows keep the output of fit_transform, in which a step such as TargetEncoder hides their own targets.
    others = np.setdiff1d(np.arange(len(problem)), train)
    parts = [transformer._features(output, frame.index), transformer.transform(problem.features.iloc[others])]
    features = pd.concat([part for part in parts if len(part)]).iloc[np.argsort(np.r_[train, others])]
    return replace(problem, features=features), transformer


def _refuse_frozen_steps(preprocessor: Any) -> None:
    """A frozen step ignores `fit`, so nothing would keep the calibration rows' targets out of it."""
    steps = preprocessor.get_params().values() if hasattr(preprocessor, "get_params") else []
    if any(isinstance(step, FrozenEstimator) for step in (preprocessor, *steps)):
        raise InputError(
            "The preprocessor holds a FrozenEstimator, which may have seen the calibration rows and so would void the "
            "guarantee. Pass that step unfrozen. If it was fitted on other rows, apply it to X yourself beforehand."
        )


def _fitted(preprocessor: Any, X: Any, targets: pd.DataFrame) -> tuple[Any, Any]:
    """A fitted copy and its output. A supervised step that takes only one target is fitted once for each."""
    y = targets.to_numpy()
    try:
        return _fit_transform(preprocessor, X, y[:, 0] if y.shape[1] == 1 else y)
    except ValueError as error:
        refusal = error
    if y.shape[1] > 1:
        try:
            fits = [_fit_transform(preprocessor, X, column.to_numpy()) for _, column in targets.items()]
        except ValueError as error:
            refusal = error
        else:
            union = FeatureUnion([(f"target{j}", steps) for j, (steps, _) in enumerate(fits)])
            return union, np.hstack([_as_table(output).to_numpy() for _, output in fits])
    raise InputError(f"The preprocessor can't be fitted on the training rows: {refusal}") from refusal


def _fit_transform(preprocessor: Any, X: Any, y: Array) -> tuple[Any, Any]:
    steps = clone(preprocessor, safe=False)
    if not hasattr(steps, "fit_transform"):
        steps.fit(X, y)
        return steps, steps.transform(X)
    output = steps.fit_transform(X, y)
    return steps, output[0] if isinstance(output, tuple) else output  # PLS also returns the targets' scores


def _as_table(output: Any) -> pd.DataFrame:
    """An array of mixed columns, as ColumnTransformer may give, gets its columns' types back."""
    return as_frame(output).infer_objects()


def _output_names(steps: Any, output: pd.DataFrame) -> list[str]:
    """The steps' own names where they have them, since warnings name a column by them."""
    try:
        names = [str(name) for name in steps.get_feature_names_out()]
    except (AttributeError, ValueError):
        names = []
    return names if len(set(names)) == len(names) == output.shape[1] else list(output.columns)


def _spellings(column: pd.Series) -> dict[str, Any]:
    values = column.dropna().astype(object).drop_duplicates()
    if len(values) > _MOST_SPELLINGS:
        return {}
    pairs = zip(labels(values), values, strict=True)
    return {label: value for label, value in pairs if isinstance(value, str | int | float | np.number | np.bool_)}
