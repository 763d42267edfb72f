"""`make shapes`: the default's volume over the best possible one, on distributions of many shapes."""

import numpy as np
from joblib import Parallel, delayed

from superlevel import SLSRegressor
from superlevel.datasets import distributions

TAU, ROWS, IDLE_FEATURES = 0.9, 20_000, 2
DISTRIBUTIONS = {
    "skewed (gamma)": distributions.Skewed(),
    "three peaks": distributions.Carried(distributions.ThreeModes()),
    "banana": distributions.Banana(),
    "ring": distributions.Carried(distributions.Ring()),
    "star": distributions.Carried(distributions.Star()),
    "one sharp edge": distributions.Exponential(),
    "two peaks with sharp edges": distributions.Splitting(),
    "a triangle with sharp edges": distributions.PlanarExponential(),
}


def volume_ratio(distribution: distributions.Distribution, seed: int = 0) -> float:
    """Calibrated on so many rows that coverage is tau to within 0.003."""
    rng = np.random.default_rng(seed)

    def padded(x: np.ndarray) -> np.ndarray:
        return np.c_[x, rng.normal(size=(len(x), IDLE_FEATURES))]

    (x, y), (new_x, new_y) = distribution.sample(ROWS, rng), distribution.sample(2 * ROWS, rng)
    model = SLSRegressor(TAU, random_state=seed).fit(padded(x), y).conformalize(padded(new_x), new_y)
    grid = np.linspace(-0.9, 0.9, 10)
    return float(
        model.volume(padded(np.repeat(grid, 30))).mean() / np.mean([distribution.oracle(at, TAU)[1] for at in grid])
    )


if __name__ == "__main__":
    for name, ratio in zip(
        DISTRIBUTIONS,
        Parallel(-1)(delayed(volume_ratio)(distribution) for distribution in DISTRIBUTIONS.values()),
        strict=True,
    ):
        print(f"{name:28} {ratio:.3f}")
