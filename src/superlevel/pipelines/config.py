"""The packaged configuration, under the project's own `conf/`, under `--params`."""

import json
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import fsspec
from kedro.config import MissingConfigException, OmegaConfigLoader
from omegaconf import OmegaConf

from superlevel.errors import InputError
from superlevel.pipelines.parameters import READING, ROLES, converted, with_defaults
from superlevel.support.files import safe_name, short_hash

LAST_RUN = Path("data/last_run.json")
_DATA_SETTINGS = ("targets", "drop", "split", "target_transform", *READING)
_MODEL_SETTINGS = ("preset", "frontier", "n_components", "objective", "effort")
# These count only when they are set, so that runs of the first release keep their folders.
_LATER_SETTINGS: dict[str, Any] = {
    **dict.fromkeys([*ROLES, "delay"]),
    **dict.fromkeys(["bounds", "chosen_calibration_size"], "auto"),
    **dict.fromkeys(["known", "label_targets", "constraints", "max_rows"]),
}
_RELATIVE_DATABASE = "sqlite:///"


def packaged_conf() -> Path:
    """Inside the package in a wheel; at the top of a source checkout."""
    package = Path(__file__).parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parents[1] / "conf"


def run_name(parameters: dict[str, Any]) -> str:
    return f"{safe_name(Path(parameters['dataset']).stem)}-tau{parameters['tau']}-seed{parameters['seed']}"


def comparison_key(parameters: dict[str, Any]) -> str:
    """The same for runs whose volumes can be compared."""
    settings = [parameters[name] for name in _DATA_SETTINGS]
    settings += [(name, parameters[name]) for name, usual in _LATER_SETTINGS.items() if parameters[name] != usual]
    return short_hash(parameters["dataset"], parameters["tau"], settings)


def run_folder(parameters: dict[str, Any]) -> str:
    """Differs whenever the trained frontier would, so that no run can pick up another's."""
    settings = [parameters[name] for name in _MODEL_SETTINGS]
    if parameters["base"] != "auto":
        settings.append(parameters["base"])
    return f"{run_name(parameters)}-{short_hash(comparison_key(parameters), settings)[:8]}"


def model_home(model: str | None) -> str:
    """The versioned entry that gets a model's next version: its own, if a run wrote it."""
    folder = Path(model or "model").expanduser().resolve()
    if folder.parent.parent.name == folder.name and folder.parent.name.endswith("Z"):
        return folder.parent.parent.as_posix()
    if any(folder.glob(f"*Z/{folder.name}")):
        return folder.as_posix()
    return f"data/06_models/{safe_name(folder.name)}-{short_hash(str(folder))[:8]}/model"


class LayeredConfigLoader(OmegaConfigLoader):
    """Each layer may be absent or partial. The catalog can use `${runtime_params:run_folder}`.

    The project's hooks set `project_path`.
    """

    project_path: Path | None = None

    def __getitem__(self, key: str) -> dict[str, Any]:
        if key not in ("parameters", "catalog", "mlflow", "credentials"):
            return self._merged(key, dict(self.runtime_params or {}) if key != "globals" else {})
        given = converted(self._given())
        parameters = with_defaults(converted(self._merged("parameters", given)) | given, given)
        if key == "parameters":
            return parameters
        derived = {
            "run_folder": run_folder(parameters),
            "comparison_key": comparison_key(parameters),
            "model_home": model_home(parameters["model"]),
        }
        merged = self._merged(key, given | derived)
        return self._with_tracking_places(merged) if key == "mlflow" else merged

    def _given(self) -> dict[str, Any]:
        """Kedro-Viz is given no parameters, so it gets those of the last run, whose files it should show."""
        last_run = Path(self.conf_source).parent / LAST_RUN
        if not self.runtime_params and "kedro_viz.integrations.kedro.data_loader" in sys.modules and last_run.exists():
            return dict(json.loads(last_run.read_text()))
        return dict(self.runtime_params or {})

    def _with_tracking_places(self, mlflow: dict[str, Any]) -> dict[str, Any]:
        """The environment's address wins. A database with a relative path is in the project, beside its files."""
        address = os.environ.get("MLFLOW_TRACKING_URI") or mlflow["server"]["mlflow_tracking_uri"]
        places: dict[str, Any] = {"server": {"mlflow_tracking_uri": address}}
        database = Path(str(address).removeprefix(_RELATIVE_DATABASE))
        if str(address).startswith(_RELATIVE_DATABASE) and self.project_path is not None:
            by_variable = address == os.environ.get("MLFLOW_TRACKING_URI")
            database = database.resolve() if by_variable else self.project_path / database
            places["server"]["mlflow_tracking_uri"] = _RELATIVE_DATABASE + database.as_posix()
            files = {"create_experiment_kwargs": {"artifact_location": (database.parent / "mlruns").as_uri()}}
            mlflow = _deep_merge({"tracking": {"experiment": files}}, mlflow)
        return dict(_deep_merge(mlflow, places))

    @cached_property
    def _root(self) -> Path:
        """The configuration as a local folder. An archive or a remote one is copied for as long as this lives."""
        source = str(self.conf_source)
        if "://" not in source and not Path(source).is_file():
            return Path(source)
        self._copy = tempfile.TemporaryDirectory()
        if "://" in source:
            system, path = fsspec.url_to_fs(source)
            system.get(path.rstrip("/") + "/", self._copy.name, recursive=True)
            return Path(self._copy.name)
        try:
            shutil.unpack_archive(source, self._copy.name, **({} if source.endswith(".zip") else {"filter": "data"}))  # type: ignore[arg-type]
        except (shutil.ReadError, OSError) as error:
            raise InputError(f"--conf-source {source} is no folder, .zip or .tar.gz file ({error}).") from None
        entries = list(Path(self._copy.name).iterdir())
        wrapped = len(entries) == 1 and entries[0].is_dir() and entries[0].name not in ("base", "local", self.env)
        return entries[0] if wrapped else Path(self._copy.name)

    def _merged(self, key: str, runtime_params: dict[str, Any]) -> dict[str, Any]:
        root = self._root
        if self.env and not (root / self.env).is_dir():
            raise InputError(f"There is no configuration folder {root / self.env}. Create it, or leave --env out.")
        deep = self.config_patterns.get(key, [f"{key}*"])
        layers = [(packaged_conf() / "base", deep), (root, [f"{key}*"]), (root / "base", deep)]
        shared = {} if key == "globals" else self._merged("globals", {})
        merged: dict[str, Any] = {}
        for folder, patterns in [*layers, (root / (self.env or "local"), deep)]:
            with suppress(MissingConfigException):
                loader = OmegaConfigLoader(folder, runtime_params=runtime_params, config_patterns={key: patterns})
                if key != "globals":
                    loader["globals"] = shared
                merged = _deep_merge(merged, loader[key]) if key == "mlflow" else merged | loader[key]
        return merged

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_root", "_copy")}


def _deep_merge(base: dict[str, Any], over: dict[str, Any]) -> Any:
    return OmegaConf.to_container(OmegaConf.merge(base, over))
