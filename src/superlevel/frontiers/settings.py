"""What the user may choose about training."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Self

from superlevel.errors import InputError, check_choice, check_level
from superlevel.frontiers.kinds import FLOWS, MIXTURE, SHARED, Kind
from superlevel.frontiers.recipe import OBJECTIVES, Objective
from superlevel.support.devices import check_device_name
from superlevel.support.limits import MAX_TARGETS_OWN_SHAPE

if TYPE_CHECKING:
    from superlevel.frontiers.base import Frontier

FRONTIERS = ("auto", "mixture", "shared_ellipsoid", "interval", "sphere", "ellipsoid", "flow", "unit_flow", "union")
PRESETS = ("tuned", "paper")
_MOST_COMPONENTS = 32
_MAY_HAVE_COMPONENTS = ("auto", "mixture", "union", "ellipsoid", "flow", "interval", "sphere")
_MIXTURE_OBJECTIVES = ("auto", "volume", "log_volume", "likelihood")
# A mixture learns about d squared numbers from the features, and a shared ellipsoid only a few. Up to the first count
# of targets the mixture's noise costs little. Past the second it is too slow and too noisy to be worth a trial.
_FEW_TARGETS = 4
_MOST_MIXTURE_TARGETS = 32
_MOST_CROSS_FITTED_TARGETS = 12  # with more, the choice of frontier gains more than validation rows cost


@dataclass
class TrainingSettings:
    """`without` names ingredients of the tuned recipe to leave out, to measure what they buy.

    `n_targets` is set by each stage, since the default frontier depends on it.
    """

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
    n_targets: int = 1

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
        if self.frontier in ("mixture", "shared_ellipsoid") and self.kind is FLOWS:
            raise InputError(
                f"frontier {self.frontier!r} needs preset 'tuned' and an objective of {_MIXTURE_OBJECTIVES}."
            )
        check_device_name(self.device)

    def for_targets(self, n_targets: int) -> Self:
        settings = replace(self, n_targets=n_targets)
        if n_targets > MAX_TARGETS_OWN_SHAPE and settings.kind is not SHARED:
            raise InputError(
                f"There are {n_targets:,} targets, and a frontier that gives each row its own correlations takes at "
                f"most {MAX_TARGETS_OWN_SHAPE}. Leave frontier, n_components, preset and objective at their defaults."
            )
        return settings

    @property
    def kind(self) -> Kind:
        fits_a_density = self.preset == "tuned" and self.objective in _MIXTURE_OBJECTIVES
        if not fits_a_density or self.frontier not in ("auto", "mixture", "shared_ellipsoid"):
            return FLOWS
        too_many = self._leaves_the_choice and self.n_targets > _MOST_MIXTURE_TARGETS
        return SHARED if self.frontier == "shared_ellipsoid" or too_many else MIXTURE

    @property
    def rival(self) -> Kind | None:
        """A second kind, which the validation rows may prefer."""
        return SHARED if self._leaves_the_choice and self.kind is MIXTURE and self.n_targets > _FEW_TARGETS else None

    @property
    def cross_fits(self) -> bool:
        """Whether a small table may do without validation rows."""
        return self.kind.cross_fits and (self.rival is None or self.n_targets <= _MOST_CROSS_FITTED_TARGETS)

    @property
    def _leaves_the_choice(self) -> bool:
        return self.frontier == "auto" and self.n_components is None

    @property
    def has_window(self) -> bool:
        """For a frontier that fits a density. On the likelihood alone, it has none."""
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
