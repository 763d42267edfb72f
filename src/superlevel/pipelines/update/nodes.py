"""A model of ordered rows, told of the rows whose targets have come in."""

from dataclasses import replace
from typing import Any

import pandas as pd

from superlevel.errors import InputError
from superlevel.estimator import SLSRegressor
from superlevel.model.new_rows import newest_version, typed_table
from superlevel.preprocessing.roles import Roles
from superlevel.tables.names import require
from superlevel.tables.options import ReadOptions
from superlevel.tables.reader import read_cells


def update(
    model: str | None, rows: str | None, groups: str | None, **options: Any
) -> tuple[SLSRegressor, pd.DataFrame]:
    """The model's next version, and the lines that its monitor gained."""
    if not model or not rows:
        raise InputError('update needs a model and rows: --params "model:<folder>,rows:latest.csv".')
    estimator = SLSRegressor.load(newest_version(model))
    if estimator.model_.series is None:
        raise InputError("update is for a model of ordered rows. Fit it with time:<column> or split:ordered.")
    roles, told = estimator.model_.roles or Roles(), len(estimator.monitor_)
    table = typed_table(estimator.model_, read_cells(rows, ReadOptions(**options)), groups)[0]
    features = roles.in_time_order(table)
    if roles.lagging is None:
        targets = features[require(estimator.target_names_, features)]
    else:
        lagging, features, targets = roles.lagging.continued(features)
        estimator.model_ = replace(estimator.model_, roles=replace(roles, lagging=lagging))
    groups = groups or roles.groups
    estimator.update(features, targets, None if groups is None else features[groups])
    return estimator, estimator.monitor_.iloc[told:].reset_index(names="row")
