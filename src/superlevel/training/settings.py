"""What the user may choose about training."""

from dataclasses import dataclass
from numbers import Integral, Real

from superlevel.errors import InputError, check_choice, check_level
from superlevel.frontiers.base import Frontier
from superlevel.frontiers.spec import FRONTIERS
from superlevel.support.devices import check_device_name
from superlevel.training.objectives import OBJECTIVES, Objective

PRESETS = ("tuned", "paper")
_MOST_COMPONENTS = 32
_MAY_HAVE_PIECES = ("auto", "mixture", "union", "ellipsoid", "flow", "interval", "sphere")
_MIXTURE_OBJECTIVES = ("auto", "volume", "log_volume", "likelihood")


@dataclass
class TrainingSettings:
    """`without` names ingredients of the tuned recipe to leave out, to measure what they buy."""

    tau: float = 0.9
    preset: str = "tuned"
    frontier: str | type[Frontier] = "auto"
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
        elif not issubclass(self.frontier, Frontier):
            raise InputError("A frontier class of your own must be a subclass of superlevel.frontiers.Frontier.")
        if not callable(self.objective):
            check_choice("objective", self.objective, ("auto", *OBJECTIVES))
        count = self.n_components
        if count is not None and not (isinstance(count, Integral) and 1 <= count <= _MOST_COMPONENTS):
            raise InputError(f"n_components must be a whole number from 1 to {_MOST_COMPONENTS}, not {count!r}.")
        if count not in (None, 1) and self.frontier not in _MAY_HAVE_PIECES:
            raise InputError(f"frontier {self.frontier!r} has one component. Leave n_components out, or use 'union'.")
        if not (isinstance(self.effort, Real) and 0 < self.effort <= 1000):
            raise InputError(f"effort must be a positive number, where 1 is the usual length, not {self.effort!r}.")
        if self.frontier == "mixture" and not self.uses_mixture:
            raise InputError(f"frontier 'mixture' needs preset 'tuned' and an objective of {_MIXTURE_OBJECTIVES}.")
        check_device_name(self.device)

    @property
    def uses_mixture(self) -> bool:
        return self.frontier in ("auto", "mixture") and self.preset == "tuned" and self.objective in _MIXTURE_OBJECTIVES

    @property
    def has_window(self) -> bool:
        """For the mixture. On the likelihood alone, it has none."""
        return self.objective != "likelihood" and "window" not in self.without

    @property
    def custom(self) -> type[Frontier] | None:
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
    def bends(self) -> bool:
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
