"""`make window`: the regions' volume with the shrinking window over that without it, by the number of rows.

The window is forced on here, to show how many rows it needs. A table under 2,500 rows has no validation rows for it.
"""

import numpy as np
import pandas as pd
from fitting import remembered
from joblib import Parallel, delayed

from superlevel import SLSRegressor
from superlevel.experiments.cells import code_version
from superlevel.frontiers.mixture import preset

ROWS = (2500, 5000, 10_000, 20_000)
NOISES = ("exponential", "normal")  # one has a sharp corner, and the other gives the window nothing to gain
TAUS = (0.5, 0.9)
SEEDS = range(20, 25)
TEST_ROWS = 20_000
MEASURED_ROWS = 2000


def table(noise: str, n_rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Two targets, whose centre and scale both move with the features."""
    X = rng.uniform(-1, 1, (n_rows, 5))
    center = np.c_[2 * np.tanh(2 * X[:, 0]), X[:, 0] - 2 * np.abs(X[:, 1])]
    return X, center + np.exp(0.4 * X[:, 2:3]) * getattr(rng, noise)(size=(n_rows, 2))


@remembered
def log_ratio(noise: str, tau: float, n_rows: int, seed: int, code: str) -> float:
    """Both models are calibrated on the test rows, so that they cover equally many of them."""
    preset._VALIDATION_ROWS_FOR_A_WINDOW = 1
    rng = np.random.default_rng(seed)
    known, (X, Y) = table(noise, n_rows, rng), table(noise, TEST_ROWS, rng)

    def log_volume(model: SLSRegressor) -> float:
        return model.conformalize(X, Y).predict_region(X[:MEASURED_ROWS]).log_volume().mean()

    windowed = SLSRegressor(tau, random_state=seed).fit(*known)
    if not windowed.window_gain_:
        return 0.0
    return log_volume(windowed) - log_volume(SLSRegressor(tau, random_state=seed).leaving_out("window").fit(*known))


if __name__ == "__main__":
    runs = pd.MultiIndex.from_product([NOISES, TAUS, ROWS, SEEDS], names=["noise", "tau", "rows", "seed"])
    log_ratios = pd.Series(Parallel(-1)(delayed(log_ratio)(*run, code_version()) for run in runs), runs)
    cells = log_ratios.groupby(["noise", "tau", "rows"])
    print("Mean over the seeds", np.exp(cells.mean()).unstack().round(3), sep="\n")
    print("Worst seed", np.exp(cells.max()).unstack().round(3), sep="\n")
    print("Seeds in which the window was kept", cells.agg(np.count_nonzero).unstack(), sep="\n")
