"""The default's size from 1 to 500 targets, over that of ridge regression with one ellipsoid, and what its fit costs.

The data are linear and normal, so ridge regression is the right model. Both thresholds are set on the test rows.
Usage: python benchmarks/many_targets.py [--rows N] [numbers of targets]
"""

import argparse
import resource
import sys
import time

import numpy as np
from sklearn.covariance import EmpiricalCovariance, LedoitWolf
from sklearn.linear_model import RidgeCV

from superlevel import SLSRegressor
from superlevel.frontiers.ball import log_unit_ball_volume

TAU, N_FEATURES, N_TEST, NEIGHBOURS_CORRELATION = 0.9, 5, 3000, 0.8
COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 500)


def linear_normal(n_rows: int, n_targets: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng, apart = np.random.default_rng(seed), np.abs(np.subtract.outer(range(n_targets), range(n_targets)))
    X = rng.normal(size=(n_rows, N_FEATURES))
    noise = rng.normal(size=(n_rows, n_targets)) @ np.linalg.cholesky(NEIGHBOURS_CORRELATION**apart).T
    return X, X @ rng.normal(size=(N_FEATURES, n_targets)) + noise


def ridge_log_size(X: np.ndarray, Y: np.ndarray, X_test: np.ndarray, Y_test: np.ndarray) -> float:
    """The log of volume^(1/d), with the better of the sample covariance and Ledoit and Wolf's."""
    ridge, d = RidgeCV().fit(X, Y), Y.shape[1]
    errors, test_errors = (y - ridge.predict(x).reshape(y.shape) for x, y in ((X, Y), (X_test, Y_test)))
    sizes = []
    for covariance in (EmpiricalCovariance().fit(errors), LedoitWolf().fit(errors)):
        squared_radius = np.quantile(covariance.mahalanobis(test_errors), TAU)
        sizes.append((log_unit_ball_volume(d) + np.linalg.slogdet(squared_radius * covariance.covariance_)[1] / 2) / d)
    return min(sizes)


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def report(n_rows: int, n_targets: int, seed: int) -> None:
    X, Y = linear_normal(n_rows + N_TEST, n_targets, seed)
    known, test = (X[:n_rows], Y[:n_rows]), (X[n_rows:], Y[n_rows:])
    wall, cpu = time.perf_counter(), time.process_time()
    model = SLSRegressor(TAU, random_state=seed).fit(*known)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    ratio = np.exp(-model.score(*test) - ridge_log_size(*known, *test))
    print(
        f"{n_targets:4} targets, {n_rows} rows: {ratio:.3f} of ridge, coverage {model.contains(*test).mean():.3f}, "
        f"fit {wall:.0f} s ({cpu:.0f} s of CPU), peak so far {peak_gigabytes():.2f} GB",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", type=int, default=COUNTS)
    parser.add_argument("--rows", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for count in arguments.targets:
        report(arguments.rows, count, arguments.seed)
