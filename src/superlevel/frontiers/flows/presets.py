"""The two recipes: the paper's, and the tuned one, which sizes itself from the data's shape."""

import math

import numpy as np

from superlevel.frontiers.flows.spec import FrontierSpec
from superlevel.frontiers.recipe import BLOCKS, Margin, Phase, Recipe, batch_rows, dropout, warm_up_steps
from superlevel.frontiers.settings import TrainingSettings

_MANY_TARGETS = 5  # from here on, the paper takes a low-rank ellipsoid and the log-volume
_PATIENCE = 5  # blocks. One quantile's volume is a noisy guide, so half a phase may pass without a gain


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
        flow_layers=3 if settings.uses_flow else 0,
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


def component_count(settings: TrainingSettings, n_rows: int, n_targets: int) -> int:
    """With many rows, a union's spare components fade by themselves."""
    several = int(np.clip(n_rows // 2000, 4, 12 if 1 < n_targets < _MANY_TARGETS else 6))
    return settings.n_components or (several if settings.frontier == "union" else 1)


def tuned_preset(
    settings: TrainingSettings, n_rows: int, n_pieces: int, rich_anchor: bool
) -> tuple[FrontierSpec, Recipe]:
    """For ellipsoids and flows, or a class of the user's own."""
    uses_flow = settings.uses_flow and settings.frontier != "auto"
    spec = FrontierSpec(
        network="custom" if settings.custom else "trunk",
        n_pieces=n_pieces,
        form=settings.form,
        unit_determinant=settings.unit_determinant,
        width=32 if n_rows < 1000 else 64,
        depth=3,
        dropout=dropout(n_rows, rich_anchor),
        flow_layers=uses_flow * (4 if n_pieces == 1 else 2),
        flow_width=32 if n_pieces == 1 else 16,
        flow_depth=2 if n_pieces == 1 else 1,
    )
    steps = warm_up_steps(n_rows, rich_anchor, least=300 if n_rows > 1000 else 150)
    steps *= settings.effort * (3 if settings.custom else 1)
    batch = batch_rows(settings.device, n_rows)
    warm_up = Phase(blocks=BLOCKS, block_steps=math.ceil(steps / BLOCKS), batch_size=batch, patience=_PATIENCE)
    window_steps = math.ceil(steps * (0.4 if rich_anchor else 0.8) / BLOCKS)
    window = Phase(
        blocks=0 if "window" in settings.without else BLOCKS,
        block_steps=window_steps,
        batch_size=2 * batch,
        rate_factor=0.4,
        patience=_PATIENCE,
    )
    # The window ends as narrow as the rows allow: it must hold enough of them to give a gradient.
    span = BLOCKS * window_steps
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
        fast_quantiles=True,
        decays=True,
    )
    return spec, recipe
