import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from superlevel.calibration import ranks
from superlevel.errors import SuperlevelWarning


@given(st.integers(0, 10_000), st.integers(1, 999))
def test_rank_is_exact(n, thousandths):
    assert ranks.rank(n, thousandths / 1000) == math.ceil(Fraction((n + 1) * thousandths, 1000))


def test_rank_is_not_fooled_by_floating_point():
    assert 100 * 0.55 > 55
    assert ranks.rank(99, 0.55) == 55


@pytest.mark.parametrize(("n", "tau"), [(19, 0.9), (24, 0.9), (10, 0.5), (40, 0.33)])
def test_mean_coverage_over_many_splits_lies_between_both_bounds(n, tau):
    # For uniform scores, a threshold is its own coverage.
    splits = np.sort(np.random.default_rng(0).random((20_000, n)))
    coverage = np.array([ranks.threshold(scores, tau) for scores in splits])
    noise = 3 * coverage.std() / np.sqrt(len(coverage))
    assert tau - noise <= coverage.mean() <= tau + 1 / (n + 1) + noise


def test_too_few_rows_give_the_whole_space_and_say_how_many_are_needed():
    with pytest.warns(SuperlevelWarning, match="at least 19 calibration rows"):
        assert ranks.threshold(np.arange(18.0), 0.95) == np.inf
    assert ranks.threshold(np.arange(19.0), 0.95) == 18


@given(st.lists(st.integers(0, 20), min_size=99, max_size=130), st.integers(1, 99))
def test_p_values_agree_with_the_threshold_even_at_ties(scores, percent):
    scores, tau, new = np.sort(scores).astype(float), percent / 100, np.arange(-1, 22, 0.5)
    assert np.array_equal(ranks.p_values(scores, new) > 1 - tau, new <= ranks.threshold(scores, tau))
