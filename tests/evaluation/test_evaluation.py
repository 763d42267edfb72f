import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from superlevel.evaluation.ert import ert
from superlevel.evaluation.metrics import coverage_interval
from superlevel.evaluation.slices import worst_slices


def hits(gap, n=3000):
    """Coverage is 0.7 - gap for half of the rows, and 0.7 + gap for the others."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 4))
    return x, rng.random(n) < 0.7 + gap * np.sign(x[:, 0])


@pytest.mark.parametrize("gap", [0, 0.15])
def test_ert_finds_the_true_gap(gap):
    assert ert(*hits(gap), 0.7) == pytest.approx(gap, abs=0.02)


def test_ert_agrees_with_covmetrics(tmp_path):
    # In a process of its own, because covmetrics changes the global warning filters.
    x, covered = hits(0.08)
    np.savez(tmp_path / "hits.npz", x=x, covered=covered.astype(int))
    code = "import numpy, covmetrics; print(covmetrics.ERT().evaluate(*numpy.load('hits.npz').values(), 0.3))"
    theirs = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()[-1]
    assert ert(x, covered, 0.7) == pytest.approx(float(theirs), abs=0.01)


def test_the_coverage_interval_is_clopper_pearson():
    assert coverage_interval(np.ones(10, bool)) == pytest.approx((0.025**0.1, 1))


def test_the_worst_slice_is_found():
    x, covered = hits(0.15)
    frame = pd.DataFrame({"side": np.where(x[:, 0] > 0, "right", "left"), "noise": x[:, 1]})
    slices = worst_slices(frame, covered, 0.7)
    assert slices.query("beyond_chance")[["column", "values"]].to_numpy().tolist() == [["side", "left"]]
