"""The default frontier's candidates, the race between them, and the rest of the winner's training."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from superlevel.anchors.recent import Recent
from superlevel.anchors.stage import Footing
from superlevel.frontiers.mixture_network import MixtureNetwork, MixtureSpec
from superlevel.frontiers.space import Space
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array
from superlevel.support.devices import resolve_device
from superlevel.support.randomness import seeded
from superlevel.training.following import followed_losses
from superlevel.training.loop import Trainer
from superlevel.training.mixture import Frame, MixtureLearner, TrainedMixture, Watched, first_mixture
from superlevel.training.presets import mixture_preset
from superlevel.training.settings import TrainingSettings

MEMBERS = 5
_RACE_BLOCKS = 3
_ROWS_TO_CATCH_UP = 3000
_CLEAR_LEAD = 0.08  # in the log of the errors' size
_RICHER_MARGIN = (
    0.02  # nats a target, for each step up in richness: the future is less like the past than the stopping rows
)


def member_of_each_row(rows: Rows, seed: int) -> Array:
    """Without stopping rows, the member that leaves each training row out."""
    return rows.dependence.fold_numbers(len(rows), MEMBERS, seed)


@dataclass
class Candidate:
    footing: Footing
    trained: TrainedMixture
    trainer: Trainer

    def with_weights(self, weights: dict[str, torch.Tensor]) -> TrainedMixture:
        arrays = {name: tensor.cpu().numpy() for name, tensor in weights.items()}
        return replace(self.trained, weights=arrays, history=self.trainer.progress.history)


def build_candidate(footing: Footing, train: Rows, stop: Rows, space: Space, settings: TrainingSettings) -> Candidate:
    assert footing.anchor is not None
    known = slice(min(train.dependence.first_predicted(len(train) + len(stop)), len(train) // 2), None)
    train, inputs, d = train.take(known), footing.train_inputs[known], train.y.shape[1]
    members = None if len(stop) else member_of_each_row(train, settings.seed)
    stop, stop_inputs = (stop, footing.stop_inputs) if len(stop) else (train, inputs)
    target_of_atom = np.eye(d)[space.atom_target]
    on_atom, stop_on_atom = (space.in_cells(rows.y.T).T for rows in (train, stop))
    frame = Frame.fit(footing.anchor, inputs, train.y_spread, on_atom @ target_of_atom == 0)
    errors = frame.errors(inputs, train.y_spread)[0]
    stop_errors, log_units = frame.errors(stop_inputs, stop.y_spread)
    left_out = np.ones((len(stop), 1)) if members is None else np.eye(MEMBERS)[members]
    trained_on = np.ones((len(train), 1)) if members is None else 1 - left_out
    if stop.importance is not None:
        left_out = left_out * stop.importance[:, None]

    shape = MixtureSpec(
        n_features=inputs.shape[1] - 2 * d,
        n_targets=d,
        n_pieces=1,
        atom_target=space.atom_target.tolist(),
        members=left_out.shape[1],
    )
    spec, recipe = mixture_preset(settings, shape, len(train), footing.is_rich)
    device = resolve_device(settings.device)

    def on_device(*arrays: Array) -> list[torch.Tensor]:
        return [torch.tensor(array, dtype=torch.float32, device=device) for array in arrays]

    start = first_mixture(errors, on_atom, space.atom_target, spec.n_pieces, settings.seed)
    with seeded(settings.seed):
        network = MixtureNetwork(spec, start).to(device)
    trained = TrainedMixture(spec=spec, weights={}, anchor=footing.anchor, frame=frame)
    watched = Watched(trained=trained, space=space, inputs=stop_inputs, z=stop.y, members=members)
    log_free_units = (log_units * (1 - stop_on_atom @ target_of_atom)).sum(1)
    trainer = Trainer(
        learner=MixtureLearner(network, recipe, settings.tau, watched),
        train=on_device(inputs[:, : spec.n_features], errors, on_atom, trained_on),
        stop=on_device(stop_inputs[:, : spec.n_features], stop_errors, stop_on_atom, left_out, log_free_units),
        seed=settings.seed,
        importance=None if train.importance is None else on_device(train.importance)[0],
    )
    return Candidate(footing, trained, trainer)


def best_candidate(
    footings: list[Footing], train: Rows, stop: Rows, space: Space, settings: TrainingSettings
) -> Candidate:
    """Each candidate trains a few blocks, and the one under which the stopping rows are likeliest goes on."""
    if not train.dependence.delay:
        footings = _worth_racing(footings, len(train))
    candidates = [build_candidate(footing, train, stop, space, settings) for footing in footings]
    if len(candidates) == 1 and not train.dependence.delay:
        return candidates[0]
    for candidate in candidates:
        candidate.trainer.run(until=_RACE_BLOCKS)
    if not train.dependence.delay:
        return min(candidates, key=lambda candidate: candidate.trainer.progress.best_criterion)
    # A network learns past regimes. Left untrained, it is the plainest anchor with one ellipsoid.
    plain = build_candidate(footings[0], train, stop, space, replace(settings, n_components=settings.n_components or 1))
    plain.trainer.skip()
    candidates.insert(0, plain)
    losses = [_followed_loss(one, train, stop, space) + _RICHER_MARGIN * i for i, one in enumerate(candidates)]
    return candidates[int(np.argmin(losses))]


def _worth_racing(footings: list[Footing], n_rows: int) -> list[Footing]:
    """With few rows, a network can't make up for an anchor whose errors are clearly larger."""
    if len(footings) == 1 or n_rows >= _ROWS_TO_CATCH_UP:
        return footings
    d = len(footings[0].anchor.weights)  # type: ignore[union-attr]
    plain, rich = (footing.train_inputs[:, -d:].mean() for footing in footings)  # their log-scales
    return footings[1:] if rich < plain - _CLEAR_LEAD else footings


def _followed_loss(candidate: Candidate, train: Rows, stop: Rows, space: Space) -> float:
    """On the stopping rows, with corrections that have followed the last training rows first."""
    assert train.straight is not None
    warm_up, footing = slice(-min(len(train) // 2, 300), None), candidate.footing
    law = candidate.with_weights(candidate.trainer.best).law(np.r_[footing.train_inputs[warm_up], footing.stop_inputs])
    recent = Recent.start(train.straight, law.n_targets, train.dependence.delay)
    return float(followed_losses(law, train.take(warm_up).followed_by(stop), space, recent)[-len(stop) :].mean())
