"""Draws from rows' distributions as values of the user's numeric targets, whatever labels and constraints they have."""

from dataclasses import dataclass, replace

import numpy as np

from superlevel.frontiers.distribution import BaseSamples
from superlevel.frontiers.fitted import Distribution
from superlevel.frontiers.space import Space
from superlevel.preprocessing.constraints import Constraints
from superlevel.preprocessing.polytope import Polytope
from superlevel.regions.cases import Cases
from superlevel.support.arrays import Array


@dataclass
class Sampler:
    """`distributions` holds one for each label, or a single one. `probabilities` is (n, labels)."""

    distributions: list[Distribution]
    probabilities: Array
    space: Space
    constraints: Constraints | None
    polytope: Polytope | None

    @classmethod
    def of(cls, cases: Cases) -> "Sampler":
        constraints = cases.constraints
        each = [cases] if cases.labels is None else [cases.under(code) for code in range(len(cases.labels))]
        return cls(
            distributions=[one.distribution() for one in each],
            probabilities=np.ones((len(cases), 1)) if cases.labels is None else cases.label_probabilities,
            space=Space.of(cases.targets),
            constraints=constraints,
            polytope=None if constraints is None else constraints.polytope(cases.targets.support),
        )

    def __len__(self) -> int:
        return len(self.probabilities)

    @property
    def n_free(self) -> int:
        return self.distributions[0].n_targets

    @property
    def dof(self) -> float:
        return self.distributions[0].dof

    def take(self, rows: slice) -> "Sampler":
        distributions = [one.take(rows) for one in self.distributions]
        return replace(self, distributions=distributions, probabilities=self.probabilities[rows])

    def codes(self, picks: Array) -> Array:
        """(n, m) labels, from uniform numbers that broadcast to that shape."""
        codes = np.zeros((len(self), picks.shape[-1]), int)
        for share in self.probabilities.cumsum(1).T[:-1]:
            codes += picks >= share[:, None]
        return codes

    def values(self, base: BaseSamples, codes: Array | None = None, as_recorded: bool = False) -> Array:
        """(n, m, d), under the (n, m) labels `codes`. `as_recorded` puts rounded targets back on their grids."""
        if codes is None or len(self.distributions) == 1:
            free = self._free_values(0, base)
        else:
            free = np.empty((*codes.shape, self.n_free))
            for code in np.unique(codes):
                free[codes == code] = self._free_values(code, base)[codes == code]
        free = self.space.targets.as_recorded(free) if as_recorded else free
        if self.constraints is None or self.polytope is None:
            return free
        # If training rows lie right on a face, as shares of zero do, draws beyond it belong there too.
        return self.constraints.targets(self.polytope.moved_inside(free, mirrored=not self.constraints.reaches_faces))

    def _free_values(self, code: int, base: BaseSamples) -> Array:
        return self.space.values(self.space.reflected(self.distributions[code].draw(base)))
