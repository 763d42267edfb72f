"""Regions whose rows differ in which targets are already known."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from superlevel.errors import InputError
from superlevel.preprocessing.targets import read_points, read_weights
from superlevel.regions.batch import Regions
from superlevel.regions.frames import Origin, described, regions_frame
from superlevel.regions.single import Region
from superlevel.support.arrays import Array


@dataclass
class Patch:
    """The `rows` whose unknown targets are `columns`. With none unknown, they have no `regions`."""

    rows: Array
    columns: list[int]
    regions: Regions | None


@dataclass(repr=False, eq=False)
class Patchwork:
    """It answers as `Regions` does. `known` is (n, d), with NaN where a target is unknown.

    A known target is fixed at its value, and is not looked at by `contains`. Volumes are over the unknown ones.
    """

    tau: float
    target_names: list[str]
    known: Array
    patches: list[Patch]
    label_names: tuple[str, ...] = ()
    origin: Origin | None = None

    def __len__(self) -> int:
        return len(self.known)

    def __repr__(self) -> str:
        return described(self, self.origin)

    def to_frame(self) -> Any:
        return regions_frame(self, self.origin)

    def __iter__(self) -> Iterator[Region]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, rows: Any) -> Any:
        """One row's `Region` is over that row's unknown targets."""
        chosen, patches = np.atleast_1d(np.arange(len(self))[rows]), []
        for patch in self.patches:
            places = np.flatnonzero(np.isin(chosen, patch.rows))
            regions = None if patch.regions is None else patch.regions[np.searchsorted(patch.rows, chosen[places])]
            patches += [Patch(places, patch.columns, regions)] if len(places) else []
        if not isinstance(rows, Integral):
            origin = None if self.origin is None else self.origin.take(chosen)
            return replace(self, known=self.known[chosen], patches=patches, origin=origin)
        if patches[0].regions is None:
            raise InputError(f"Every target of row {rows} is known, so it has no region.")
        return patches[0].regions[0]

    def contains(self, Y: Any) -> Array:
        points, d = read_points(Y, self.target_names), len(self.target_names)
        points = points[..., None] if d == 1 and (points.ndim == 1 or points.shape[-1] != 1) else points
        if points.ndim not in (2, 3) or len(points) != len(self) or points.shape[-1] != d:
            raise InputError(f"Expected targets of shape ({len(self)}, {d}), for {self.target_names}.")
        inside = np.ones(points.shape[:-1], bool)
        return self._by_row(inside, lambda regions, patch: regions.contains(points[patch.rows][..., patch.columns]))

    def log_volume(self, space: str = "original") -> Array:
        return self._by_row(np.full(len(self), -np.inf), lambda regions, _: regions.log_volume(space))

    def volume(self, space: str = "original") -> Array:
        return np.exp(self.log_volume(space))

    def center(self) -> Array:
        return self._by_target(1, lambda regions: regions.center()[..., None])[..., 0]

    def bounds(self) -> Array:
        return self._by_target(2, lambda regions: regions.bounds())

    def sample(self, n_samples: int, random_state: int | None = 0) -> Array:
        return self._by_target(n_samples, lambda regions: regions.sample(n_samples, random_state).mT).mT

    def extremes(self, weights: Any = None) -> Array:
        factors = read_weights(weights, self.target_names)

        def unknown_part(regions: Regions, patch: Patch) -> Array | float:
            return regions.extremes(factors[patch.columns]) if factors[patch.columns].any() else 0.0

        return self._by_row(np.zeros((len(self), 2)), unknown_part) + (np.nan_to_num(self.known) @ factors)[:, None]

    def _by_row(self, result: Array, answer: Callable[[Regions, Patch], Any]) -> Array:
        for patch in self.patches:
            if patch.regions is not None:
                result[patch.rows] = answer(patch.regions, patch)
        return result

    def _by_target(self, count: int, answer: Callable[[Regions], Array]) -> Array:
        """(n, d, count)."""
        result = np.repeat(self.known[..., None], count, axis=-1)
        for patch in self.patches:
            if patch.regions is not None:
                result[patch.rows[:, None], patch.columns] = answer(patch.regions)
        return result
