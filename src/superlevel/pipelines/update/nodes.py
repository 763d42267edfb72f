"""A forecaster or a model of ordered rows, updated with the rows whose targets have come in."""

from dataclasses import replace
from typing import Any

import pandas as pd

import superlevel
from superlevel.errors import InputError
from superlevel.estimator import SLSRegressor
from superlevel.forecaster import Forecaster
from superlevel.model.new_rows import newest_version, typed_table
from superlevel.preprocessing.roles import Roles
from superlevel.series.files import typed_rows
from superlevel.tables.names import require
from superlevel.tables.options import ReadOptions
from superlevel.tables.reader import read_cells
from superlevel.tables.schema import Cells


def update(
    model: str | None, rows: str | None, groups: str | None, **options: Any
) -> tuple[SLSRegressor | Forecaster, pd.DataFrame]:
    """The model's next version, and the lines that its monitor gained."""
    if not model or not rows:
        raise InputError('update needs a model and rows: --params "model:<folder>,rows:latest.csv".')
    saved = superlevel.load(newest_version(model))
    if isinstance(saved, SLSRegressor) and saved.model_.series is None:
        raise InputError("update is for a model of ordered rows. Fit it with time:<column> or split:ordered.")
    n_lines, cells = len(saved.monitor_), read_cells(rows, ReadOptions(**options))
    if isinstance(saved, Forecaster):
        saved.update(typed_rows(saved.model_, cells))
    else:
        _update_estimator(saved, cells, groups)
    lines = saved.monitor_.iloc[n_lines:].rename(columns={"row": "row_input"})
    return saved, lines.reset_index(names="row")


def _update_estimator(estimator: SLSRegressor, cells: Cells, groups: str | None) -> None:
    roles = estimator.model_.roles or Roles()
    features = roles.in_time_order(typed_table(estimator.model_, cells, groups)[0])
    if roles.lagging is None:
        targets = features[require([*estimator.target_names_, *estimator.label_names_], features)]
    else:
        lagging, features, targets = roles.lagging.continued(features)
        estimator.model_ = replace(estimator.model_, roles=replace(roles, lagging=lagging))
    groups = groups or roles.groups
    estimator.update(features, targets, None if groups is None else features[groups])
