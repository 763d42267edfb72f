"""Rows whose features have been read: all that is needed to shape their regions, or to draw from their laws."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch

from superlevel.frontiers.anchored import Moved
from superlevel.frontiers.density import Contour, DensityFrontier
from superlevel.frontiers.mixture import Mixture
from superlevel.frontiers.space import Space
from superlevel.preprocessing.targets import TargetTransform
from superlevel.regions.densities import DensitySublevel
from superlevel.regions.pieces import PieceSublevel
from superlevel.regions.sublevel import Sublevel
from superlevel.support.arrays import Array, batches
from superlevel.training.mixture import TrainedMixture
from superlevel.training.trained import TrainedFrontier, density_clues

DENSITY_POINTS = 32  # a density frontier divides its own work further, so most questions share the same batches
_VALUES_AT_ONCE = 2**21
_MOST_ROWS_AT_ONCE = 2048
_MOST_KEPT_VALUES = 2**22  # in the pieces' factors. With all that goes with them, about 100 MB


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
class Traits:
    """One line for each row. `inputs` are the network's.

    `members` names the member of the network that answers, for rows that the others trained on. `shift` and
    `stretch` are the corrections of a model that follows a series. `known` holds the view's known targets.
    """

    inputs: Array
    members: Array | None = None
    shift: Array | None = None
    stretch: Array | None = None
    known: Array | None = None

    def take(self, rows: Array | slice | list[int]) -> "Traits":
        return Traits(**{name: array[rows] for name, array in vars(self).items() if array is not None})

    @classmethod
    def joined(cls, parts: list["Traits"]) -> "Traits":
        names = [name for name, array in vars(parts[0]).items() if array is not None]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


@dataclass
class Cases:
    """`tau` is the level that the frontier was trained for."""

    frontier: TrainedFrontier | TrainedMixture
    all_targets: TargetTransform
    tau: float
    traits: Traits
    view: View | None = None
    _parts: dict[tuple[int, int], "Cases"] = field(default_factory=dict, init=False, repr=False)
    _density: DensityFrontier | None = field(default=None, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.traits.inputs)

    def __reduce__(self) -> tuple[type, tuple]:
        return Cases, (self.frontier, self.all_targets, self.tau, self.traits, self.view)

    def take(self, rows: Array | slice | list[int]) -> "Cases":
        return replace(self, traits=self.traits.take(rows))

    def batch(self, rows: slice) -> "Cases":
        """As `take`, for one of `batches`. Where memory allows, it keeps its frontier from one question to the next."""
        if (rows.start, rows.stop) == (0, len(self)):
            return self
        n_values = len(self) * self.frontier.n_pieces * self.frontier.n_targets**2
        if n_values > _MOST_KEPT_VALUES or rows not in self.batches():
            return self.take(rows)
        if (key := (rows.start, rows.stop)) not in self._parts:
            self._parts[key] = self.take(rows)
        return self._parts[key]

    def seen_as(self, view: View, y: Array) -> "Cases":
        """Of the (n, d) targets `y`, only the view's known ones are read."""
        if view.is_whole(self.frontier.n_targets):
            return self
        return replace(self, view=view, traits=replace(self.traits, known=y[:, list(view.known)]))

    @cached_property
    def targets(self) -> TargetTransform:
        return self.all_targets if self.view is None else self.all_targets.of(list(self.view.kept))

    @property
    def by_density(self) -> bool:
        return self.view is not None or isinstance(self.frontier, TrainedMixture)

    def batches(self, points_per_row: int = 1) -> list[slice]:
        """Of a size that bounds the working memory."""
        points_per_row = max(points_per_row, DENSITY_POINTS) if self.by_density else points_per_row
        d, spec = self.frontier.n_targets, self.frontier.spec
        width = max(d, getattr(spec, "flow_width", 0) * bool(getattr(spec, "flow_layers", 0)))
        values = self.frontier.n_pieces * max(points_per_row * width, d * d)
        return list(batches(len(self), min(_VALUES_AT_ONCE // values, _MOST_ROWS_AT_ONCE)))

    def law(self) -> Mixture:
        """Of the transformed targets in view."""
        law = self._joint_law()
        if self.view is None:
            return law
        law = law.of([*self.view.known, *self.view.kept])
        if not self.view.known or self.traits.known is None:
            return law
        known = self.all_targets.of([*self.view.known, *self.view.kept])
        values = np.c_[self.traits.known, np.ones((len(self), len(self.view.kept)))]
        points = Space.of(known).points(known.forward(values)[:, None, : len(self.view.known)])
        return law.given(points)

    def density(self) -> DensityFrontier:
        if self._density is None:
            contour = self.frontier.contour if isinstance(self.frontier, TrainedMixture) else Contour()
            self._density = DensityFrontier.of(self.law(), Space.of(self.targets), contour)
        return self._density

    def sublevel(self, log_quantile: Array, cut: Array) -> Sublevel:
        threshold = np.exp(np.minimum(log_quantile + cut, 80))
        return DensitySublevel(self.density(), threshold, cut) if self.by_density else self._pieces(threshold)

    def read(self, z: Array | None = None) -> tuple[Array, Array]:
        """The refiner's clues, whose last is the frontier's own log q, and log G at (n, m, d) transformed targets."""
        z = np.zeros((len(self), 0, len(self.targets.names))) if z is None else z
        if self.by_density:
            density = self.density()
            clues = density_clues(density, self.traits.inputs, self.tau)
            return clues, density.log_score(z) if z.shape[1] else z[..., 0]
        assert isinstance(self.frontier, TrainedFrontier)
        clues = self.frontier.scores(self.traits.inputs).clues
        return clues, self._pieces(np.ones(len(self))).log_frontier(z) if z.shape[1] else z[..., 0]

    def _joint_law(self) -> Mixture:
        traits = self.traits
        if isinstance(self.frontier, TrainedFrontier):
            log_quantile = self.frontier.scores(traits.inputs).clues[:, -1].astype(float)
            return self._pieces(np.exp(log_quantile)).law(self.tau)
        law = self.frontier.law(traits.inputs, traits.members)
        return law if traits.shift is None or traits.stretch is None else law.moved(traits.shift, traits.stretch)

    def _pieces(self, threshold: Array) -> PieceSublevel:
        assert isinstance(self.frontier, TrainedFrontier)
        traits, frontier = self.traits, self.frontier.network.frontier
        shape = self.frontier.describe(traits.inputs)
        if traits.shift is not None and traits.stretch is not None:
            mean = replace(self, traits=Traits(traits.inputs), view=None).law().mean.T
            frontier, shape = Moved(frontier), Moved.shape(shape, mean, traits.shift, traits.stretch)
        return PieceSublevel(frontier, shape, torch.from_numpy(threshold), Space.of(self.all_targets))
