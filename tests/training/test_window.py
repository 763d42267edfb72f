"""The shrinking window on the default frontier, against closed forms and against the frontier that answers queries."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from support import normal_rows, quick

from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.mixture.volume import log_volumes
from superlevel.training import resume
from superlevel.training.loop import Trainer

TAU = 0.3


def corner_rows(n, seed=0):
    """Two exponentials, moved by a feature. The smallest region is a triangle in their corner."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (n, 1))
    return x, x * [2, -1] + rng.exponential(size=(n, 2))


def fit(x, y, **arguments):
    """Half of the rows validate, so that a small gain is seen."""
    half = len(x) // 2
    return quick(calibration_size=0, **arguments).fit(x[:half], y[:half], eval_set=(x[half:], y[half:]))


@pytest.fixture(scope="module")
def corner():
    # One component can't draw the corner, so the likelihood and the volume disagree most.
    return fit(*corner_rows(6000), tau=TAU, effort=0.5, n_components=1).conformalize(*corner_rows(20_000, seed=1))


@pytest.fixture(scope="module")
def unwindowed():
    return cache(lambda d, n_components: pickle.dumps(fit(*normal_rows(600, d), n_components=n_components)))


def test_the_window_shrinks_regions_by_about_the_gain_that_it_reports(corner):
    warm_up = pickle.loads(pickle.dumps(corner))
    warm_up.model_.frontier = replace(warm_up.model_.frontier, window_weights=None)
    warm_up.conformalize(*corner_rows(20_000, seed=1))
    x, y = corner_rows(5000, seed=2)
    gain = 1 - np.sqrt(corner.volume(x[:200]).mean() / warm_up.volume(x[:200]).mean())  # in volume^(1/d)
    assert gain > 0.1 and corner.window_gain_ == pytest.approx(gain, abs=0.04)
    assert corner.contains(x, y).mean() == pytest.approx(TAU, abs=0.025)
    assert list(corner.history_["phase"].unique()) == ["warm_up", "window"]


def test_a_saved_model_keeps_the_window(corner, tmp_path):
    x, _ = corner_rows(20)
    corner.save(tmp_path / "model")
    loaded = type(corner).load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict_region(x).bounds(), corner.predict_region(x).bounds())
    assert loaded.window_gain_ == corner.window_gain_


def test_the_window_gives_up_early_where_the_likelihood_has_the_best_region():
    x, y = np.zeros((8000, 1)), np.random.default_rng(0).normal(size=8000)
    model = fit(x, y, effort=1, n_components=1)
    assert model.window_gain_ == 0 and model.model_.frontier.window_weights is None
    assert (model.history_["phase"] == "window").sum() == 2


@pytest.mark.parametrize("kind", ["plain", "skewed, with a point mass"])
def test_training_and_queries_see_one_frontier(monkeypatch, kind):
    """The window's score orders points as the queries' does, and its volumes are theirs."""
    built, run = [], Trainer.run
    monkeypatch.setattr(Trainer, "run", lambda self, *given, **named: built.append(self) or run(self, *given, **named))
    x, y = normal_rows(2400)
    if kind != "plain":
        y = np.exp(y)
        y[::3, 0] = 0
    fit(x, y, tau=0.7, n_components=3)
    trainer = built[-1]
    network, rows, space = trainer.network.eval(), trainer._rows(windowed=True), trainer.network.judge.space
    weights = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    weights |= {name.replace("frontier.network", "average"): weights[name] for name in weights if "frontier." in name}
    fitted, inputs = network.fitted(weights), trainer.candidate.anchored.train_inputs
    queried = fitted.level_sets(RowInputs(inputs), space, 0.7).frontier
    with torch.no_grad():
        shape = network.describe(rows)
        scores = network.frontier.draw_scores(shape).numpy()
        center = queried.center
        errors = torch.tensor(fitted.frame.errors_of_points(inputs, center.z), dtype=torch.float32).mT
        peak = network.frontier.score(shape | {"on_mass": torch.tensor(center.on_mass[..., 0].T).float()}, errors)
        log_quantile = queried.log_quantile(0.7)
        level = peak[:, 0] - torch.tensor(queried.log_level(np.exp(log_quantile)), dtype=torch.float32)
        estimates = network.frontier.log_volume(shape, level).exp().numpy()
    assert fitted.window_weights is not None and (scores.min(1) > peak[:, 0].numpy() - 1).all()
    inside = (rows["probability"].numpy() * (scores <= level.numpy()[:, None])).sum(1)
    assert inside.mean() == pytest.approx(0.7, abs=0.02)
    exact = np.exp(log_volumes(queried, np.exp(log_quantile), np.zeros(len(inputs)), [space.measure], 1024))
    assert np.mean(estimates / exact.ravel()) == pytest.approx(1, abs=0.06)


def test_a_fit_that_is_interrupted_in_the_window_resumes_to_the_same_model(corner, tmp_path, monkeypatch):
    save, arguments = resume.Checkpoint.save_if_due, {"tau": TAU, "effort": 0.5, "n_components": 1}

    def interrupted(self, trainer):
        save(self, trainer)
        if trainer.progress.block == trainer.recipe.warm_up.blocks + 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(resume, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(resume.Checkpoint, "save_if_due", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit(*corner_rows(6000), checkpoint_dir=tmp_path, **arguments)
    resumed = fit(*corner_rows(6000), checkpoint_dir=tmp_path, **arguments)
    assert resumed.history_.equals(corner.history_) and resumed.window_gain_ == corner.window_gain_


def test_the_window_runs_when_torch_defaults_to_float64():
    torch.set_default_dtype(torch.float64)
    try:
        model = fit(*corner_rows(2000), tau=TAU, n_components=1)
    finally:
        torch.set_default_dtype(torch.float32)
    assert model.window_gain_ > 0


@pytest.mark.parametrize(("d", "n_components"), [(1, 3), (2, 1), (2, 3), (3, 3)])
@pytest.mark.parametrize("rescaling", [0.3, 5])
def test_volumes_and_bounds_follow_components_that_the_window_has_rescaled(unwindowed, d, n_components, rescaling):
    x, y = normal_rows(2000, d, seed=1)
    model = pickle.loads(unwindowed(d, n_components))
    frontier = model.model_.frontier
    start = frontier.weights["start"].copy()
    start[:, 1 + d : 1 + 2 * d] += np.log(rescaling)
    model.model_.frontier = replace(frontier, window_weights=frontier.weights | {"start": start})
    region = model.conformalize(x, y).predict_region(x[:1])[0]
    low, high = region.bounds().T
    points = np.random.default_rng(0).uniform(1.5 * low - high / 2, 1.5 * high - low / 2, (200_000, d))
    inside = region.contains(points)
    assert ((points[inside] >= low) & (points[inside] <= high)).all()
    assert region.volume() == pytest.approx(inside.mean() * np.prod(2 * (high - low)), rel=0.04)
