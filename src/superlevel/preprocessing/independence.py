"""Noticing rows that follow each other in time, or come in clusters, when the user has said neither.

Neighbours are suspect if their errors are alike. A table of independent rows that is merely sorted has none such,
once a flexible model has taken out the effect of what it is sorted by.
"""

import lightgbm
import numpy as np
import pandas as pd
from scipy.stats import rankdata

from superlevel.errors import warn
from superlevel.preprocessing.columns import NumberColumn
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array
from superlevel.support.threads import lightgbm_settings
from superlevel.tables.cells import coded_labels, to_dates

_ALIKE = 0.25  # a smaller correlation between neighbours costs under 0.01 of coverage at tau 0.9
_STANDARD_ERRORS = 5
_MOST_ROWS = 10_000
_MOST_TARGETS = 4
_MOST_COLUMNS = 100
_SORTED = 0.9  # the share of steps that go one way in a column that is sorted, if only within blocks
_FEWEST_CLUSTERS = 15
_FEWEST_FIXED_COLUMNS = 2  # other columns that never change within a cluster. A postcode has one, its town
_UNCHANGED = 0.98
_TIME = 'For later rows the guarantee is void, unless you set split="ordered" (time:<column> in a pipeline).'
_SUBJECTS = "For new subjects the guarantee is void, unless you pass subjects= (subject:<column> in a pipeline)."


def warn_if_dependent(frame: pd.DataFrame, rows: Rows, positions: Array, features: FeatureEncoder) -> str | None:
    """`positions` are the rows' places in the user's table. It returns the reason for a warning, in brief."""
    order = np.argsort(positions)[:_MOST_ROWS]
    frame, x, y = frame.iloc[order], rows.x[order], rows.y[order, :_MOST_TARGETS]
    if not features.columns or len(y) < 4 * _FEWEST_CLUSTERS:
        return None
    ends = np.cumsum([column.width for column in features.columns])
    blocks = {
        column.name: np.arange(end - column.width, end) for column, end in zip(features.columns, ends, strict=True)
    }
    dates = [name for name, kind in features.kinds.items() if kind == "date"]
    for name in dates:
        by_date = np.argsort(to_dates(frame[name]).to_numpy(), kind="stable")
        # Its place in time, and in the year, would let trees follow the drift itself.
        trend = np.r_[blocks[name][0], blocks[name][-2:]]
        if not _is_sorted(y[by_date]) and _neighbours_are_alike(x[by_date], y[by_date], hidden=trend):
            warn(f"Rows that are close in {name!r} have alike errors, as in a time series. {_TIME}")
            return f"the rows seem to be a time series in {name!r}"
    if cluster := _cluster_column(frame, x, y, blocks):
        warn(f"Rows with the same {cluster!r} share other columns and have alike errors, as in a subject. {_SUBJECTS}")
        return f"rows with the same {cluster!r} seem to belong to one subject"
    numbers = [x[:, blocks[column.name][0]] for column in features.columns if isinstance(column, NumberColumn)]
    by_a_measurement = any(_is_measurement_order(column) for column in numbers)
    if not by_a_measurement and not _is_sorted(y) and _neighbours_are_alike(x, y, hidden=np.zeros(0, int)):
        warn(f"Neighbouring rows have alike errors, as in a time series or within a subject. {_TIME} {_SUBJECTS}")
        return "neighbouring rows seem to depend on each other"
    return None


def _is_sorted(y: Array) -> bool:
    steps = np.diff(y, axis=0)
    rises, falls = (steps > 0).sum(0), (steps < 0).sum(0)
    return bool((np.maximum(rises, falls) >= _SORTED * (rises + falls)).any())


def _is_measurement_order(scores: Array) -> bool:
    """Whether the table is sorted by a column with many values. Neighbours then have nearly the same features."""
    steps = np.diff(scores)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and np.count_nonzero(steps) > len(steps) / 2)


def _linear_errors(x: Array, y: Array) -> Array:
    centred = x[:, :_MOST_COLUMNS] - x[:, :_MOST_COLUMNS].mean(0, dtype=float)
    slopes = np.linalg.solve(centred.T @ centred + np.eye(centred.shape[1]), centred.T @ y)
    return y - y.mean(0) - centred @ slopes


def _likeness(errors: Array, pairs: Array | slice = slice(None)) -> Array:
    """For each target, the rank correlation of each row with the next, less what chance allows."""
    ranks = rankdata(errors, axis=0)
    ranks = (ranks - ranks.mean(0)) / (ranks.std(0) + 1e-9)
    products = (ranks[1:] * ranks[:-1])[pairs]
    return products.mean(0) - max(_STANDARD_ERRORS / np.sqrt(len(products)) - _ALIKE, 0)


def _neighbours_are_alike(x: Array, y: Array, hidden: Array) -> bool:
    errors = _linear_errors(x, y)
    likeness = _likeness(errors)
    if likeness.max() < _ALIKE:
        return False
    worst, shown = errors[:, likeness.argmax()], np.delete(x, hidden, axis=1)
    if not shown.shape[1]:
        return True
    settings = lightgbm_settings(
        0, objective="l2", learning_rate=0.2, num_leaves=15, min_data_in_leaf=max(len(x) // 200, 5)
    )
    booster = lightgbm.train(settings, lightgbm.Dataset(shown, worst, params=settings), 40)
    return bool(_likeness((worst - booster.predict(shown, num_threads=1))[:, None])[0] >= _ALIKE)


def _cluster_column(frame: pd.DataFrame, x: Array, y: Array, blocks: dict[str, Array]) -> str | None:
    """A column whose equal values go with equal values in other columns, and with unusually similar errors."""
    codes = {name: _codes(frame[name]) for name in list(blocks)[:_MOST_COLUMNS]}
    # Identical rows would pass for a subject, but calibration allows for them.
    distinct = ~pd.DataFrame(np.column_stack([*codes.values(), y])).duplicated().to_numpy()
    codes, x, y = {name: values[distinct] for name, values in codes.items()}, x[distinct], y[distinct]
    counts = {name: values.max() + 1 for name, values in codes.items()}
    suspects = [name for name in codes if _FEWEST_CLUSTERS <= counts[name] <= len(y) / 2]
    for name in sorted(suspects, key=lambda name: -counts[name])[:5]:
        order = np.lexsort([np.random.default_rng(0).random(len(y)), codes[name]])
        same = np.diff(codes[name][order]) == 0
        n_fixed = sum(_is_fixed_in_clusters(values[order], same) for other, values in codes.items() if other != name)
        if n_fixed >= _FEWEST_FIXED_COLUMNS:
            errors = _linear_errors(np.delete(x, blocks[name], axis=1), y)[order]
            across = np.maximum(
                _likeness(errors, ~same) + max(_STANDARD_ERRORS / np.sqrt((~same).sum()) - _ALIKE, 0), 0
            )
            if (_likeness(errors, same) - across).max() >= _ALIKE:
                return name
    return None


def _is_fixed_in_clusters(values: Array, same_cluster: Array) -> bool:
    unchanged = np.diff(values) == 0
    return bool(unchanged[same_cluster].mean() >= _UNCHANGED and unchanged[~same_cluster].mean() < _SORTED)


def _codes(column: pd.Series) -> Array:
    """In the values' order, where they have one."""
    return (pd.factorize(column, sort=True)[0] if column.dtype.kind in "iufM" else coded_labels(column)[0]) + 1
