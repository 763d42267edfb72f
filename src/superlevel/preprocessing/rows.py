"""From tables to the arrays that every later stage works on."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.preprocessing.classifier import Classifier
from superlevel.preprocessing.constraints import Constraints
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.preprocessing.labels import Labels
from superlevel.preprocessing.support import Bounds
from superlevel.preprocessing.targets import TargetTransform, matched_targets, read_targets
from superlevel.support.arrays import Array
from superlevel.support.limits import check_width

_MOST_NAMED = 10
_FARTHEST_CENTER = 50  # transformed. A regressor may predict outside the transform's domain, or absurdly far out


@dataclass
class Rows:
    """Encoded features `x`, and transformed targets as recorded (`y`) and dequantized.

    `center` is the user's own regressor's prediction, in the transformed space. `standardised` holds the features
    standardised, and `values` the targets in own units. Format 1 has neither. `samples` are those of `Copies`.
    A gap is NaN in `values`. In training and validation rows, `y` holds a draw in its place.
    """

    x: Array
    y: Array
    y_dequantized: Array
    center: Array | None = None
    standardised: Array | None = None
    values: Array | None = None
    weights: Array | None = None
    dependence: Dependence = field(default_factory=Dependence)
    samples: Array | None = None

    def __len__(self) -> int:
        return len(self.x)

    def _arrays(self) -> dict[str, Array]:
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def take(self, rows: Array | slice) -> "Rows":
        arrays = {name: array[rows] for name, array in self._arrays().items()}
        return replace(self, dependence=self.dependence.take(rows), **arrays)

    def followed_by(self, other: "Rows") -> "Rows":
        arrays = {name: np.concatenate([array, getattr(other, name)]) for name, array in self._arrays().items()}
        return replace(self, dependence=self.dependence.followed_by(other.dependence), **arrays)  # type: ignore[arg-type]

    @property
    def importance(self) -> Array | None:
        """(n,), with mean 1: the user's weights, shared out so that every subject counts alike."""
        weights = self.dependence.shared_out(self.weights)
        return None if weights is None or not len(self) else weights / weights.mean()


def complete_rows(y: Array, names: list[str], why_whole: str | None = "") -> Array:
    """Positions of the rows whose targets can be used. The others are counted in a warning.

    A row needs every target, for the reason `why_whole`. If that is None, it needs only one. None may be infinite.
    A column of `y` past the `names` holds the labels' codes, which no row may lack.
    """
    if y.shape[1] > len(names) and (unlabelled := np.isnan(y[:, -1])).any():
        if unlabelled.all():
            raise InputError("Every row lacks a label in its targets. Fill them in.")
        warn(f"Dropped {unlabelled.sum()} of {len(y)} rows whose targets lack a label.")
        return np.flatnonzero(~unlabelled)[complete_rows(y[~unlabelled], names, why_whole)]
    finite = np.isfinite(y)
    usable = finite.all(1) if why_whole is not None else finite.any(1) & ~np.isinf(y).any(1)
    if not usable.any():
        raise InputError(
            f"Every row has a missing (NaN) or infinite target ({_counts(~finite, names)}). "
            f"{why_whole or ''}Fill them or choose others."
        )
    if not usable.all():
        what = "a missing or infinite target" if why_whole is not None else "no target, or an infinite one"
        counts = _counts(~finite[~usable], names)
        warn(f"Dropped {(~usable).sum()} of {len(y)} rows with {what} ({counts}). {why_whole or ''}".strip())
    return np.flatnonzero(usable)


def _counts(marked: Array, names: list[str]) -> str:
    counts = [f"{name!r}: {n}" for name, n in zip(names, marked.sum(0), strict=False) if n]
    return ", ".join(counts[:_MOST_NAMED] + ["..."] * (len(counts) > _MOST_NAMED))


@dataclass
class Preprocessor:
    """`targets` transforms the free targets, which are the numeric ones unless there are `constraints`.

    With `labels`, the `classifier` gives their probabilities, and each row's targets end in its label's code.
    """

    features: FeatureEncoder
    targets: TargetTransform
    seed: int
    constraints: Constraints | None = None
    labels: Labels | None = None
    classifier: Classifier | None = None

    @classmethod
    def fit(
        cls,
        frame: pd.DataFrame,
        y: Array,
        target_names: list[str],
        transform: str,
        seed: int,
        *,
        named: bool = True,
        bounds: Bounds = None,
        with_point_masses: bool = False,
        dependence: Dependence | None = None,
        constraints: Constraints | None = None,
    ) -> "Preprocessor":
        """Learn both transforms from training rows, whose numeric targets are `y`."""
        check_width(frame.shape[1], y.shape[1])
        if constraints is not None:
            y, target_names, bounds = constraints.free(y), constraints.free_names, constraints.free_bounds(bounds)
        targets = TargetTransform.fit(y, target_names, transform, seed, bounds, with_point_masses)
        z = np.nan_to_num(targets.forward(y))  # in a category's mean, a gap counts as an average value
        features = FeatureEncoder.fit(frame, z, named)
        if transform == "auto":  # the best map depends on the features, whose encoding depends on the map
            encoded = features.encoded(frame, z, dependence)
            differing = (encoded.x != encoded.standardised).any(0)
            targets = targets.compressed(y, np.c_[encoded.standardised, encoded.x[:, differing]], seed)
            features = features.with_means_of(frame, np.nan_to_num(targets.forward(y)))
        return cls(features, targets, seed, constraints)

    @property
    def target_names(self) -> list[str]:
        """Of the user's numeric targets."""
        return (self.constraints or self.targets).names

    def read(self, Y: Any) -> Array:
        """(n, numeric targets) floats from a table of targets, followed by a column of codes if there are labels."""
        if self.labels is None:
            return read_targets(Y, self.target_names)
        names = self.labels.all_names(self.target_names)
        return self.labels.read(matched_targets(Y, names).set_axis(names, axis=1), self.target_names)

    def free(self, y: Array) -> Array:
        """The free targets in own units, from targets that have been `read`."""
        numbers = y[..., : len(self.target_names)]
        return numbers if self.constraints is None else self.constraints.free(numbers)

    def admitting(self, y: Array) -> "Preprocessor":
        """Without the found bounds that these rows' targets refute."""
        constraints = self.constraints
        if constraints is not None:
            constraints = replace(constraints, support=constraints.support.admitting(y[:, : len(constraints.names)]))
        targets = replace(self.targets, known_support=self.targets.support.admitting(self.free(y)))
        return replace(self, targets=targets, constraints=constraints)

    def rows(
        self,
        frame: pd.DataFrame,
        y: Array,
        center: Array | None = None,
        *,
        training: bool = False,
        weights: Array | None = None,
        dependence: Dependence | None = None,
    ) -> Rows:
        free = self.free(y)
        self.targets.check_domain(free)
        z = self.targets.forward(free)
        encoded = self.features.encoded(frame, np.nan_to_num(z) if training else None, dependence)
        return Rows(
            x=encoded.x,
            y=z,
            y_dequantized=self.targets.forward(self.targets.dequantized(free, self.seed)),
            center=None if center is None else self.transform_center(center),
            standardised=encoded.standardised,
            values=y,
            weights=weights,
            dependence=dependence or Dependence(),
        )

    def transform_center(self, center: Array) -> Array:
        return np.clip(self.targets.forward(self.free(center)), -_FARTHEST_CENTER, _FARTHEST_CENTER)
