import numpy as np
import pytest
from scipy.stats import chi2

from superlevel.datasets import distributions
from superlevel.experiments import studies


@pytest.mark.parametrize("name", studies.STUDIES)
def test_each_oracle_holds_tau_and_has_its_counted_volume(name):
    study, rng = studies.STUDIES[name], np.random.default_rng(1)
    outside, volume = study.distribution.oracle(0.6, study.tau)
    draws = study.distribution.draw(np.full(50_000, 0.6), rng)
    held = draws[outside(draws) <= 0]
    low, high = held.min(0) - 0.05, held.max(0) + 0.05
    counted = (outside(rng.uniform(low, high, (200_000, len(low)))) <= 0).mean() * np.prod(high - low)
    assert len(held) / len(draws) == pytest.approx(study.tau, abs=0.01)
    assert volume == pytest.approx(counted, rel=0.025)


def test_oracles_match_closed_forms():
    assert distributions.Exponential().oracle(0, 0.3)[1] == pytest.approx(-0.5 * np.log(0.7), rel=0.02)
    assert distributions.Outliers(0).oracle(0, 0.6)[1] == pytest.approx(0.6 * 0.5 * np.pi * chi2.ppf(0.6, 2), rel=0.02)


def ratios(name, monkeypatch):
    monkeypatch.setattr(studies, "_CALIBRATION_ROWS", 20_000)
    return {row["method"]: row["volume_ratio"] for row in studies.run_study(name, n_rows=5000).rows}


def test_the_window_cuts_the_warm_ups_volume_by_a_quarter(monkeypatch):
    found = ratios("exponential", monkeypatch)
    assert found["SLS"] < 0.75 * found["warm-up only"]


@pytest.mark.parametrize("name", ["likelihood_outliers", "likelihood_exponential"])
def test_sls_beats_the_likelihood_fit(name, monkeypatch):
    found = ratios(name, monkeypatch)
    assert found["SLS"] < min(found["Gaussian fit"], 1.25)
