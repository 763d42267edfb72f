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
    the targets' own units even when it is fitted after a nonlinear map. One that `anchors_components` starts from
    predictions of the targets' principal components, and not of each target.
    """

    folder: str
    cross_fits: bool = False
    has_point_masses: bool = False
    undoes_transforms: bool = False
    anchors_components: bool = False

    def candidates(self, *arguments: Any) -> list["Candidate"]:
        """From the plainest to the richest. The module is imported only now, because it needs torch."""
        return self._module().candidates(*arguments)

    def rivals(self, *arguments: Any) -> list["Candidate"]:
        """The candidates that it puts up beside another kind's, on that kind's anchors."""
        return self._module().rivals(*arguments)

    def _module(self) -> Any:
        return import_module(f"superlevel.frontiers.{self.folder}.candidates")


MIXTURE = Kind("mixture", cross_fits=True, has_point_masses=True, undoes_transforms=True)
FLOWS = Kind("flows")
SHARED = Kind("shared", anchors_components=True)
