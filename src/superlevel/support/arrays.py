"""Small helpers for arrays that every layer uses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
BATCH_ROWS = 8192


def batches(n_rows: int, size: int = BATCH_ROWS) -> Iterator[slice]:
    """Slices that cover `n_rows`. No rows give one empty slice, so that results keep their shape."""
    size = max(size, 1)
    return (slice(start, min(start + size, n_rows)) for start in range(0, max(n_rows, 1), size))


def fold_of_each_row(n_rows: int, n_folds: int, seed: int) -> Array:
    return np.random.default_rng(seed).permutation(n_rows) % n_folds


def log_sum_exp(terms: Array) -> Array:
    """Over the first axis, in the terms' precision. It is several times quicker than SciPy's."""
    top = terms.max(0)
    top = np.where(np.isfinite(top), top, 0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(terms - top).sum(0)) + top
