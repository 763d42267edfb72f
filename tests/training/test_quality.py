"""The default recipe against oracles and against its simplest rival."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from support import normal_rows, quick

from superlevel import MedianAbsoluteDeviationRegressor
from superlevel.experiments.baselines.boosted import Ellipsoid


def test_two_modes_are_found_unprompted():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (3000, 1))
    y = x[:, 0] + rng.choice([-3, 3], 3000) + 0.3 * rng.normal(size=3000)
    model = quick(effort=1, target_transform="standard").fit(x, y)
    assert len(model.predict_region([[0.0]])[0].intervals()) == 2
    assert model.volume(x).mean() < 1.2 * (4 * 1.645 * 0.3)


def test_rounding_the_targets_does_not_shrink_the_region():
    # With one scale for all rows, no region of the same coverage beats the disc, even by covering unevenly.
    rng = np.random.default_rng(0)
    rows = rng.uniform(-1, 1, (45_000, 3))
    x, new_x = np.split(rows, [3000])
    y, new_y = np.split(rows[:, :1] * [1, 2] + 0.5 * rng.normal(size=(45_000, 2)), [3000])
    sizes = {}
    for step in (1e-9, 0.25, 1.0):
        model = quick(effort=1, n_components=6, calibration_size=0).fit(x, (y / step).round() * step)
        recorded = (new_y / step).round() * step
        model.conformalize(new_x[:40_000], recorded[:40_000])
        sizes[step] = model.volume(new_x[:300]).mean()
        assert model.contains(new_x[40_000:], recorded[40_000:]).mean() > 0.88
    # No honest region is smaller than the true distribution's disc. Two fits differ by more than a fine grid adds.
    disc = np.pi * chi2.ppf(0.9, 2) * 0.5**2
    assert min(sizes.values()) > disc and sizes[1.0] > sizes[1e-9]


def _categorical_rows(n, d):
    rng = np.random.default_rng(0)
    codes = pd.DataFrame({f"c{k}": rng.integers(0, k, n) for k in (3, 6, 12, 40)})
    y = sum(rng.normal(size=(40, d))[codes[name]] for name in codes) + 0.5 * rng.normal(size=(n, d))
    return codes.astype(str), y


@pytest.mark.parametrize(
    ("rows", "n", "d"), [(normal_rows, 300, 1), (normal_rows, 600, 16), (_categorical_rows, 800, 2)]
)
def test_it_does_not_lose_to_lightgbm_with_one_ellipsoid(rows, n, d):
    x, y = rows(n + 2000, d)
    x, train, validation, rest = pd.DataFrame(x), slice(n - n // 8), slice(n - n // 8, n), slice(n, None)
    model = quick(effort=1, calibration_size=0, target_transform="quantile").fit(
        x[train], y[train], eval_set=(x[validation], y[validation])
    )
    ours = model.conformalize(x[rest], y[rest]).volume(x[rest][:200], space="transformed") ** (1 / d)
    parts = [
        model.model_.preprocessor.rows(model.model_.align(x[p]), y[p], training=p is train)
        for p in (train, validation, rest)
    ]
    rival = Ellipsoid.fit(parts[0], parts[1], seed=0)
    assert ours.mean() < np.exp(rival.log_volume(np.quantile(rival.scores(parts[2]), 0.9)) / d)


def test_median_deviation_ignores_a_third_of_wild_rows():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (3000, 1))
    y = 2 * x[:, 0] + np.where(rng.random(3000) < 1 / 3, rng.uniform(2, 8, 3000), 0.3 * rng.normal(size=3000))
    model, grid = MedianAbsoluteDeviationRegressor(random_state=0).fit(x, y), np.linspace(-0.8, 0.8, 9)[:, None]
    assert np.abs(model.predict(grid) - 2 * grid[:, 0]).max() < 0.15
    assert model.predict_deviation(grid).mean() == pytest.approx(0.3 * 1.15, rel=0.2)
