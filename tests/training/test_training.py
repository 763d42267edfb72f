from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
import torch
from support import normal_rows, quick
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from superlevel.errors import InputError, SuperlevelWarning
from superlevel.frontiers.flows.network import pinball
from superlevel.frontiers.recipe import Margin, window_levels
from superlevel.support.devices import resolve_device
from superlevel.training import resume
from superlevel.training.loop import Trainer
from superlevel.training.step import Stepper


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


def trainer_on_meta(monkeypatch, d, **arguments):
    """The trainer of a small fit with a point mass, moved with its rows to the meta device."""
    built, run = [], Trainer.run
    monkeypatch.setattr(Trainer, "run", lambda self, *given, **named: built.append(self) or run(self, *given, **named))
    x, y = normal_rows(900, d)
    y[::3, 0] = 0
    weights = np.linspace(1, 2, 300) if d > 2 else None
    quick(effort=0.01, **arguments).fit(x[:300], y[:300], eval_set=(x[300:], y[300:]), sample_weight=weights)
    trainer = built[-1]
    for windowed in (False, True):
        rows = trainer._rows(windowed)
        rows.update({name: tensor.to("meta") for name, tensor in rows.items()})
    trainer.network.to("meta")
    trainer.stepper.reset_optimiser()
    return trainer


@pytest.mark.parametrize(
    ("d", "arguments"),
    [
        (2, {"preset": "paper", "frontier": "union"}),
        (8, {"preset": "paper"}),
        (2, {"frontier": "union"}),
        (1, {}),
        (3, {}),
    ],
    ids=str,
)
def test_a_block_of_steps_neither_copies_from_the_device_nor_waits_for_it(monkeypatch, d, arguments):
    # The meta device holds no values, so a read by the host would raise as well.
    trainer = trainer_on_meta(monkeypatch, d, **arguments)
    with HostTraffic() as traffic:
        for windowed in (False, True):
            assert trainer.steps(0, windowed).is_meta
    assert traffic.count == 0 and traffic.operations > 100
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
        return step(self, batch | {"y": batch["y"] * torch.nan} if next(calls) == 10 else batch, *rest)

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
