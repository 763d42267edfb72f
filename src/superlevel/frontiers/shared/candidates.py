"""The shared ellipsoid's candidates: with one scale for all targets, and with scales that differ along them."""

import math

import numpy as np
import torch
from scipy.linalg import solve_triangular
from scipy.stats import f as f_distribution

from superlevel.anchors.stage import AnchoredInputs
from superlevel.frontiers.recipe import BLOCKS, Margin, Phase, Recipe, batch_rows, warm_up_steps
from superlevel.frontiers.settings import TrainingSettings
from superlevel.frontiers.shared.covariance import shared_factor
from superlevel.frontiers.shared.fitted import FittedEllipsoid
from superlevel.frontiers.shared.trainable import SharedEllipsoid, TrainableEllipsoid, stored_parts
from superlevel.frontiers.space import Space
from superlevel.frontiers.trainable import Batch, Candidate, on_device
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array
from superlevel.support.devices import resolve_device
from superlevel.support.randomness import seeded

_FOLDS = 5
_MOST_COVARIANCE_ROWS = 20_000
_LARGEST_ERROR = 1e4  # in scales. A wilder row would overflow float32, and teaches no more
_PATTERNS = 4
_FEWEST_ROWS_FOR_PATTERNS = 300
_FEWEST_ROWS_FOR_A_WINDOW = 1500  # with fewer, the validation volume is noisier than what the window can gain
_BATCH_ROWS = 256  # a step costs rows times d squared
_PATTERNS_HANDICAP = 0.002  # nats a target: about the noise between two fits that are equally good
_RIVALS_HANDICAP = 0.01  # nats a target. A mixture gains more than an ellipsoid does after the trial's first blocks


def candidates(
    anchorings: list[AnchoredInputs], train: Rows, validation: Rows, space: Space, settings: TrainingSettings
) -> list[Candidate]:
    counts = [0, _PATTERNS] if len(train) >= _FEWEST_ROWS_FOR_PATTERNS and train.y.shape[1] > 1 else [0]
    return [one for anchored in anchorings for one in _built_on(anchored, train, validation, space, settings, counts)]


def rivals(
    anchorings: list[AnchoredInputs], train: Rows, validation: Rows, space: Space, settings: TrainingSettings
) -> list[Candidate]:
    """Those that are tried beside another kind's: on the anchor with the smallest errors.

    An ellipsoid has no point masses and needs validation rows. A series already tries an untrained ellipsoid.
    """
    if len(space.mass_target) or not len(validation) or train.dependence.in_time:
        return []
    d = train.y.shape[1]
    anchored = min(anchorings, key=lambda one: one.train_inputs[:, -d:].mean())
    found = candidates([anchored], train, validation, space, settings)
    for one in found:
        one.handicap += _RIVALS_HANDICAP
    return found


def _built_on(
    anchored: AnchoredInputs,
    train: Rows,
    validation: Rows,
    space: Space,
    settings: TrainingSettings,
    pattern_counts: list[int],
) -> list[Candidate]:
    anchor, d = anchored.anchor, train.y.shape[1]
    assert anchor is not None
    first = min(train.dependence.first_predicted(len(train) + len(validation)), len(train) // 2)
    rows = train.followed_by(validation).take(slice(first, None))
    inputs = np.r_[anchored.train_inputs, anchored.validation_inputs][first:]
    features, location, log_scale = np.split(inputs, [-2 * d, -d], axis=1)
    errors = np.clip((rows.y_dequantized - location) / np.exp(log_scale), -_LARGEST_ERROR, _LARGEST_ERROR)
    factor, errors, distances = _covariance(errors, rows, settings.seed)
    dof, size = _student_fit(distances, d)
    factor, device, n_train = size * factor, resolve_device(settings.device), len(train) - first
    training_rows = on_device(
        device, x=features[:n_train], y=errors[:n_train], importance=rows.take(slice(n_train)).importance
    )
    validation_rows: Batch = on_device(
        device,
        x=features[n_train:],
        y=errors[n_train:],
        log_unit=log_scale[n_train:].mean(1),
        log_own_unit=space.log_stretch(location[n_train:].T.astype(float)).mean(0),
        counts=np.ones(len(validation)) if validation.importance is None else validation.importance,
    )

    def fitted(weights: dict[str, Array]) -> FittedEllipsoid:
        return FittedEllipsoid(anchor, factor, *stored_parts(weights))

    def candidate(n_patterns: int) -> Candidate:
        with seeded(settings.seed):
            network = TrainableEllipsoid(SharedEllipsoid(features.shape[1], factor, dof, n_patterns))
        return Candidate(
            anchored=anchored,
            network=network.to(device, torch.float32),
            recipe=_recipe(settings, n_train, d, n_patterns),
            train=training_rows,
            validation=validation_rows,
            fitted=fitted,
            handicap=_PATTERNS_HANDICAP * bool(n_patterns),
        )

    return [candidate(count) for count in pattern_counts]


def _covariance(errors: Array, rows: Rows, seed: int) -> tuple[Array, Array, Array]:
    """The shared factor, the errors lengthened to what new rows' will be under it, and their squared distances."""
    used = slice(-_MOST_COVARIANCE_ROWS, None)
    n_used = len(errors[used])
    factor, held_out = shared_factor(errors[used], rows.dependence.take(used).folds(n_used, _FOLDS, seed))
    fitted = np.square(solve_triangular(factor, errors[used].T, lower=True)).sum(0)
    errors = errors.copy()
    errors[used] *= np.sqrt((held_out + 1e-12) / (fitted + 1e-12))[:, None]
    return factor, errors, held_out


def _student_fit(distances: Array, d: int) -> tuple[float, float]:
    """The likeliest degrees of freedom, and the factor on the scale that then gives the right median distance."""
    dofs, distances = np.geomspace(3, 1000, 16), np.maximum(distances, 1e-12)
    variances = np.median(distances) / (d * f_distribution.median(d, dofs))
    best = f_distribution.logpdf(distances[:, None], d, dofs, scale=d * variances).sum(0).argmax()
    return float(dofs[best]), math.sqrt(variances[best])


def _recipe(settings: TrainingSettings, n_rows: int, n_targets: int, n_patterns: int) -> Recipe:
    """With one scale for all targets the ellipsoid's shape is fixed, so the window has nothing to train."""
    steps = math.ceil(warm_up_steps(n_rows, rich_anchor=True, least=200) * settings.effort / BLOCKS)
    batch = batch_rows(settings.device, n_rows, _BATCH_ROWS)
    has_window = n_patterns and settings.has_window and n_rows >= _FEWEST_ROWS_FOR_A_WINDOW
    margin = Margin(start=0.3, end=0.1, steepness=2 / steps, midpoint=steps)
    return Recipe(
        objective="log_volume",
        warm_up=Phase(blocks=BLOCKS, block_steps=steps, batch_size=batch, patience=3),
        window=Phase(
            blocks=BLOCKS // 2 if has_window else 0,
            block_steps=steps,
            batch_size=2 * batch,
            rate_factor=0.1,
            patience=2,
        ),
        lower=margin,
        upper=margin,
        rate=0.008,
        weight_decay=0.01,
        student_warm_up=True,
        decays=True,
        # As for any lasso, it falls with the root of the number of values that bear on the scale.
        sparsity=0.3 / math.sqrt(n_rows * n_targets),
    )
