"""Released modules that have since moved, under their old names. Old pickles and notebooks import them."""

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
    "datasets.laws": "datasets.distributions",
    "evaluation.cells": "experiments.cells",
    "evaluation.studies": "experiments.studies",
    "files": "support.files",
    "frontiers.anchored": "frontiers.flows.anchored",
    "frontiers.density": "frontiers.mixture.density",
    "frontiers.flow": "frontiers.flows.flow",
    "frontiers.mixture_network": "frontiers.mixture.network",
    "frontiers.paper": "frontiers.flows.paper",
    "frontiers.plain_network": "frontiers.mixture.plain_network",
    "frontiers.precision": "frontiers.flows.precision",
    "frontiers.spec": "frontiers.flows.spec",
    "frontiers.trunk": "frontiers.flows.trunk",
    "frontiers.union": "frontiers.flows.union",
    "frontiers.volume": "frontiers.flows.volume",
    "limits": "support.limits",
    "model.stage_records": "model.storage.stages",
    "preprocessing.folds": "preprocessing.dependence",
    "records": "support.records",
    "regions.sublevel": "frontiers.sublevel",
    "storage": "model.storage",
    "tables.download": "datasets.download",
    "tables.laws": "datasets.distributions",
    "tables.named": "datasets.named",
    "training.mixture": "frontiers.mixture.fitted",
    "training.network": "frontiers.flows.network",
    "training.objectives": "frontiers.objectives",
    "training.presets": "frontiers.flows.presets",
    "training.recipe": "frontiers.recipe",
    "training.settings": "frontiers.settings",
    "training.trained": "frontiers.flows.fitted",
    "training.window": "frontiers.recipe",
}


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        return ModuleSpec(name, self) if package == "superlevel" and inside in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        import_module("superlevel.model.storage")  # it gives renamed classes their old names too
        sys.modules[module.__name__] = import_module(f"superlevel.{_HOMES[module.__name__.partition('.')[2]]}")
