import numpy as np
import pytest
import torch
from support import normal_rows, quick

from superlevel.errors import InputError, SuperlevelWarning
from superlevel.support.devices import resolve_device
from superlevel.training import resume
from superlevel.training.loop import Trainer
from superlevel.training.muon import orthogonalise
from superlevel.training.network import SLSNetwork, pinball
from superlevel.training.presets import paper_preset, tuned_preset
from superlevel.training.settings import TrainingSettings
from superlevel.training.step import Stepper
from superlevel.training.window import Margin, window_levels


@pytest.mark.parametrize("windowed", [False, True])
@pytest.mark.parametrize(
    ("preset", "d", "pieces"), [("paper", 2, 1), ("paper", 8, 1), ("paper", 2, 3), ("tuned", 2, 4)]
)
def test_a_step_never_reads_from_the_device(preset, d, pieces, windowed):
    # The meta device holds no values, so any read by the host raises.
    settings = TrainingSettings(preset=preset, frontier="union", n_components=pieces)
    spec, recipe = paper_preset(settings, 500, d) if preset == "paper" else tuned_preset(settings, 500, pieces, True)
    network = SLSNetwork(spec, 3 + 2 * d, d, torch.eye(d) if preset == "tuned" else None).to("meta")
    x, y = torch.empty(16, 3 + 2 * d, device="meta"), torch.empty(16, d, device="meta")
    assert Stepper(network, recipe, 0.9).step(x, y, 0, windowed).device.type == "meta"
    learning = [weight for name, weight in network.named_parameters() if windowed or "weight_network" not in name]
    assert all(weight.grad.device.type == "meta" for weight in learning)


@pytest.mark.parametrize(("cuda", "mps", "chosen"), [(True, True, "cuda"), (False, True, "mps"), (False, False, "cpu")])
def test_auto_takes_the_best_device(monkeypatch, cuda, mps, chosen):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert resolve_device("auto").type == chosen


@pytest.mark.parametrize("tau", [0.01, 0.5, 0.99])
def test_the_window_shrinks_around_tau_inside_the_unit_interval(tau):
    margins = Margin(0.5, 0.03, 1e-3, 100), Margin(0.2, 0.03, 1e-2, 100)
    low, _, high = np.transpose([window_levels(tau, *margins, step) for step in range(0, 20_000, 100)])
    assert ((low > 0) & (low < tau) & (tau < high) & (high < 1)).all()
    assert (np.diff(high - low) <= 1e-12).all() and high[-1] - low[-1] < 0.0601


def test_pinball_matches_scikit_learn():
    from sklearn.metrics import mean_pinball_loss

    predicted, observed, levels = torch.randn(50, 3), torch.randn(50), (0.2, 0.5, 0.9)
    expected = sum(mean_pinball_loss(observed, predicted[:, i], alpha=level) for i, level in enumerate(levels))
    assert pinball(predicted, observed, levels).item() == pytest.approx(expected, rel=1e-5)


def test_muon_evens_out_singular_values():
    singular = torch.linalg.svdvals(orthogonalise(torch.randn(64, 16, generator=torch.Generator().manual_seed(0))))
    assert singular.min() > 0.6 and singular.max() < 1.3


@pytest.mark.parametrize("preset", ["tuned", "paper"])
def test_one_seed_gives_one_result(preset):
    x, y = normal_rows(200)
    state = torch.get_rng_state()
    first, again, other = (quick(preset=preset, effort=0.05, random_state=s).fit(x, y).volume(x) for s in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(
    "objective", ["volume", "log_volume", "quantile", "likelihood", lambda t, x: (t + 1e-6).sqrt()]
)
def test_every_objective_finds_the_normal_disc(objective):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (6000, 1))
    y = x + rng.normal(size=(6000, 2))
    model = quick(tau=0.5, objective=objective, frontier="ellipsoid", target_transform="standard", refiner="network")
    model.set_params(calibration_size=4000, effort=0.5).fit(x, y)
    assert model.volume(x[:200]).mean() == pytest.approx(2 * np.pi * np.log(2), rel=0.1)


def test_an_objective_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match="one value for each row"):
        quick(objective=lambda t, x: t.mean()).fit(*normal_rows(100))


def test_divergence_goes_back_to_the_last_good_checkpoint(monkeypatch):
    step, calls = Stepper.step, iter(range(10**6))

    def poisoned(self, x, y, *rest):
        return step(self, x, y * torch.nan if next(calls) == 10 else y, *rest)

    monkeypatch.setattr(Stepper, "step", poisoned)
    x, y = normal_rows(300)
    with pytest.warns(SuperlevelWarning, match="diverged.*last good checkpoint"):
        model = quick(preset="paper", effort=0.05).fit(x, y)
    assert np.isfinite(model.volume(x)).all()


@pytest.mark.parametrize("preset", ["tuned", "paper"])
def test_an_interrupted_fit_resumes_to_the_same_model(tmp_path, monkeypatch, preset):
    x, y = normal_rows(200)
    arguments, block, trained = {"preset": preset, "effort": 0.04}, Trainer._block, []
    whole = quick(**arguments).fit(x, y)

    def interrupted(self, number, windowed):
        if windowed and number == 2 and not trained:
            trained.append("stopped")
            raise KeyboardInterrupt
        if trained and self.recipe.window.blocks:
            trained.append((windowed, number))
        block(self, number, windowed)

    monkeypatch.setattr(resume, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(Trainer, "_block", interrupted)
    with pytest.raises(KeyboardInterrupt):
        quick(checkpoint_dir=tmp_path, **arguments).fit(x, y)
    resumed = quick(checkpoint_dir=tmp_path, **arguments).fit(x, y)
    assert trained[1] == (True, 2)
    assert np.array_equal(resumed.volume(x), whole.volume(x))
    assert not list(tmp_path.iterdir())
