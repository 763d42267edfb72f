"""Model selection: each candidate trains a few blocks, and the one with the likeliest validation rows goes on."""

import math

import numpy as np

from superlevel.anchors.recent import Recent
from superlevel.frontiers.following import off_masses
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.space import Space
from superlevel.preprocessing.rows import Rows
from superlevel.training.loop import Trainer

_TRIAL_BLOCKS = 3  # of ten. The winner keeps them, so only the losers' are lost
_SETTLING_ROWS = 300  # a series' corrections follow so many training rows before the validation rows
_RICHER_MARGIN = 0.02  # nats a target for each step in richness: the future is less like the past than these rows


def best_trainer(trainers: list[Trainer], train: Rows, validation: Rows, space: Space) -> Trainer:
    """`trainers` go from the plainest candidate to the richest."""
    if len(trainers) == 1:
        return trainers[0]
    for trainer in trainers:
        trainer.run(until=_TRIAL_BLOCKS)
    if train.dependence.in_time:
        losses = [_followed_loss(one, train, validation, space) + _RICHER_MARGIN * i for i, one in enumerate(trainers)]
    else:
        losses = [_least_loss(trainer) + trainer.candidate.handicap for trainer in trainers]
    return trainers[int(np.argmin(np.nan_to_num(losses, nan=np.inf)))]


def _least_loss(trainer: Trainer) -> float:
    return min((line["validation_likelihood_loss"] for line in trainer.progress.history), default=math.inf)


def _followed_loss(trainer: Trainer, train: Rows, validation: Rows, space: Space) -> float:
    """A series is judged as it will be used: with the corrections that follow its recent errors."""
    assert train.standardised is not None
    last, anchored = slice(-min(len(train) // 2, _SETTLING_ROWS), None), trainer.candidate.anchored
    inputs = RowInputs(np.r_[anchored.train_inputs[last], anchored.validation_inputs])
    frontier = trainer.fitted()
    distribution = frontier.distribution(inputs, space, trainer.stepper.tau)
    recent = Recent.start(train.standardised, frontier.n_followed, train.dependence.delay)
    rows = train.take(last).followed_by(validation)
    assert rows.standardised is not None
    _, shift, stretch = recent.after(
        frontier.expected_errors(distribution, rows.standardised), off_masses(rows.y, space)
    )
    log_densities = distribution.moved(shift, stretch).log_density(space.points(rows.y_dequantized[:, None]))
    return -float(log_densities[-len(validation) :].mean(dtype=float)) / frontier.n_targets
