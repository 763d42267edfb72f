"""`make shapes`: the default's volume over the best possible one, on laws of many shapes."""

import numpy as np
from joblib import Parallel, delayed

from superlevel import SLSRegressor
from superlevel.datasets import laws

TAU, ROWS, IDLE_FEATURES = 0.9, 20_000, 2
LAWS = {
    "skewed (gamma)": laws.Skewed(),
    "three peaks": laws.Carried(laws.ThreeModes()),
    "banana": laws.Banana(),
    "ring": laws.Carried(laws.Ring()),
    "star": laws.Carried(laws.Star()),
    "one sharp edge": laws.Exponential(),
    "two peaks with sharp edges": laws.Splitting(),
    "a triangle with sharp edges": laws.PlanarExponential(),
}


def volume_ratio(law: laws.Law, seed: int = 0) -> float:
    """Calibrated on so many rows that coverage is tau to within 0.003."""
    rng = np.random.default_rng(seed)

    def padded(x: np.ndarray) -> np.ndarray:
        return np.c_[x, rng.normal(size=(len(x), IDLE_FEATURES))]

    (x, y), (new_x, new_y) = law.sample(ROWS, rng), law.sample(2 * ROWS, rng)
    model = SLSRegressor(TAU, random_state=seed).fit(padded(x), y).conformalize(padded(new_x), new_y)
    grid = np.linspace(-0.9, 0.9, 10)
    return float(model.volume(padded(np.repeat(grid, 30))).mean() / np.mean([law.oracle(at, TAU)[1] for at in grid]))


if __name__ == "__main__":
    for name, ratio in zip(LAWS, Parallel(-1)(delayed(volume_ratio)(law) for law in LAWS.values()), strict=True):
        print(f"{name:28} {ratio:.3f}")
