"""The smallest region that holds one or several numeric targets with probability tau."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from superlevel.moved import MovedModules
from superlevel.support.imports import imported

if TYPE_CHECKING:
    from superlevel.estimator import SLSRegressor
    from superlevel.forecaster import Forecaster
    from superlevel.median_deviation import MedianAbsoluteDeviationRegressor
    from superlevel.tables.reader import read_table

__version__ = "0.2.0"
__all__ = ["Forecaster", "MedianAbsoluteDeviationRegressor", "SLSRegressor", "load", "read_table"]

sys.meta_path.append(MovedModules())

# Imported on first use, so that the command line can answer or refuse before torch has loaded.
_HOMES = {
    "SLSRegressor": "estimator",
    "Forecaster": "forecaster",
    "MedianAbsoluteDeviationRegressor": "median_deviation",
    "read_table": "tables.reader",
}


def load(folder: Any, frontier: type | None = None, center: Any = None, preprocessor: Any = None) -> Any:
    """Open a saved model.

    Parameters
    ----------
    folder : str or path
        The folder that `save` or a pipeline wrote.
    frontier : type, default=None
        The model's `Frontier` class, if it is your own. No code is stored.
    center : regressor, default=None
        The model's fitted `center`, if it could not be stored.
    preprocessor : transformer, default=None
        The model's fitted `preprocessor`, if it could not be stored.

    Returns
    -------
    SLSRegressor or Forecaster
        Whichever was saved.
    """
    from superlevel.support.records import record_name

    if record_name(Path(folder).expanduser()) == "SavedForecaster":
        return __getattr__("Forecaster").load(folder)
    return __getattr__("SLSRegressor").load(folder, frontier, center, preprocessor)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'superlevel' has no attribute {name!r}")
    return getattr(imported(f"superlevel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
