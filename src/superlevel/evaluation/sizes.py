"""Where the regions are large: for which values of the features, and for which rows."""

import numpy as np
import pandas as pd
from scipy.stats import f as f_distribution

from superlevel.evaluation.slices import FEWEST_ROWS, slice_names
from superlevel.support.arrays import Array

_LEAST_RATIO = 1.1  # a smaller difference in size is not worth a reader's time


def size_drivers(frame: pd.DataFrame, log_sizes: Array, count: int = 5) -> pd.DataFrame:
    """The features that explain most of the variance of the log size, each taken by itself.

    `largest` and `smallest` are the slices with the largest and smallest regions. `ratio` is of their typical sizes.
    A feature is left out if chance could explain it (an F-test, with Bonferroni's correction at 5%).
    """
    finite, found = np.isfinite(log_sizes), []
    sizes = pd.Series(log_sizes[finite])
    fewest = min(FEWEST_ROWS, max(len(sizes) // 6, 2))
    for name, column in frame[finite].reset_index(drop=True).items():
        slices = sizes.groupby(slice_names(column)).agg(["mean", "size", "var"]).query(f"size >= {fewest}")
        n, k = slices["size"].sum(), len(slices)
        if k < 2 or (ratio := float(np.exp(np.ptp(slices["mean"])))) < _LEAST_RATIO:
            continue
        between = (slices["size"] * (slices["mean"] - np.average(slices["mean"], weights=slices["size"])) ** 2).sum()
        within = ((slices["size"] - 1) * slices["var"]).sum() + 1e-12
        if f_distribution.sf(between / (k - 1) / (within / (n - k)), k - 1, n - k) * frame.shape[1] < 0.05:
            share = between / (len(sizes) * sizes.var(ddof=0))
            found.append((name, slices["mean"].idxmax(), slices["mean"].idxmin(), ratio, share))
    drivers = pd.DataFrame(found, columns=["column", "largest", "smallest", "ratio", "share"])
    return drivers.sort_values("share", ascending=False).head(count)


def largest_rows(log_sizes: Array, count: int = 5) -> pd.Series:
    """The largest regions' sizes over the median one's, by position. Empty if all are about the same."""
    finite = log_sizes[np.isfinite(log_sizes)]
    ratios = pd.Series(np.exp(log_sizes - np.median(finite)) if len(finite) else [], dtype=float).nlargest(count)
    return ratios[ratios >= _LEAST_RATIO]
