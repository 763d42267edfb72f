from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
import torch
from support import normal_rows, quick
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from superlevel.errors import InputError, SuperlevelWarning
from superlevel.frontiers.mixture_network import MixtureNetwork, MixtureSpec
from superlevel.support.devices import resolve_device
from superlevel.training import resume
from superlevel.training.loop import Trainer
from superlevel.training.mixture import MixtureLearner
from superlevel.training.network import SLSNetwork, pinball
from superlevel.training.presets import mixture_preset, paper_preset, tuned_preset
from superlevel.training.settings import TrainingSettings
from superlevel.training.step import Stepper
from superlevel.training.window import Margin, window_levels


class HostTraffic(TorchDispatchMode):
    """Counts the operations that copy between the host and the device, or that wait for the device."""

    def __init__(self):
        super().__init__()
        self.count = self.operations = 0

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **(options or {}))
        tensors = [one for one in tree_leaves((arguments, options, result)) if isinstance(one, torch.Tensor)]
        crosses = len({one.device.type for one in tensors if one.ndim}) > 1
        waits = any(name in str(function) for name in ("_local_scalar_dense", "nonzero", "_check_errors"))
        self.count += crosses or (waits and any(one.is_meta for one in tensors))
        self.operations += 1
        return result


def learner_on_meta(kind, d):
    """With the widths of the tensors that it trains on."""
    if kind == "mixture":
        shape = MixtureSpec(n_features=3, n_targets=d, n_pieces=1, atom_target=[0], members=5)
        spec, recipe = mixture_preset(TrainingSettings(effort=0.1), shape, 500, True)
        network = MixtureNetwork(spec, torch.zeros(spec.n_pieces, sum(spec.sizes)))
        return MixtureLearner(network.to("meta"), recipe, 0.9), [3, d, 1, 5]
    settings = TrainingSettings(preset=kind, frontier="union", n_components=3 if d == 2 else 1, effort=0.1)
    spec, recipe = paper_preset(settings, 200, d) if kind == "paper" else tuned_preset(settings, 500, 3, True)
    network = SLSNetwork(spec, 3 + 2 * d, d, torch.eye(d) if kind == "tuned" else None)
    return Stepper(network.to("meta"), recipe, 0.9), [3 + 2 * d, d]


@pytest.mark.parametrize(("kind", "d"), [("paper", 2), ("paper", 8), ("tuned", 2), ("mixture", 1), ("mixture", 3)])
def test_a_block_of_steps_neither_copies_from_the_device_nor_waits_for_it(kind, d):
    # The meta device holds no values, so a read by the host would raise as well.
    learner, widths = learner_on_meta(kind, d)
    rows = [torch.empty(64, width, device="meta") for width in widths]
    trainer = Trainer(learner, rows, rows, seed=0, importance=torch.empty(64, device="meta") if d > 2 else None)
    with HostTraffic() as traffic:
        for windowed in [False] + [True] * (kind != "mixture"):
            assert trainer.steps(0, windowed).is_meta
    assert traffic.count == 0 and traffic.operations > 100
    assert all(weight.grad.is_meta for name, weight in learner.network.named_parameters() if "weight_n" not in name)
    with HostTraffic() as traffic:
        torch.ones(3).to("meta")
    assert traffic.count == 1


@pytest.mark.parametrize(("cuda", "mps", "chosen"), [(True, True, "cuda"), (False, True, "cpu"), (False, False, "cpu")])
def test_auto_takes_cuda_or_the_cpu(monkeypatch, cuda, mps, chosen):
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

    def poisoned(self, batch, *rest):
        return step(self, [batch[0], batch[1] * torch.nan] if next(calls) == 10 else batch, *rest)

    monkeypatch.setattr(Stepper, "step", poisoned)
    x, y = normal_rows(300)
    with pytest.warns(SuperlevelWarning, match="diverged.*last good checkpoint"):
        model = quick(preset="paper", effort=0.05).fit(x, y)
    assert np.isfinite(model.volume(x)).all()


@pytest.mark.parametrize("arguments", [{}, {"frontier": "flow"}, {"preset": "paper"}], ids=str)
def test_an_interrupted_fit_resumes_to_the_same_model(tmp_path, monkeypatch, arguments):
    x, y = normal_rows(200)
    arguments, save, resumed_at = arguments | {"effort": 0.04}, resume.Checkpoint.save_if_due, []
    whole = quick(**arguments).fit(x, y)

    def interrupted(self, trainer):
        save(self, trainer)
        raise KeyboardInterrupt(trainer.progress.block)

    monkeypatch.setattr(resume, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(resume.Checkpoint, "save_if_due", interrupted)
    with pytest.raises(KeyboardInterrupt) as stopped:
        quick(checkpoint_dir=tmp_path, **arguments).fit(x, y)
    monkeypatch.setattr(
        resume.Checkpoint, "save_if_due", lambda self, trainer: resumed_at.append(trainer.progress.block)
    )
    assert len(list(tmp_path.iterdir())) == 1
    resumed = quick(checkpoint_dir=tmp_path, **arguments).fit(x, y)
    assert min(resumed_at, default=np.inf) > stopped.value.args[0]
    assert np.array_equal(resumed.volume(x), whole.volume(x))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("arguments", [{}, {"frontier": "flow", "effort": 0.05}], ids=str)
def test_threads_and_modes_without_gradients_change_nothing(arguments):
    x, y = normal_rows(150)

    def answer(mode):
        with mode():
            return quick(**arguments).fit(x, y).predict_region(x[:3]).bounds()

    alone = answer(nullcontext)
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(answer, [nullcontext, torch.no_grad, torch.inference_mode]):
            np.testing.assert_array_equal(found, alone)
