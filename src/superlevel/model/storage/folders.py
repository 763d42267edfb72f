"""Model folders. docs/api.md describes the format."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from superlevel.errors import InputError, warn
from superlevel.model.fitted import Model
from superlevel.model.storage.centers import load_center, stored_center
from superlevel.model.storage.migrations import migrated
from superlevel.model.transformer import FittedTransformer
from superlevel.preprocessing.support import given_ranges
from superlevel.support.arrays import Array
from superlevel.support.files import atomic_path
from superlevel.support.records import ARRAYS, MANIFEST, Stored, declare, read_record, record_name, write_record


@dataclass
class SavedModel:
    """`parameters` are the estimator's. `flat` says that Y had one dimension.

    `center` and `transformer_steps` are skops files of the user's own `center` and `preprocessor`.
    """

    model: Model
    parameters: dict[str, Any]
    flat: bool
    center: Array | None = None
    transformer: FittedTransformer | None = None
    transformer_steps: Array | None = None


declare(
    Stored("SavedModel", SavedModel, "model parameters flat center transformer transformer_steps"),
    Stored("FittedTransformer", FittedTransformer, "names named kinds spellings with_gaps outputs"),
)

_PASS_THE_FRONTIER = "Pass it: load(folder, frontier=YourClass)."


def model_folder(folder: str | Path) -> Path:
    """The folder to save to. An earlier model in it may be replaced; anything else there is refused."""
    folder = Path(folder).expanduser().resolve()
    if folder.exists() and (folder.is_file() or {p.name for p in folder.iterdir()} - {MANIFEST, ARRAYS, ".DS_Store"}):
        raise InputError(f"{folder} holds other files than a model's. Save to a new or empty folder.")
    return folder


def _is_plain(value: Any) -> bool:
    """Whether JSON can hold it."""
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float | np.number)


def save_model(folder: str | Path, model: Model, parameters: dict[str, Any], flat: bool) -> None:
    folder = model_folder(folder)
    plain = {name: value for name, value in parameters.items() if _is_plain(value)}
    if isinstance(parameters.get("bounds"), Mapping):
        ranges = given_ranges(parameters["bounds"], model.target_names)
        plain["bounds"] = {
            model.target_names[j]: [end if np.isfinite(end) else None for end in ends] for j, ends in ranges.items()
        }
    if model.frontier.has_users_class:
        warn(f"A frontier class of your own is not stored, so this folder will not open alone. {_PASS_THE_FRONTIER}")
    center = None if model.center is None else stored_center(model.center)
    steps = None if model.transformer is None else stored_center(model.transformer.steps, "preprocessor")
    with atomic_path(folder) as partial:
        write_record(partial, SavedModel(model, plain, flat, center, model.transformer, steps))


def load_model(
    folder: str | Path, frontier: type | None = None, center: Any = None, preprocessor: Any = None
) -> SavedModel:
    if record_name(Path(folder).expanduser()) == "SavedForecaster":
        raise InputError(f"{folder} holds a Forecaster. Open it with superlevel.load(folder).")
    saved = read_record(Path(folder).expanduser(), migrated)
    if not isinstance(saved, SavedModel):
        raise InputError(f"{folder} holds one stage's result, not a whole model. Give the folder that the run names.")
    if isinstance(bounds := saved.parameters.get("bounds"), dict):
        saved.parameters["bounds"] = {name: tuple(ends) for name, ends in bounds.items()}
    if saved.model.frontier.has_users_class:
        if frontier is None:
            raise InputError(f"This model has a frontier class of your own. {_PASS_THE_FRONTIER}")
        saved.model.frontier.use_class(frontier)
        saved.parameters["frontier"] = frontier
    if saved.center is not None:
        saved.model.center = saved.parameters["center"] = load_center(saved.center) if center is None else center
    if saved.transformer is not None and saved.transformer_steps is not None:
        steps = load_center(saved.transformer_steps, "preprocessor") if preprocessor is None else preprocessor
        saved.transformer.steps = saved.parameters["preprocessor"] = steps
        saved.model.transformer = saved.transformer
    return saved
