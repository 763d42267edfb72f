"""Rows whose features have been read: all that their regions and their distributions need."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from superlevel.errors import InputError
from superlevel.frontiers.fitted import Distribution, FittedFrontier, LevelSets
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.space import Space
from superlevel.frontiers.sublevel import Sublevel
from superlevel.preprocessing.constraints import Constraints
from superlevel.preprocessing.labels import Labels
from superlevel.preprocessing.targets import TargetTransform, read_points
from superlevel.support.arrays import Array, batches

_VALUES_AT_ONCE = 2**21  # 16 MB an array
_MOST_ROWS_AT_ONCE = 2048  # leaves several batches for the threads
_MOST_KEPT_VALUES = 2**22  # in the components' factors. With all that goes with them, about 100 MB
_LARGEST_LOG_THRESHOLD = 80  # its exponential must fit in float32


@dataclass(frozen=True)
class View:
    """Regions for the targets `kept`, once those in `known` are known. The others are left unknown."""

    kept: tuple[int, ...]
    known: tuple[int, ...] = ()

    def is_whole(self, n_targets: int) -> bool:
        return self.kept == tuple(range(n_targets))


def views_of(given: Array, wanted: list[int]) -> list[tuple[Array, View]]:
    """The rows that have each pattern of known targets, and their view. `given` is (n, d), NaN where unknown."""
    known = ~np.isnan(given)
    if not known.any():
        return [(np.arange(len(given)), View(kept=tuple(wanted)))]
    patterns, of_row = np.unique(known, axis=0, return_inverse=True)
    views = [View(tuple(j for j in wanted if not one[j]), tuple(np.flatnonzero(one).tolist())) for one in patterns]
    return [(np.flatnonzero(of_row == number), view) for number, view in enumerate(views)]


@dataclass
class Cases:
    """`tau` is the level that the frontier was trained for, and `all_targets` transforms the frontier's targets.

    With `labels`, the inputs are (n, labels, inputs + 1): those under each label, and then its probability.
    """

    frontier: FittedFrontier
    all_targets: TargetTransform
    tau: float
    row_inputs: RowInputs
    view: View | None = None
    constraints: Constraints | None = None
    labels: Labels | None = None
    _parts: dict[tuple[int, int], "Cases"] = field(default_factory=dict, init=False, repr=False)
    _level_sets: LevelSets | None = field(default=None, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.row_inputs.inputs)

    def __reduce__(self) -> tuple[type, tuple]:
        return Cases, (
            self.frontier,
            self.all_targets,
            self.tau,
            self.row_inputs,
            self.view,
            self.constraints,
            self.labels,
        )

    def take(self, rows: Array | slice | list[int]) -> "Cases":
        return replace(self, row_inputs=self.row_inputs.take(rows))

    def batch(self, rows: slice) -> "Cases":
        """As `take`, for one of `batches`. Where memory allows, it keeps its frontier from one question to the next."""
        if (rows.start, rows.stop) == (0, len(self)):
            return self
        n_values = len(self) * self.frontier.n_components * self.frontier.n_targets**2
        if n_values > _MOST_KEPT_VALUES or rows not in self.batches():
            return self.take(rows)
        if (key := (rows.start, rows.stop)) not in self._parts:
            self._parts[key] = self.take(rows)
        return self._parts[key]

    def seen_as(self, view: View, y: Array) -> "Cases":
        """Of the (n, d) targets `y`, only the view's known ones are read."""
        if view.is_whole(len((self.constraints or self.all_targets).names)):
            return self
        self.check_views()
        return replace(self, view=view, row_inputs=replace(self.row_inputs, known=y[:, list(view.known)]))

    def check_views(self) -> None:
        """Refuses to take some targets as given, or to leave some out, where that has no answer."""
        if self.labels is not None:
            raise InputError(
                "given, targets and per_target are not supported with labels, since each would change the labels' "
                f"probabilities. Use regions.{self.labels.example}, or make what is known a feature."
            )
        if self.constraints is not None:
            raise InputError(
                "given, targets and per_target are not supported with constraints, since the model is of sums and "
                "differences of the targets. Use predict_interval or predict_total, or fit without the constraints."
            )

    @property
    def label_probabilities(self) -> Array:
        """(n, labels)."""
        return self.row_inputs.inputs[..., -1].astype(float)

    def under(self, codes: Array | int) -> "Cases":
        """Of the numeric targets, given each row's label.

        A series' corrections are left out: they follow one error for each row, which would mix the labels up.
        """
        return replace(
            self, labels=None, row_inputs=RowInputs(self.row_inputs.inputs[np.arange(len(self)), codes, :-1])
        )

    def under_each_label(self) -> "Cases":
        """As `under`, with the first row under every label, then the second, and so on."""
        inputs = self.row_inputs.inputs[..., :-1]
        return replace(self, labels=None, row_inputs=RowInputs(inputs.reshape(-1, inputs.shape[-1])))

    @cached_property
    def free(self) -> "Cases":
        """Of the free targets, without the constraints."""
        return replace(self, constraints=None)

    @property
    def target_names(self) -> list[str]:
        """Of the user's numeric targets in view."""
        return (self.constraints or self.targets).names

    def read_points(self, Y: Any) -> Array:
        """As floats, of any shape. With labels, each point ends in its code."""
        return read_points(Y, self.target_names) if self.labels is None else self.labels.read(Y, self.target_names)

    @cached_property
    def targets(self) -> TargetTransform:
        return self.all_targets if self.view is None else self.all_targets.of(list(self.view.kept))

    def batches(self, points_per_row: int = 1) -> list[slice]:
        """Of a size that bounds the working memory."""
        n_labels = 1 if self.labels is None else len(self.labels)
        size = _VALUES_AT_ONCE // (self.frontier.values_per_row(points_per_row) * n_labels)
        return list(batches(len(self), min(size, _MOST_ROWS_AT_ONCE)))

    def distribution(self) -> Distribution:
        """Of the transformed targets in view."""
        joint = self.frontier.distribution(self.row_inputs, Space.of(self.all_targets), self.tau)
        if self.view is None:
            return joint
        order = [*self.view.known, *self.view.kept]
        marginal = joint.of(order)
        if not self.view.known or self.row_inputs.known is None:
            return marginal
        targets = self.all_targets.of(order)
        values = np.c_[self.row_inputs.known, np.ones((len(self), len(self.view.kept)))]
        return marginal.given(Space.of(targets).points(targets.forward(values)[:, None, : len(self.view.known)]))

    def level_sets(self) -> LevelSets:
        if self._level_sets is None:
            arguments = self.row_inputs, Space.of(self.targets), self.tau
            if self.view is None:
                self._level_sets = self.frontier.level_sets(*arguments)
            else:
                self._level_sets = self.frontier.level_sets_of(self.distribution(), *arguments)
        return self._level_sets

    def sublevel(self, log_quantile: Array, log_ratio: Array) -> Sublevel:
        """The regions {G <= q exp(log_ratio)}."""
        threshold = np.exp(np.minimum(log_quantile + log_ratio, _LARGEST_LOG_THRESHOLD))
        return self.level_sets().at(threshold, log_ratio)

    def read(self, z: Array) -> tuple[Array, Array]:
        """The refiner's features, and log G at (n, m, d) transformed targets."""
        sets = self.level_sets()
        return sets.refiner_features(), sets.log_score(z) if z.shape[1] else z[..., 0]
