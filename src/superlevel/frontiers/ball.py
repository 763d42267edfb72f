"""The unit ball, whose volume every ellipsoid's is a multiple of."""

import math


def log_unit_ball_volume(n_targets: int) -> float:
    """The log of the volume of the unit ball in `n_targets` dimensions."""
    return n_targets / 2 * math.log(math.pi) - math.lgamma(n_targets / 2 + 1)
