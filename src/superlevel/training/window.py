"""The shrinking window of levels around tau."""

from dataclasses import dataclass

from scipy.special import expit


@dataclass
class Margin:
    """Falls from `start` to `end` along a logistic curve (the paper's phi or psi, with its k and t0)."""

    start: float
    end: float
    steepness: float
    midpoint: float

    def at(self, step: int) -> float:
        origin = expit(-self.steepness * self.midpoint)
        done = (expit(self.steepness * (step - self.midpoint)) - origin) / (1 - origin)
        return float(self.start + (self.end - self.start) * done)


def window_levels(tau: float, lower: Margin, upper: Margin, step: int) -> tuple[float, float, float]:
    """The window's bottom, tau and its top, `step` steps after the warm-up. All lie inside (0, 1)."""
    return max(tau - lower.at(step), tau / 100), tau, min(tau + upper.at(step), 1 - (1 - tau) / 100)
