"""The two recipes: the paper's, and the tuned one, which sizes itself from the data's shape."""

import math
from dataclasses import replace

import numpy as np

from superlevel.frontiers.mixture_network import MixtureSpec
from superlevel.frontiers.spec import FrontierSpec
from superlevel.support.devices import means_cuda
from superlevel.training.recipe import Phase, Recipe
from superlevel.training.settings import TrainingSettings
from superlevel.training.window import Margin

_MANY_TARGETS = 5
_BLOCKS = 10
_FEW_ROWS = 1500
_ROWS_FOR_DEPTH = 5000  # a third layer draws sharp, moving edges better, and overfits with fewer rows
_ROWS_WITHOUT_DROPOUT = 2000
_DROPOUT = 0.15
_ROWS_A_STEP = 25
_MOST_STEPS = 1200  # more gain under 1% at any size tried
_BATCH_ROWS = 512
_MEMBERS_BATCH_ROWS = 128  # five members then cost about what one network does
_GPU_BATCH_ROWS = 4096  # there a step costs its kernel launches, so more rows are free
_PIECES_A_ROOT_ROW = 0.15
_MOST_PIECES = 6
_MOST_PIECES_FOR_CURVES = 12  # a ring needs about so many. Queries cost in proportion
_SPARSITY = 0.6  # over the root of the rows, as for any lasso


def paper_preset(settings: TrainingSettings, n_rows: int, n_targets: int) -> tuple[FrontierSpec, Recipe]:
    """The authors' settings. They doubled the epochs on their two sets with many targets."""
    many = n_targets >= _MANY_TARGETS
    epochs = Phase(
        blocks=math.ceil(settings.effort * (500 if many else 250)), block_steps=math.ceil(n_rows / 100), batch_size=100
    )
    spec = FrontierSpec(
        network="custom" if settings.custom else "paper",
        n_pieces=settings.n_components or (4 if settings.frontier == "union" else 1),
        form="low_rank" if many and settings.form == "full" else settings.form,
        unit_determinant=settings.unit_determinant,
        dropout=0.1,
        flow_layers=3 if settings.bends else 0,
        frozen_weight_steps=epochs.steps // 5,
    )
    objective = ("log_volume" if many else "volume") if settings.objective == "auto" else settings.objective
    recipe = Recipe(
        objective=objective,
        warm_up=epochs,
        window=epochs,
        lower=Margin(start=0.5, end=0.03, steepness=1e-3, midpoint=100),
        upper=Margin(start=0.2, end=0.03, steepness=1e-2, midpoint=100),
        rate=5e-4,
        weight_decay=1e-4,
    )
    return spec, recipe


def piece_count(settings: TrainingSettings, n_rows: int, n_targets: int) -> int:
    """With many rows, a union's spare pieces fade by themselves."""
    several = int(np.clip(n_rows // 2000, 4, 12 if 1 < n_targets < _MANY_TARGETS else 6))
    return settings.n_components or (several if settings.frontier == "union" else 1)


def mixture_preset(
    settings: TrainingSettings, shape: MixtureSpec, n_rows: int, anchored: bool
) -> tuple[MixtureSpec, Recipe]:
    """`shape` gives the numbers of features, targets, atoms and members. Its other fields follow from the rows."""
    few = n_rows < _FEW_ROWS
    most_pieces = _MOST_PIECES_FOR_CURVES if 1 < shape.n_targets < 4 else _MOST_PIECES
    pieces = int(np.clip(round(_PIECES_A_ROOT_ROW * math.sqrt(n_rows)), 1, most_pieces))
    spec = replace(
        shape,
        n_pieces=settings.n_components or pieces,
        width=32 if few else 48,
        depth=3 if n_rows >= _ROWS_FOR_DEPTH else 2,
        dropout=_DROPOUT if anchored or n_rows < _ROWS_WITHOUT_DROPOUT else 0.0,
    )
    steps = _warm_up_steps(n_rows, anchored, least=150 if few else 250) * settings.effort
    batch = _batch_rows(settings, n_rows, most=_BATCH_ROWS if shape.members == 1 else _MEMBERS_BATCH_ROWS)
    no_window = Margin(start=0, end=0, steepness=1, midpoint=0)
    recipe = Recipe(
        objective="likelihood",
        warm_up=Phase(blocks=_BLOCKS, block_steps=math.ceil(steps / _BLOCKS), batch_size=batch),
        window=Phase(blocks=0, block_steps=0, batch_size=batch),
        lower=no_window,
        upper=no_window,
        rate=0.016 if n_rows > 1000 else 0.008,
        weight_decay=0.01,
        sparsity=_SPARSITY / math.sqrt(n_rows),
        student_warm_up=True,
        decays=True,
        patience=3,
    )
    return spec, recipe


def _warm_up_steps(n_rows: int, anchored: bool, least: int) -> float:
    """A network that is not `anchored` on a rich anchor must learn the centre by itself, so it gets twice as many."""
    return float(np.clip(n_rows / _ROWS_A_STEP * (1 if anchored else 2), least, _MOST_STEPS))


def _batch_rows(settings: TrainingSettings, n_rows: int, most: int) -> int:
    return int(np.clip(n_rows // 2, 16, _GPU_BATCH_ROWS if means_cuda(settings.device) else most))


def tuned_preset(settings: TrainingSettings, n_rows: int, n_pieces: int, anchored: bool) -> tuple[FrontierSpec, Recipe]:
    """For bent ellipsoids, or a class of the user's own."""
    bends = settings.bends and settings.frontier != "auto"
    spec = FrontierSpec(
        network="custom" if settings.custom else "trunk",
        n_pieces=n_pieces,
        form=settings.form,
        unit_determinant=settings.unit_determinant,
        width=32 if n_rows < 1000 else 64,
        depth=3,
        dropout=_DROPOUT if anchored or n_rows < _ROWS_WITHOUT_DROPOUT else 0.0,
        flow_layers=bends * (4 if n_pieces == 1 else 2),
        flow_width=32 if n_pieces == 1 else 16,
        flow_depth=2 if n_pieces == 1 else 1,
    )
    steps = _warm_up_steps(n_rows, anchored, least=300 if n_rows > 1000 else 150)
    steps *= settings.effort * (3 if settings.custom else 1)
    batch = _batch_rows(settings, n_rows, most=_BATCH_ROWS)
    warm_up = Phase(blocks=_BLOCKS, block_steps=math.ceil(steps / _BLOCKS), batch_size=batch)
    window_steps = math.ceil(steps * (0.4 if anchored else 0.8) / _BLOCKS)
    window = Phase(
        blocks=0 if "window" in settings.without else _BLOCKS,
        block_steps=window_steps,
        batch_size=2 * batch,
        rate_factor=0.4,
    )
    # The window ends as narrow as the rows allow: it must hold enough of them to give a gradient.
    span = _BLOCKS * window_steps
    margin = Margin(
        start=0.3, end=float(np.clip(7 / math.sqrt(n_rows), 0.05, 0.2)), steepness=10 / span, midpoint=span / 5
    )
    recipe = Recipe(
        objective="log_volume" if settings.objective == "auto" else settings.objective,
        warm_up=warm_up,
        window=window,
        lower=margin,
        upper=margin,
        rate=0.008 if n_rows > 1000 else 0.004,
        weight_decay=0.01,
        student_warm_up=not callable(settings.objective) and "student" not in settings.without,
        nimble_quantiles=True,
        decays=True,
        patience=5,
    )
    return spec, recipe
