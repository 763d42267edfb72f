"""Checking targets, and the invertible map to the space in which the frontier is trained."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from superlevel.errors import InputError
from superlevel.preprocessing.features import as_frame, has_names
from superlevel.preprocessing.monotone import MonotoneMap
from superlevel.preprocessing.rounding import Resolution
from superlevel.support.arrays import Array
from superlevel.tables.names import select

TARGET_TRANSFORMS = ("quantile", "standard", "log")


def target_matrix(frame: pd.DataFrame) -> Array:
    """(n, d) floats, with NaN where a value is missing."""
    columns = []
    for name, column in frame.items():
        numbers = pd.to_numeric(column.astype(object) if column.dtype == "category" else column, errors="coerce")
        text = column[numbers.isna() & column.notna()]
        if len(text) or column.dtype.kind in "mMc":
            example = text.iloc[0] if len(text) else column.iloc[0]
            raise InputError(
                f"Target {name!r} must hold numbers, but holds {example!r}. "
                "Correct or empty such cells, or choose a numeric column."
            )
        columns.append(numbers.to_numpy(dtype=float, na_value=np.nan))
    return np.column_stack(columns)


def target_frame(Y: Any) -> pd.DataFrame:
    """Targets in any form as a DataFrame. Unnamed ones are called y0, y1, ..."""
    if Y is None:
        raise InputError("This estimator requires y to be passed, but the target y is None.")
    if isinstance(Y, pd.Series):
        return as_frame(Y.to_frame("y0" if Y.name is None else Y.name))
    if not hasattr(Y, "shape"):
        Y = np.asarray(Y)
    return as_frame(np.asarray(Y)[:, None] if len(Y.shape) == 1 else Y, prefix="y")


def read_targets(Y: Any, names: list[str]) -> Array:
    """(n, d) values of known targets. A DataFrame is matched by name, unless the targets have none."""
    frame = target_frame(Y)
    if isinstance(Y, pd.DataFrame) and has_names(Y) and names != [f"y{j}" for j in range(len(names))]:
        frame = select(frame, names)
    if frame.shape[1] != len(names):
        raise InputError(f"Expected {len(names)} targets ({', '.join(names)}), but got {frame.shape[1]}.")
    return target_matrix(frame)


def read_points(Y: Any, names: list[str]) -> Array:
    """Points to look up in regions, of any shape."""
    points = read_targets(Y, names) if isinstance(Y, pd.DataFrame) else np.asarray(Y, dtype=float)
    if points.size and np.isnan(points.min()):
        raise InputError(
            "The targets hold missing values (NaN), which are neither inside nor outside. Drop those rows."
        )
    return points


def _check_spread(y: Array, names: list[str]) -> None:
    for column, name in zip(y.T, names, strict=True):
        if column.min() == column.max():
            raise InputError(
                f"Target {name!r} is constant ({column[0]:g}) in the training rows, so it has no region. "
                "Leave it out of the targets."
            )
    if len(y) < 12 or y.shape[1] == 1:
        return
    agreement = np.abs(np.corrcoef(rankdata(y[:20_000], axis=0).T + 1e-9 * np.arange(len(y[:20_000]))))
    for first, second in zip(*np.nonzero(np.triu(agreement > 1 - 1e-12, 1)), strict=True):
        raise InputError(
            f"Target {names[second]!r} is a copy or a monotone function of {names[first]!r}, so their joint "
            f"region has no volume. Leave {names[second]!r} out, and work it out from {names[first]!r}."
        )


@dataclass
class TargetTransform:
    """One strictly increasing map for each target, after a logarithm if `kind` is "log"."""

    kind: str
    names: list[str]
    maps: list[MonotoneMap]
    resolutions: list[Resolution]

    @classmethod
    def fit(cls, y: Array, names: list[str], kind: str, seed: int) -> "TargetTransform":
        _check_spread(y, names)
        transform = cls(kind, names, [], [Resolution.detect(column) for column in y.T])
        transform.check_domain(y)
        fit_map = MonotoneMap.to_normal if kind == "quantile" else MonotoneMap.affine
        transform.maps = [fit_map(column) for column in transform._logged(transform.spread(y, seed)).T]
        return transform

    def check_domain(self, y: Array) -> None:
        for column, name in zip(y.T, self.names, strict=True):
            if self.kind == "log" and column.min() <= 0:
                raise InputError(
                    f"target_transform 'log' needs positive targets, but {name!r} holds {column.min():g}. "
                    "Use 'quantile' or 'standard'."
                )

    def spread(self, y: Array, seed: int) -> Array:
        """Each rounded value moved to a random place in its rounding cell."""
        rng = np.random.default_rng([seed, 1])
        spread = np.column_stack([r.spread(column, rng) for r, column in zip(self.resolutions, y.T, strict=True)])
        return np.maximum(spread, y / 2) if self.kind == "log" else spread

    def forward(self, y: Array) -> Array:
        """(..., d) values to the transformed space. Outside the logarithm's domain gives -inf."""
        return self._each("forward", self._logged(y))

    def inverse(self, z: Array) -> Array:
        y = self._each("inverse", z)
        with np.errstate(over="ignore"):
            return np.exp(y) if self.kind == "log" else y

    def log_inverse_jacobian(self, z: Array) -> Array:
        """(...,): the log of the volume in the user's units that a unit of transformed volume stands for."""
        log_slopes = self._each("log_inverse_slope", z)
        return (log_slopes + self._each("inverse", z) if self.kind == "log" else log_slopes).sum(-1)

    def _logged(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0)) if self.kind == "log" else y

    def _each(self, method: str, points: Any) -> Array:
        return np.stack([getattr(one, method)(points[..., j]) for j, one in enumerate(self.maps)], axis=-1)
