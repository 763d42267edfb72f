"""The default frontier's candidates: one for each anchor that is worth a trial."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from superlevel.anchors.stage import AnchoredInputs
from superlevel.frontiers.inputs import MEMBERS, RowInputs, member_of_each_row
from superlevel.frontiers.mixture.draws import window_draws
from superlevel.frontiers.mixture.fitted import FittedMixture
from superlevel.frontiers.mixture.frame import Frame
from superlevel.frontiers.mixture.judge import Judge
from superlevel.frontiers.mixture.network import MixtureNetwork
from superlevel.frontiers.mixture.preset import mixture_preset
from superlevel.frontiers.mixture.spec import MixtureSpec
from superlevel.frontiers.mixture.start import first_mixture
from superlevel.frontiers.mixture.trainable import TrainableMixture
from superlevel.frontiers.settings import TrainingSettings
from superlevel.frontiers.space import Space
from superlevel.frontiers.trainable import Candidate, on_device
from superlevel.preprocessing.rows import Rows
from superlevel.support.devices import resolve_device
from superlevel.support.randomness import seeded

_ROWS_TO_CATCH_UP = 3000  # with so many, a network may learn what a rich anchor knows
_CLEAR_LEAD = 0.08  # in the log of the errors' size


def candidates(
    anchorings: list[AnchoredInputs], train: Rows, validation: Rows, space: Space, settings: TrainingSettings
) -> list[Candidate]:
    if not train.dependence.in_time:
        return [_candidate(one, train, validation, space, settings) for one in _worth_a_trial(anchorings, train)]
    # A network learns past regimes. Left untrained, it is the plainest anchor with one ellipsoid.
    one_ellipsoid = replace(settings, n_components=settings.n_components or 1)
    plain = _candidate(anchorings[0], train, validation, space, one_ellipsoid)
    plain.recipe.warm_up.blocks = plain.recipe.window.blocks = 0
    return [plain, *(_candidate(one, train, validation, space, settings) for one in anchorings)]


def _worth_a_trial(anchorings: list[AnchoredInputs], train: Rows) -> list[AnchoredInputs]:
    """With few rows, a network can't make up for an anchor whose errors are clearly larger."""
    if len(anchorings) == 1 or len(train) >= _ROWS_TO_CATCH_UP:
        return anchorings
    plain, rich = (anchored.train_inputs[:, -train.y.shape[1] :].mean() for anchored in anchorings)  # log-scales
    return anchorings[1:] if rich < plain - _CLEAR_LEAD else anchorings


def _candidate(
    anchored: AnchoredInputs, train: Rows, validation: Rows, space: Space, settings: TrainingSettings
) -> Candidate:
    anchor = anchored.anchor
    assert anchor is not None
    known = slice(min(train.dependence.first_predicted(len(train) + len(validation)), len(train) // 2), None)
    train, inputs, d = train.take(known), anchored.train_inputs[known], train.y.shape[1]
    members = None if len(validation) else member_of_each_row(train, settings.seed)
    validation, validation_inputs = (validation, anchored.validation_inputs) if len(validation) else (train, inputs)
    target_of_mass = np.eye(d)[space.mass_target]
    on_mass, validation_on_mass = (space.in_cells(rows.y.T).T for rows in (train, validation))
    frame = Frame.fit(anchor, inputs, train.y_dequantized, on_mass @ target_of_mass == 0)
    errors = frame.errors(inputs, train.y_dequantized)[0]
    validation_errors, log_units = frame.errors(validation_inputs, validation.y_dequantized)
    left_out = np.ones((len(validation), 1)) if members is None else np.eye(MEMBERS)[members]
    trained_on = np.ones((len(train), 1)) if members is None else 1 - left_out
    if validation.importance is not None:
        left_out = left_out * validation.importance[:, None]

    shape = MixtureSpec(
        n_features=inputs.shape[1] - 2 * d,
        n_targets=d,
        n_components=1,
        mass_target=space.mass_target.tolist(),
        members=left_out.shape[1],
    )
    spec, recipe = mixture_preset(settings, shape, len(train), len(validation) * (members is None), anchored.is_rich)
    device = resolve_device(settings.device)
    start = first_mixture(errors, on_mass, space.mass_target, spec.n_components, settings.seed)

    untrained = FittedMixture(spec, {}, anchor, frame)
    judge = Judge(RowInputs(validation_inputs, members), validation.y_dequantized, validation.importance, space)
    draws = partial(window_draws, inputs=inputs, space=space, tau=settings.tau, seed=settings.seed)
    with seeded(settings.seed):
        network = TrainableMixture(MixtureNetwork(spec, start), untrained, judge, draws).to(device, torch.float32)
    features = slice(spec.n_features)
    return Candidate(
        anchored=anchored,
        network=network,
        recipe=recipe,
        train=on_device(
            device, x=inputs[:, features], y=errors, on_mass=on_mass, counts=trained_on, importance=train.importance
        ),
        validation=on_device(
            device,
            x=validation_inputs[:, features],
            y=validation_errors,
            on_mass=validation_on_mass,
            counts=left_out,
            log_units=(log_units * (1 - validation_on_mass @ target_of_mass)).sum(1),
        ),
        fitted=network.fitted,
    )
