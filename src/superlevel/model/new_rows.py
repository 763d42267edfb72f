"""Reading new rows by a model's training schema. The predict and update pipelines and the served model share it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.model.fitted import Model
from superlevel.preprocessing.roles import Roles
from superlevel.preprocessing.targets import target_matrix
from superlevel.preprocessing.timeline import as_times
from superlevel.support.arrays import Array
from superlevel.support.locations import Location, downloaded, explained
from superlevel.support.records import MANIFEST
from superlevel.tables.cells import labels
from superlevel.tables.names import find, require
from superlevel.tables.schema import Cells, Schema


@dataclass
class NewRows:
    """`features` have been through the user's `preprocessor`, if there is one.

    `truth` is (n, d), with NaN where the rows don't show a target. `unused` are the columns left unread.
    `codes` are the (n,) codes of the true labels, for a model that has labels.
    """

    features: pd.DataFrame
    truth: Array
    groups: Array | None
    weights: Array | None
    unused: list[str]
    codes: Array | None = None


def newest_version(folder: str) -> Path:
    """A model's folder as it is, or the newest version in a catalog entry's folder. A remote one is downloaded."""
    location = Location.of(folder)
    if location.is_local:
        path = Path(folder if "://" not in folder else location.path).expanduser()
        return max(path.glob(f"*Z/{path.name}"), default=path)
    with explained(location):
        versions = location.system.glob(f"{location.path}/*Z/{location.name}/{MANIFEST}")
        manifest = max(versions, default=f"{location.path}/{MANIFEST}")
        if not location.system.exists(manifest):
            raise InputError(f"There is no saved model at {folder}. Give the folder that a run names at its end.")
        return downloaded(location.at(manifest.removesuffix(f"/{MANIFEST}")))


def input_columns(model: Model) -> list[str]:
    """The columns that new rows bring: the training features in their order, and then any that a role needs."""
    roles = model.roles or Roles()
    if roles.lagging is not None:
        return list(roles.lagging.raw_columns)
    return list(dict.fromkeys([*model.reader.names, *filter(None, [roles.groups, roles.time])]))


def no_rows(model: Model) -> NewRows:
    """For asking which columns an answer has."""
    features = pd.DataFrame(columns=model.preprocessor.features.names, dtype=float)
    groups = None if model.roles is None or model.roles.groups is None else np.zeros(0, object)
    return NewRows(features, np.zeros((0, len(model.target_names))), groups, weights=None, unused=[])


def typed_table(model: Model, cells: Cells, groups: str | None = None) -> tuple[pd.DataFrame, list[str]]:
    """The columns that the model reads, under their training names, and the names of the others.

    Targets and weights may be absent.
    """
    reader, roles = model.reader, model.roles or Roles()
    if not reader.named:
        raise InputError("This model was fitted on an array, so its columns have no names. Fit it on a DataFrame.")
    needed = list(reader.kinds if model.center is None else reader.names)
    optional = [*model.target_names, *model.label_names, *filter(None, [roles.weight])]
    if roles.lagging is not None:
        raw = roles.lagging.raw_columns
        needed = [name for name in needed if name in raw] + [roles.lagging.time, *filter(None, [roles.lagging.series])]
        needed, optional = needed + roles.lagging.targets, []
    needed = list(dict.fromkeys([*needed, *filter(None, [groups or roles.groups, roles.time])]))
    found = dict(zip(require(needed, cells.table), needed, strict=True))
    found |= {column: name for name in optional if (column := find(name, cells.table))}
    kinds = reader.kinds | dict.fromkeys([*optional, *(roles.lagging.targets if roles.lagging else [])], "number")
    if roles.time:
        kinds.pop(roles.time, None)
    levels = reader.levels
    if (label_set := model.preprocessor.labels) is not None:
        kinds |= dict.fromkeys(label_set.names, "category")
        levels |= label_set.levels
    schema = Schema(kinds=kinds, levels=levels, units=roles.units or {}, dayfirst=roles.dayfirst)
    table = cells.typed(list(found), schema, for_a_model=True).rename(columns=found)
    if model.transformer is not None:
        table = model.transformer.respelt(table)
    if roles.time:
        table[roles.time] = as_times(table[roles.time], roles.spelling)
    return table, [name for name in cells.table if name not in found]


def read_new_rows(model: Model, cells: Cells, groups: str | None = None) -> NewRows:
    """For a model of a raw series, each row becomes the start of a forecast."""
    roles = model.roles or Roles()
    table, unused = typed_table(model, cells, groups)
    truth = table.reindex(columns=model.target_names)
    if roles.lagging is not None:
        if table[roles.lagging.time].isna().any():
            raise InputError(f"A row has nothing in the time column {roles.lagging.time!r}. Give each row its time.")
        table, truth = roles.lagging.features_of(table)
        unused = [
            name
            for name in cells.table
            if name in unused or find(name, [roles.lagging.time, roles.lagging.series or ""])
        ]
    groups = groups or roles.groups
    return NewRows(
        features=model.align(model.transformed(table)),
        truth=np.where(np.isfinite(values := target_matrix(truth)), values, np.nan),
        groups=None if groups is None else labels(table[groups]).to_numpy(),
        weights=table[roles.weight].to_numpy(dtype=float) if roles.weight in table else None,
        unused=unused,
        codes=label_codes(model, table),
    )


def label_codes(model: Model, table: pd.DataFrame) -> Array | None:
    """For a model with labels, and a table that has their columns under the training names."""
    label_set = model.preprocessor.labels
    if label_set is None or not set(label_set.names) <= set(table):
        return None
    return label_set.codes([table[name] for name in label_set.names])
