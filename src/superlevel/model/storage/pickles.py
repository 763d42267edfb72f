"""Pickles. Today's hold a model's parts by their stored names, and older ones are read through the same migrations.

Releases up to format 2 pickled each part under its module, class and field names. Those class and field names are the
stored names, and `superlevel.moved` leads from the old modules to the new.
"""

import copyreg
import dataclasses
from functools import partial
from importlib import import_module
from typing import Any

from superlevel.errors import InputError
from superlevel.frontiers.inputs import RowInputs
from superlevel.model.storage.migrations import migrated
from superlevel.model.storage.names import RECORDS
from superlevel.regions.cases import Cases
from superlevel.regions.rows import RowRegions
from superlevel.support.records import FORMAT, Fields, Stored

_LAST_FORMAT_BY_CLASS_NAME = 2
_BY_NAME = {record.name: record for record in RECORDS}
# Where old pickles look for the classes that have since been renamed or split off, by today's name of each module.
_FORMER_CLASSES = {
    "anchors.stage": ["Footing"],
    "calibration.online": ["Tracker"],
    "frontiers.flows.fitted": ["TrainedFrontier", "Scores"],
    "frontiers.mixture.fitted": ["TrainedMixture"],
    "preprocessing.support": ["Atom"],
    "regions.cases": ["Traits"],
}


def install() -> None:
    for record in RECORDS:
        copyreg.pickle(record.kind, partial(_reduce, record))
        record.kind.__setstate__ = _old_state_reader(record)  # type: ignore[attr-defined]
    for module, names in _FORMER_CLASSES.items():
        vars(import_module(f"superlevel.{module}")).update({name: _BY_NAME[name].kind for name in names})
    RowRegions.__setstate__ = _set_regions  # type: ignore[attr-defined]


def rebuild(name: str, version: int, fields: Fields, users_own: Fields) -> Any:
    """Pickles call this by its name, so it must stay here."""
    if version > FORMAT:
        raise InputError(f"This pickle has format {version}, which is newer than this superlevel reads. Upgrade it.")
    record = _BY_NAME[name]
    return record.kind(**record.arguments(migrated(name, fields, version)), **users_own)


def _reduce(record: Stored, value: Any) -> tuple[Any, tuple]:
    users_own = {name: getattr(value, name) for name in _unstored(record)}
    return rebuild, (record.name, FORMAT, record.fields_of(value), users_own)


def _unstored(record: Stored) -> list[str]:
    return [field.name for field in dataclasses.fields(record.kind) if field.init and not field.compare]


def _old_state_reader(record: Stored) -> Any:
    def read(value: Any, state: Fields) -> None:
        """The state may also hold cached properties, which are dropped."""
        fields = migrated(record.name, state, _LAST_FORMAT_BY_CLASS_NAME)
        arguments = record.arguments({field: item for field, item in fields.items() if field in record.attributes})
        value.__init__(**arguments, **{name: state[name] for name in _unstored(record) if name in state})

    return read


def _set_regions(regions: RowRegions, state: Fields) -> None:
    if "_inputs" in state:  # format 1
        cases = Cases(state["_frontier"], state["_transform"], state["tau"], RowInputs(state["_inputs"]))
        state = {"tau": state["tau"], "cases": cases, "log_quantile": state["_log_quantile"], "cut": state["_cut"]}
    vars(regions).update({"conformal_threshold" if name == "cut" else name: value for name, value in state.items()})
