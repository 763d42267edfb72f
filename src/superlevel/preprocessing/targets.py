"""Checking targets, and the invertible map to the space in which the frontier is trained."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from superlevel.errors import InputError
from superlevel.preprocessing.compression import AsinhMap, best_map
from superlevel.preprocessing.monotone import MonotoneMap
from superlevel.preprocessing.rounding import Resolution
from superlevel.preprocessing.support import Bounds, Support, shown_values
from superlevel.support.arrays import Array
from superlevel.support.limits import MAX_TARGETS_OWN_SHAPE, MIN_ROWS
from superlevel.tables.frames import as_frame, has_names, in_pandas
from superlevel.tables.names import require, select

TARGET_TRANSFORMS = ("auto", "quantile", "standard", "log")
_FEWEST_VALUES_TO_TRANSFORM = 6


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
    Y = in_pandas(Y)
    if isinstance(Y, pd.Series):
        return as_frame(Y.to_frame("y0" if Y.name is None else Y.name))
    if not hasattr(Y, "shape"):
        Y = np.asarray(Y) if np.asarray(Y).dtype.kind != "U" else np.asarray(Y, dtype=object)
    return as_frame(np.asarray(Y)[:, None] if len(Y.shape) == 1 else Y, prefix="y")


def read_targets(Y: Any, names: list[str]) -> Array:
    """(n, d) values of known targets."""
    return target_matrix(matched_targets(Y, names))


def matched_targets(Y: Any, names: list[str]) -> pd.DataFrame:
    """The columns `names`. A DataFrame is matched by name, unless the targets have none."""
    frame = target_frame(Y := in_pandas(Y))
    if isinstance(Y, pd.DataFrame) and has_names(Y) and names != [f"y{j}" for j in range(len(names))]:
        frame = select(frame, names)
    if frame.shape[1] != len(names):
        raise InputError(f"Expected {len(names)} targets ({', '.join(names)}), but got {frame.shape[1]}.")
    return frame


def read_points(Y: Any, names: list[str]) -> Array:
    """Points to look up in regions, of any shape. NaN is a gap."""
    Y = in_pandas(Y)
    if isinstance(Y, pd.Series) and len(names) > 1 and set(names) <= set(Y.index):
        Y = Y[names]  # one row of a table
    return read_targets(Y, names) if isinstance(Y, pd.DataFrame) else np.asarray(Y, dtype=float)


def read_weights(weights: Any, names: list[str]) -> Array:
    """(d,) factors of a weighted sum. By name, a target left out has 0. None gives the plain sum."""
    if weights is None:
        return np.ones(len(names))
    if isinstance(weights, Mapping) or (isinstance(weights, pd.Series) and weights.index.inferred_type == "string"):
        by_name = dict(zip(require(weights.keys(), names), dict(weights).values(), strict=True))
        weights = [by_name.get(name, 0) for name in names]
    try:
        factors = np.atleast_1d(np.asarray(weights, dtype=float))
    except (TypeError, ValueError):
        factors = np.zeros(0)
    if factors.shape != (len(names),) or not np.isfinite(factors).all() or not factors.any():
        raise InputError(
            f"weights must hold a finite number for each of the targets ({', '.join(names)}), not all 0, "
            f"unlike {weights!r}."
        )
    return factors


def _check_spread(y: Array, names: list[str]) -> None:
    for column, name in zip(shown_values(y), names, strict=True):
        if not len(column):
            raise InputError(f"Every row has a missing (NaN) value of the target {name!r}. Fill it or leave it out.")
        if len(column) < min(MIN_ROWS, len(y)):
            raise InputError(
                f"Target {name!r} is shown in only {len(column)} of the {len(y)} training rows. "
                "Add rows that have it, or leave it out of the targets."
            )
        if column.min() == column.max():
            raise InputError(
                f"Target {name!r} is constant ({column[0]:g}) in the training rows, so it has no region. "
                "Leave it out of the targets."
            )
    y = y[~np.isnan(y).any(1)]
    # Neighbouring points of a curve can rank a few rows alike by chance, and the shared ellipsoid can be that thin.
    if len(y) < 12 or not 1 < y.shape[1] <= MAX_TARGETS_OWN_SHAPE:
        return
    agreement = np.abs(np.corrcoef(rankdata(y[:20_000], axis=0).T + 1e-9 * np.arange(len(y[:20_000]))))
    for first, second in zip(*np.nonzero(np.triu(agreement > 1 - 1e-12, 1)), strict=True):
        raise InputError(
            f"Target {names[second]!r} is a copy or a monotone function of {names[first]!r}, so their joint "
            f"region has no volume. Leave {names[second]!r} out or, if the two are tied linearly, declare that "
            "in constraints."
        )


@dataclass
class TargetTransform:
    """One strictly increasing map for each target, after a logarithm if `kind` is "log".

    With "auto" and "standard", regions are smallest in own units. Otherwise they are so in the transformed space.
    """

    kind: str
    names: list[str]
    maps: list[MonotoneMap | AsinhMap]
    resolutions: list[Resolution]
    known_support: Support | None = None

    @classmethod
    def fit(
        cls, y: Array, names: list[str], kind: str, seed: int, bounds: Bounds = None, with_point_masses: bool = False
    ) -> "TargetTransform":
        """With "auto", the maps are linear until `compressed` has seen the features."""
        _check_spread(y, names)
        transform = cls(kind=kind, names=names, maps=[], resolutions=list(map(Resolution.detect, shown_values(y))))
        transform.check_domain(y)
        transform.known_support = Support.fit(y, names, bounds, with_point_masses and transform.in_own_units)
        fit_map = MonotoneMap.to_normal if kind == "quantile" else MonotoneMap.affine
        transform.maps = list(map(fit_map, shown_values(transform._logged(transform.dequantized(y, seed)))))
        return transform

    def compressed(self, y: Array, x: Array, seed: int) -> "TargetTransform":
        """With the maps that suit these features best. Rows on a point mass have no say."""
        dequantized, maps = self.dequantized(y, seed), list(self.maps)
        for j, free in enumerate(~(self.support.on_masses(y) | np.isnan(y)).T):
            if len(np.unique(y[free, j])) >= _FEWEST_VALUES_TO_TRANSFORM:
                maps[j] = best_map(dequantized[free, j], x[free])
        return replace(self, maps=maps)

    @property
    def support(self) -> Support:
        return self.known_support or Support.everywhere(len(self.names))

    @property
    def in_own_units(self) -> bool:
        return self.kind in ("auto", "standard")

    @property
    def is_affine(self) -> bool:
        return self.kind != "log" and all(one.is_affine for one in self.maps)

    def of(self, targets: list[int]) -> "TargetTransform":
        """For some of the targets, in that order."""
        return TargetTransform(
            kind=self.kind,
            names=[self.names[j] for j in targets],
            maps=[self.maps[j] for j in targets],
            resolutions=[self.resolutions[j] for j in targets],
            known_support=self.support.of(targets),
        )

    def check_domain(self, y: Array) -> None:
        for column, name in zip(y.T, self.names, strict=True):
            if self.kind == "log" and (column <= 0).any():
                raise InputError(
                    f"target_transform 'log' needs positive targets, but {name!r} holds {np.nanmin(column):g}. "
                    "Use 'auto', 'quantile' or 'standard'."
                )

    def dequantized(self, y: Array, seed: int) -> Array:
        """Each rounded value moved to a random place in its rounding cell."""
        rng = np.random.default_rng([seed, 1])
        dequantized = np.column_stack(
            [r.dequantized(column, rng) for r, column in zip(self.resolutions, y.T, strict=True)]
        )
        dequantized = np.where(self.support.on_masses(y), y, dequantized)
        return np.maximum(dequantized, y / 2) if self.kind == "log" else dequantized

    def as_recorded(self, y: Array) -> Array:
        """(..., d) values, with those of a target that was rounded to one even grid put back on it."""
        y = y.copy()
        for j, resolution in enumerate(self.resolutions):
            y[..., j] = resolution.rounded(y[..., j])
        for point_mass in self.support.point_masses:
            y[..., point_mass.target][
                np.abs(y[..., point_mass.target] - point_mass.value) < 1e-9 * point_mass.nominal_width
            ] = point_mass.value
        return np.clip(y, self.support.low, self.support.high)

    def forward(self, y: Array) -> Array:
        """(..., d) values to the transformed space. Outside the logarithm's domain gives -inf."""
        return self._each("forward", self._logged(y))

    def inverse(self, z: Array) -> Array:
        return self._unlogged(self._each("inverse", z))

    def inverse_of(self, target: int, z: Array) -> Array:
        return self._unlogged(self.maps[target].inverse(z))

    def log_inverse_jacobian(self, z: Array) -> Array:
        """(...,): the log of the volume in the user's units that a unit of transformed volume stands for."""
        log_slopes = self._each("log_inverse_slope", z)
        return (log_slopes + self._each("inverse", z) if self.kind == "log" else log_slopes).sum(-1)

    def _logged(self, y: Array) -> Array:
        if self.kind != "log":
            return y
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def _unlogged(self, y: Array) -> Array:
        if self.kind != "log":
            return y
        with np.errstate(over="ignore"):
            return np.exp(y)

    def _each(self, method: str, points: Any) -> Array:
        result = np.empty((*points.shape[:-1], len(self.maps)))
        for j, one in enumerate(self.maps):
            result[..., j] = getattr(one, method)(points[..., j])
        return result
