"""The mixture's network and recipe, sized from the table."""

import math
from dataclasses import replace

import numpy as np

from superlevel.frontiers.mixture.spec import MixtureSpec
from superlevel.frontiers.recipe import BATCH_ROWS, BLOCKS, Margin, Phase, Recipe, batch_rows, dropout, warm_up_steps
from superlevel.frontiers.settings import TrainingSettings

_FEW_ROWS = 1500  # below this, a wider network or a longer warm-up only overfits
_ROWS_FOR_DEPTH = 5000  # a third layer draws sharp, moving edges better, and overfits with fewer rows
_MEMBERS_BATCH_ROWS = 128  # five members then cost about what one network does
_COMPONENTS_A_ROOT_ROW = 0.15  # as a histogram's bins grow with the root of the rows
_MOST_COMPONENTS = 6
_MOST_COMPONENTS_FOR_CURVES = 12  # a ring needs about so many. Queries cost in proportion
_SPARSITY = 0.6  # over the root of the rows, as for any lasso
_RIGIDITY = 1.5  # at a sharp corner, 0.3 and 4 both gave larger regions. On a small table, any of them blurs modes

# The window gives up after two blocks unless it has gained. A tenth of the rate keeps what the warm-up has learnt.
_WINDOW = Phase(blocks=20, block_steps=60, batch_size=BATCH_ROWS, rate_factor=0.1, patience=4, trial=2)
# A narrower window has too few rows a step. The rows inside the region show its sharp edges, so it reaches further in.
_LOWER = Margin(start=0.25, end=0.1, steepness=1 / 60, midpoint=120)
_UPPER = replace(_LOWER, start=0.15, end=0.07)
_VALIDATION_ROWS_FOR_A_WINDOW = 500  # with 330, a window that only seemed to gain made one table's regions 7% larger
_GAIN_BY_CHANCE = 0.25  # over the root of the validation rows: about one standard error of a change in log size


def mixture_preset(
    settings: TrainingSettings, shape: MixtureSpec, n_rows: int, n_validation_rows: int, rich_anchor: bool
) -> tuple[MixtureSpec, Recipe]:
    """`shape` gives the numbers of features, targets, point masses and members. The rest follows from the rows."""
    few = n_rows < _FEW_ROWS
    most_components = _MOST_COMPONENTS_FOR_CURVES if 1 < shape.n_targets < 4 else _MOST_COMPONENTS
    components = int(np.clip(round(_COMPONENTS_A_ROOT_ROW * math.sqrt(n_rows)), 1, most_components))
    learns_the_centre = not rich_anchor and n_rows >= _ROWS_FOR_DEPTH
    spec = replace(
        shape,
        n_components=settings.n_components or components,
        scales_as_one=learns_the_centre,  # it keeps a moving edge sharp, and is unsteady with few rows
        width=32 if few else 48,
        depth=3 if n_rows >= _ROWS_FOR_DEPTH else 2,
        dropout=dropout(n_rows, rich_anchor),
    )
    steps = warm_up_steps(n_rows, rich_anchor, least=150 if few else 250) * settings.effort
    batch = batch_rows(settings.device, n_rows, BATCH_ROWS if shape.members == 1 else _MEMBERS_BATCH_ROWS)
    has_window = settings.has_window and n_validation_rows >= _VALIDATION_ROWS_FOR_A_WINDOW
    window = replace(
        _WINDOW,
        blocks=_WINDOW.blocks * has_window,
        block_steps=math.ceil(_WINDOW.block_steps * settings.effort),
        batch_size=batch,
    )
    recipe = Recipe(
        objective="log_volume",
        warm_up=Phase(blocks=BLOCKS, block_steps=math.ceil(steps / BLOCKS), batch_size=batch, patience=3),
        window=window,
        lower=_LOWER,
        upper=_UPPER,
        rate=0.016 if n_rows > 1000 else 0.008,
        weight_decay=0.01,
        sparsity=_SPARSITY / math.sqrt(n_rows),
        sparsity_delay=round(steps / 2) * learns_the_centre,
        rigidity=_RIGIDITY * learns_the_centre,
        least_gain=_GAIN_BY_CHANCE / math.sqrt(max(n_validation_rows, 1)),
        student_warm_up=True,
        decays=True,
    )
    return spec, recipe
