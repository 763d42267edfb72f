"""Calibration for a row of a new subject (Lee, Barber and Willett 2023)."""

import numpy as np

from superlevel.errors import InputError
from superlevel.preprocessing.dependence import Dependence
from superlevel.support.arrays import Array


def shares(subjects: Array) -> Array:
    """1 / N_k for a row of subject k, so that every subject weighs as much as the new one."""
    return np.asarray(Dependence(subjects).shared_out(None))


def one_row_each(subjects: Array) -> Array:
    """Positions, drawn at random. Such rows are independent, so exact ranks apply to them."""
    order = np.random.default_rng(0).permutation(len(subjects))
    return order[np.unique(subjects[order], return_index=True)[1]]


def check_weights(subjects: Array, weights: Array) -> None:
    _, first, codes = np.unique(subjects, return_index=True, return_inverse=True)
    if not np.allclose(weights, weights[first][codes], atol=0):
        raise InputError(
            "With subjects, all rows of a subject must have one weight: it is the subjects that are exchangeable, so "
            "weights that differ within one have no guarantee. Weigh subjects, or leave the weights out."
        )
