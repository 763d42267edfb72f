import numpy as np
import pytest
import torch
from scipy.stats import chi2, norm

from superlevel.calibration import ranks
from superlevel.experiments.baselines.boosted import BonferroniBox, Ellipsoid
from superlevel.experiments.baselines.density_scores import DENSITY_METHODS, score_rows
from superlevel.experiments.baselines.mqf2 import MQF2, fit_mqf2
from superlevel.experiments.baselines.plain import box_ends, ridge_log_volume
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.rows import Rows


def bent_density(d):
    torch.manual_seed(0)
    model = MQF2(2, d).requires_grad_(False)
    model.first *= 3
    return model, model.context(torch.randn(1, 2))


def test_the_density_integrates_to_one():
    model, context = bent_density(2)
    samples = model.from_latent(context, 1.5 * torch.randn(1, 2000, 2))[0]
    low, high = samples.amin(0), samples.amax(0)
    points = low + (high - low) * torch.quasirandom.SobolEngine(2).draw(2**17)
    assert (model.log_density(context, points[None]).exp().mean() * (high - low).prod()).item() == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize("d", [1, 2, 8])
def test_sampling_inverts_the_map_and_its_determinant_is_autograds(d):
    model, context = bent_density(d)
    z = torch.randn(1, 300, d)
    y = model.from_latent(context, z)
    back, log_determinant = model.to_latent(context, y)
    torch.testing.assert_close(back, z, atol=0.01, rtol=0)
    jacobian = torch.autograd.functional.jacobian(lambda p: model.to_latent(context, p.view(1, 1, d))[0], y[0, 0])
    assert jacobian.view(d, d).logdet().item() == pytest.approx(log_determinant[0, 0].item(), abs=1e-3)


@pytest.fixture(scope="module")
def parts():
    """Train, stop, calibration and test rows, with standard normal noise."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (7000, 1)).astype(np.float32)
    y = x + rng.normal(size=(7000, 2))
    return [Rows(x[rows], y[rows], y[rows]) for rows in np.split(np.arange(7000), [3000, 3500, 5500])]


def test_the_five_scores_cover_and_their_volumes_are_the_known_ones(parts):
    train, validation, calibration, test = parts
    model, disc = fit_mqf2(train.x, train.y, validation.x, validation.y, 0, effort=0.3), np.pi * chi2.ppf(0.8, 2)
    scores = score_rows(model, calibration.x, calibration.y, [0.8], 0)[0]
    thresholds = {key: ranks.threshold(np.sort(values), 0.8) for key, values in scores.items()}
    scores = score_rows(model, test.x, test.y, [0.8], 1)[0]
    volumes = score_rows(model, test.x[:200], test.y[:200], [0.8], 2, thresholds)[1]
    for method in DENSITY_METHODS:
        assert (scores[method, 0.8] <= thresholds[method, 0.8]).mean() == pytest.approx(0.8, abs=0.04)
        assert 0.92 < volumes[method, 0.8].mean() / disc < (1.4 if "PCP" in method else 1.1)


def test_the_ellipsoid_is_the_known_disc(parts):
    ellipsoid = Ellipsoid.fit(*parts[:2], seed=0)
    threshold = ranks.threshold(np.sort(ellipsoid.scores(parts[2])), 0.8)
    assert np.exp(ellipsoid.log_volume(threshold)) == pytest.approx(np.pi * chi2.ppf(0.8, 2), rel=0.08)


def test_the_boxes_have_the_known_widths(parts):
    bonferroni = BonferroniBox(*parts[:3], 0.6, seed=0).bounds(parts[3].x)
    joint = box_ends(parts[0].x, parts[0].y, parts[3].x, parts[3].y, 0.6, 0.6)
    assert np.diff(bonferroni).mean() == pytest.approx(2 * norm.ppf(0.9), rel=0.05)
    assert np.diff(joint, axis=0).mean() == pytest.approx(2 * norm.ppf(0.5 + 0.6**0.5 / 2), rel=0.05)


def test_ridge_has_the_known_disc():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(6000, 3))
    y = x[:, :2] + rng.normal(size=(6000, 2))
    found = ridge_log_volume(x[:2000], y[:2000], x[2000:], y[2000:], Dependence(), 0.8)
    assert np.exp(found) == pytest.approx(np.pi * chi2.ppf(0.8, 2), rel=0.05)
