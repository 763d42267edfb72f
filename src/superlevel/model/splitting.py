"""The first stage: which rows train, validate, calibrate and test."""

from dataclasses import replace

import numpy as np

from superlevel.calibration.ranks import rows_needed
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError, warn
from superlevel.model.settings import Settings
from superlevel.preprocessing.clock import Clock
from superlevel.preprocessing.constraints import WHY_WHOLE_ROWS, check_constraints, n_free_targets
from superlevel.preprocessing.labels import coded_targets
from superlevel.preprocessing.linear_forms import parse_constraints
from superlevel.preprocessing.repeats import Repeats
from superlevel.preprocessing.rows import complete_rows
from superlevel.preprocessing.splits import Sizes, Split, paper_sizes, working_sizes
from superlevel.preprocessing.support import check_within
from superlevel.refinement.stage import needs_validation_rows
from superlevel.support.arrays import Array

_FEW_TO_CALIBRATE = 1000  # rows. Below this, holding some out for calibration costs several percent of the size
_FEW_TO_VALIDATE = 2500  # rows, or subjects. Below this, a tenth of them is too few to say when to stop
_HEAVY_SHARE = 0.05  # of the rows. A rarer row moves coverage by less than a small table's calibration does
_FEWEST_HEAVY_ROWS = 5
_SPARE = 4  # times the rows that calibration needs. A smaller table can't spare them


def split_rows(problem: Problem, settings: Settings, test_share: float = 0.0, own_validation_rows: int = 0) -> Split:
    """Positions in `problem`, whose last `own_validation_rows` rows are the caller's validation rows."""
    y, names, labels = coded_targets(problem.targets, settings.label_targets)
    forms = parse_constraints(settings.constraints, names)
    settings = settings.for_targets(n_free_targets(forms, len(names)))
    usable, first_own = usable_rows(problem, y, names, _why_whole(settings)), len(y) - own_validation_rows
    check_within(y[usable], names, settings.bounds)
    check_constraints(forms, y[usable], names, problem.targets.index[usable])
    dependence = settings.dependence(problem).take(usable)
    if dependence.in_time and own_validation_rows and (reason := _why_not_the_end(problem, first_own)):
        warn(f"eval_set is not used: its rows must be able to calibrate, as the end of the series, but {reason}.")
        usable = usable[usable < first_own]

    # The paper's split is reproduced as it is, and the splits by subject and in time keep a row's copies together.
    may_have_copies = settings.split == "random" and dependence.is_independent
    repeats = Repeats.find(problem.features.iloc[usable], y[usable]) if may_have_copies else Repeats.none(len(usable))
    kept = repeats.kept
    own = kept[usable[kept] >= first_own]
    divided = kept if dependence.in_time else kept[: len(kept) - len(own)]
    dependence = dependence.take(divided)

    sizes = _sizes(dependence.n_units(len(divided)), settings, test_share)
    cross_fitted = False
    if len(own):
        # In time, the caller's rows are the end of the series. The last rows calibrate, and as many before validate.
        sizes = replace(sizes, validation=len(own) if dependence.in_time else 0)
    elif _validates_by_folds(n_known := dependence.n_units(len(divided)) - sizes.test, settings):
        # The labels' probabilities and the constraints' bounds come from all training rows, with no folds.
        has_folds = dependence.is_independent and labels is None and not forms
        cross_fitted = has_folds and _calibrates_by_folds(n_known, repeats.most_alike, settings)
        sizes = replace(sizes, validation=0, calibration=0 if cross_fitted else sizes.calibration)

    split = replace(dependence.split(len(divided), sizes, settings.seed).among(divided), cross_fitted=cross_fitted)
    if len(own) and not dependence.in_time:
        split = replace(split, validation=own)
    split = repeats.topped_up(split, rows_needed(settings.tau))
    copies = repeats.calibration_samples(split, settings.seed)
    return replace(split, repeats=len(usable) - len(kept), copies=copies).among(usable)


def usable_rows(problem: Problem, y: Array, names: list[str], why_whole: str | None = None) -> Array:
    """Positions of the rows with a weight above 0 and a target: with all of them, given a reason `why_whole`."""
    weighed = np.arange(len(y)) if problem.weights is None else np.flatnonzero(problem.weights)
    if not len(weighed):
        raise InputError("Every sample weight is zero. Give at least one row a weight above zero.")
    return weighed[complete_rows(y[weighed], names, why_whole)]


def _why_whole(settings: Settings) -> str | None:
    """What keeps a fit from using rows with gaps, if anything."""
    if settings.constraints:
        return WHY_WHOLE_ROWS
    if settings.split == "paper":
        return "The paper's split takes whole rows. "
    return None if settings.center is None else "A center of your own is fitted on whole rows. "


def _why_not_the_end(problem: Problem, first: int) -> str | None:
    """What keeps the rows from `first` on from continuing the series, if anything."""
    if problem.groups is not None:
        return "they have no groups. Add them to X and y instead"
    clock = Clock.find(problem.features.iloc[:first], problem.time)
    if (
        clock is not None
        and (clock.times(problem.features.iloc[first:]) < clock.times(problem.features)[first - 1]).any()
    ):
        return "some are earlier than the last row of X. Give it the latest rows"
    return None


def _sizes(n_units: int, settings: Settings, test_share: float) -> Sizes:
    if settings.split == "paper":
        return paper_sizes(n_units)
    return working_sizes(n_units, rows_needed(settings.tau), settings.calibration_size, test_share)


def _validates_by_folds(n_units: int, settings: Settings) -> bool:
    """Not after the user's own preprocessor, which may have seen the training rows' targets."""
    if settings.preprocessor is not None or needs_validation_rows(settings.refiner, settings.tabicl_path):
        return False
    return settings.cross_fits and settings.split == "random" and n_units < _FEW_TO_VALIDATE


def _calibrates_by_folds(n_rows: int, most_alike: int, settings: Settings) -> bool:
    """Not if one row is frequent. Its new twins are all in or all out by the final model, which no fold's score is."""
    is_heavy = most_alike >= max(_HEAVY_SHARE * n_rows, _FEWEST_HEAVY_ROWS)
    if is_heavy and n_rows >= _SPARE * rows_needed(settings.tau):
        return False
    return settings.calibration_size == "auto" and n_rows < _FEW_TO_CALIBRATE
