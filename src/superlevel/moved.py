"""Modules of the first release that have since moved, under their old names. Its notebook imports one."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_HOMES = {
    "arrays": "support.arrays",
    "baselines": "experiments.baselines",
    "conformal": "calibration.ranks",
    "evaluation.cells": "experiments.cells",
    "evaluation.studies": "experiments.studies",
    "files": "support.files",
    "limits": "support.limits",
    "records": "support.records",
    "storage": "model.storage",
    "tables.download": "datasets.download",
    "tables.laws": "datasets.laws",
    "tables.named": "datasets.named",
}


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        return ModuleSpec(name, self) if package == "superlevel" and inside in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"superlevel.{_HOMES[module.__name__.partition('.')[2]]}")
