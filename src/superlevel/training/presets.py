"""The two recipes: the paper's, and the tuned one, which sizes itself from the data's shape."""

import math
from dataclasses import replace

import numpy as np

from superlevel.frontiers.mixture_network import MixtureSpec
from superlevel.frontiers.spec import FrontierSpec
from superlevel.training.recipe import Phase, Recipe
from superlevel.training.settings import TrainingSettings
from superlevel.training.window import Margin

_MANY_TARGETS = 5
_BLOCKS = 10


def paper_preset(settings: TrainingSettings, n_rows: int, n_targets: int) -> tuple[FrontierSpec, Recipe]:
    """The authors' settings. They doubled the epochs on their two sets with many targets."""
    many = n_targets >= _MANY_TARGETS
    epochs = Phase(math.ceil(settings.effort * (500 if many else 250)), math.ceil(n_rows / 100), 100)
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
    lower, upper = Margin(0.5, 0.03, 1e-3, 100), Margin(0.2, 0.03, 1e-2, 100)
    return spec, Recipe(objective, epochs, epochs, lower, upper, rate=5e-4, weight_decay=1e-4)


def piece_count(settings: TrainingSettings, n_rows: int, n_targets: int) -> int:
    """With many rows, a union's spare pieces fade by themselves."""
    several = int(np.clip(n_rows // 2000, 4, 12 if 1 < n_targets < _MANY_TARGETS else 6))
    return settings.n_components or (several if settings.frontier == "union" else 1)


def E(name, default):
    import os
    return type(default)(os.environ.get(name, default))


def mixture_preset(settings: TrainingSettings, shape: MixtureSpec, n_rows: int, anchored: bool) -> tuple[MixtureSpec, Recipe]:
    d = shape.n_targets
    pieces = int(np.clip(round(E("KF", 0.09) * math.sqrt(n_rows)), 1, 12 if 1 < d < 4 else 6))
    spec = replace(
        shape,
        n_pieces=settings.n_components or pieces,
        width=E("W", 32 if n_rows < 1500 else 64),
        depth=E("DEPTH", 2),
        dropout=E("DROP", 0.15) if anchored or n_rows < 2000 else 0.0,
    )
    steps = E("STEPS", 1.0) * np.clip(n_rows / 25 * (1 if anchored else 2), 250 if n_rows > 1000 else 150, 1200) * settings.effort
    batch = int(np.clip(n_rows // 2, 16, 512 if shape.members == 1 else 128))
    recipe = Recipe(
        objective="likelihood",
        warm_up=Phase(blocks=_BLOCKS, block_steps=math.ceil(steps / _BLOCKS), batch_size=batch),
        window=Phase(blocks=0, block_steps=0, batch_size=batch),
        lower=None, upper=None,
        rate=E("LR", 1.0) * (0.008 if n_rows > 1000 else 0.004),
        weight_decay=E("WD", 0.01),
        muon_rate=E("MUON", 0.015),
        muon_decay=E("MD", 0.5 if anchored else 0.1),
        student_warm_up=True,
        decays=True,
        average=E("AVG", 0.98),
        patience=3,
    )
    return spec, recipe


def tuned_preset(settings: TrainingSettings, n_rows: int, n_pieces: int, anchored: bool) -> tuple[FrontierSpec, Recipe]:
    """A network that is not `anchored` must learn the centre by itself, so it gets more steps."""
    bends = settings.bends and settings.frontier != "auto"
    spec = FrontierSpec(
        network="custom" if settings.custom else "trunk",
        n_pieces=n_pieces,
        form=settings.form,
        unit_determinant=settings.unit_determinant,
        width=32 if n_rows < 1000 else 64,
        depth=3,
        dropout=0.15 if anchored or n_rows < 2000 else 0.0,
        flow_layers=bends * (4 if n_pieces == 1 else 2),
        flow_width=32 if n_pieces == 1 else 16,
        flow_depth=2 if n_pieces == 1 else 1,
    )
    steps = np.clip(n_rows / 25 * (1 if anchored else 2), 300 if n_rows > 1000 else 150, 1200)
    steps *= settings.effort * (3 if settings.custom else 1)
    batch = int(np.clip(n_rows // 2, 16, 512))
    warm_up = Phase(_BLOCKS, math.ceil(steps / _BLOCKS), batch)
    window_steps = math.ceil(steps * (0.4 if anchored else 0.8) / _BLOCKS)
    window = Phase(0 if "window" in settings.without else _BLOCKS, window_steps, 2 * batch, rate_factor=0.4)
    # The window ends as narrow as the rows allow: it must hold enough of them to give a gradient.
    span = _BLOCKS * window_steps
    margin = Margin(0.3, float(np.clip(7 / math.sqrt(n_rows), 0.05, 0.2)), 10 / span, span / 5)
    recipe = Recipe(
        objective="log_volume" if settings.objective == "auto" else settings.objective,
        warm_up=warm_up,
        window=window,
        lower=margin,
        upper=margin,
        rate=0.008 if n_rows > 1000 else 0.004,
        weight_decay=0.01,
        muon_rate=0.0 if "muon" in settings.without else 0.015,
        muon_decay=0.5 if anchored else 0.1,
        student_warm_up=not callable(settings.objective) and "student" not in settings.without,
        nimble_quantiles=True,
        decays=True,
        average=0.0 if "average" in settings.without else 0.98,
        patience=5,
    )
    return spec, recipe
