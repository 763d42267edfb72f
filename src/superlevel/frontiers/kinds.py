"""The kinds of frontier, and what each can do. Other code asks for an ability, never for the kind."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from superlevel.frontiers.trainable import Candidate


@dataclass(frozen=True)
class Kind:
    """`folder` holds a module `candidates` with a function `candidates`.

    A kind that `cross_fits` can train without validation rows. One that `undoes_transforms` makes regions smallest in
    the targets' own units even when it is fitted after a nonlinear map.
    """

    folder: str
    cross_fits: bool = False
    has_point_masses: bool = False
    undoes_transforms: bool = False

    def candidates(self, *arguments: Any) -> list["Candidate"]:
        """From the plainest to the richest. The module is imported only now, because it needs torch."""
        return import_module(f"superlevel.frontiers.{self.folder}.candidates").candidates(*arguments)


MIXTURE = Kind("mixture", cross_fits=True, has_point_masses=True, undoes_transforms=True)
FLOWS = Kind("flows")
