"""What the user may choose about training."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING

from superlevel.errors import InputError, check_choice, check_level
from superlevel.frontiers.kinds import FLOWS, MIXTURE, Kind
from superlevel.frontiers.recipe import OBJECTIVES, Objective
from superlevel.support.devices import check_device_name

if TYPE_CHECKING:
    from superlevel.frontiers.base import Frontier

FRONTIERS = ("auto", "mixture", "interval", "sphere", "ellipsoid", "flow", "unit_flow", "union")
PRESETS = ("tuned", "paper")
_MOST_COMPONENTS = 32
_MAY_HAVE_COMPONENTS = ("auto", "mixture", "union", "ellipsoid", "flow", "interval", "sphere")
_MIXTURE_OBJECTIVES = ("auto", "volume", "log_volume", "likelihood")


@dataclass
class TrainingSettings:
    """`without` names ingredients of the tuned recipe to leave out, to measure what they buy."""

    tau: float = 0.9
    preset: str = "tuned"
    frontier: "str | type[Frontier]" = "auto"
    n_components: int | None = None
    objective: Objective = "auto"
    effort: float = 1.0
    device: str = "auto"
    seed: int = 0
    verbose: bool = False
    without: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.tau = check_level(self.tau)
        check_choice("preset", self.preset, PRESETS)
        if not isinstance(self.frontier, type):
            check_choice("frontier", self.frontier, FRONTIERS)
        else:
            _check_class(self.frontier)
        if not callable(self.objective):
            check_choice("objective", self.objective, ("auto", *OBJECTIVES))
        count = self.n_components
        if count is not None and not (isinstance(count, Integral) and 1 <= count <= _MOST_COMPONENTS):
            raise InputError(f"n_components must be a whole number from 1 to {_MOST_COMPONENTS}, not {count!r}.")
        if count not in (None, 1) and self.frontier not in _MAY_HAVE_COMPONENTS:
            raise InputError(f"frontier {self.frontier!r} has one component. Leave n_components out, or use 'union'.")
        if not (isinstance(self.effort, Real) and 0 < self.effort <= 1000):
            raise InputError(f"effort must be a positive number, where 1 is the usual length, not {self.effort!r}.")
        if self.frontier == "mixture" and self.kind is not MIXTURE:
            raise InputError(f"frontier 'mixture' needs preset 'tuned' and an objective of {_MIXTURE_OBJECTIVES}.")
        check_device_name(self.device)

    @property
    def kind(self) -> Kind:
        asks_for_mixture = self.frontier in ("auto", "mixture") and self.preset == "tuned"
        return MIXTURE if asks_for_mixture and self.objective in _MIXTURE_OBJECTIVES else FLOWS

    @property
    def has_window(self) -> bool:
        """For the mixture. On the likelihood alone, it has none."""
        return self.objective != "likelihood" and "window" not in self.without

    @property
    def custom(self) -> "type[Frontier] | None":
        return self.frontier if isinstance(self.frontier, type) else None

    @property
    def form(self) -> str:
        return "sphere" if self.frontier in ("interval", "sphere") else "full"

    @property
    def unit_determinant(self) -> bool:
        """The quantile alone is a measure of size only if nothing else can rescale G."""
        by_quantile = self.objective == "quantile" or (callable(self.objective) and self.frontier == "auto")
        return self.frontier in ("interval", "sphere", "unit_flow") or by_quantile

    @property
    def uses_flow(self) -> bool:
        return self.frontier in ("auto", "flow", "unit_flow", "union")

    @property
    def has_users_code(self) -> bool:
        return self.custom is not None or callable(self.objective)

    @property
    def builds_on_anchors(self) -> bool:
        """The paper's recipe, and a class or objective of the user's own, get the features as they are."""
        return self.preset != "paper" and not self.has_users_code

    @property
    def reshapes(self) -> bool:
        """Whether an anchor may stretch and turn the frontier, and not only move and magnify it."""
        return not (self.unit_determinant or self.has_users_code)


def _check_class(frontier: type) -> None:
    from superlevel.frontiers.base import Frontier

    if not issubclass(frontier, Frontier):
        raise InputError("A frontier class of your own must be a subclass of superlevel.frontiers.Frontier.")
    if frontier.from_ball is Frontier.from_ball:
        raise InputError(f"{frontier.__name__} has no from_ball method. Its regions' geometry needs one: write it.")
