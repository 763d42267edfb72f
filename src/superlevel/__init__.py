"""The smallest region that holds one or several numeric targets with probability tau."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from superlevel.moved import MovedModules

if TYPE_CHECKING:
    from superlevel.estimator import SLSRegressor, load
    from superlevel.median_deviation import MedianAbsoluteDeviationRegressor
    from superlevel.tables.reader import read_table

__version__ = "0.2.0"
__all__ = ["MedianAbsoluteDeviationRegressor", "SLSRegressor", "load", "read_table"]

sys.meta_path.append(MovedModules())

# Imported on first use, so that the command line can answer or refuse before torch has loaded.
_HOMES = {
    "SLSRegressor": "estimator",
    "load": "estimator",
    "MedianAbsoluteDeviationRegressor": "median_deviation",
    "read_table": "tables.reader",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'superlevel' has no attribute {name!r}")
    return getattr(import_module(f"superlevel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
