"""The packaged configuration, under the project's own `conf/`, under `--params`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from kedro.config import MissingConfigException, OmegaConfigLoader
from omegaconf import OmegaConf

from superlevel.errors import InputError
from superlevel.pipelines.parameters import READING, converted
from superlevel.support.files import safe_name, short_hash

_DATA_SETTINGS = ("targets", "drop", "split", "target_transform", *READING)
_MODEL_SETTINGS = ("preset", "frontier", "n_components", "objective", "effort")


def packaged_conf() -> Path:
    """Inside the package in a wheel; at the top of a source checkout."""
    package = Path(__file__).parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parents[1] / "conf"


def run_name(parameters: dict[str, Any]) -> str:
    return f"{safe_name(Path(parameters['dataset']).stem)}-tau{parameters['tau']}-seed{parameters['seed']}"


def comparison_key(parameters: dict[str, Any]) -> str:
    """The same for runs whose volumes can be compared."""
    return short_hash(parameters["dataset"], parameters["tau"], [parameters[name] for name in _DATA_SETTINGS])


def run_folder(parameters: dict[str, Any]) -> str:
    """Differs whenever the trained frontier would, so that no run can pick up another's."""
    return (
        f"{run_name(parameters)}-{short_hash(comparison_key(parameters), [parameters[n] for n in _MODEL_SETTINGS])[:8]}"
    )


class LayeredConfigLoader(OmegaConfigLoader):
    """Each layer may be absent or partial. The catalog can use `${runtime_params:run_folder}`."""

    def __getitem__(self, key: str) -> dict[str, Any]:
        if key not in ("parameters", "catalog", "mlflow", "credentials"):
            return super().__getitem__(key) if key == "globals" else self._merged(key, {})
        given = converted(dict(self.runtime_params or {}))
        parameters = converted(self._merged("parameters", given)) | given
        if key == "parameters":
            # predict and benchmark have levels of their own, which only an explicit tau replaces.
            return parameters | {"requested_tau": given.get("tau")}
        derived = {"run_folder": run_folder(parameters), "comparison_key": comparison_key(parameters)}
        return self._merged(key, given | derived)

    def _merged(self, key: str, runtime_params: dict[str, Any]) -> dict[str, Any]:
        root = Path(self.conf_source)
        if self.env and not (root / self.env).is_dir():
            raise InputError(f"There is no configuration folder {root / self.env}. Create it, or leave --env out.")
        deep = self.config_patterns.get(key, [f"{key}*"])
        layers = [(packaged_conf() / "base", deep), (root, [f"{key}*"]), (root / "base", deep)]
        merged: dict[str, Any] = {}
        for folder, patterns in [*layers, (root / (self.env or "local"), deep)]:
            with suppress(MissingConfigException):
                layer = OmegaConfigLoader(folder, runtime_params=runtime_params, config_patterns={key: patterns})[key]
                merged = _deep_merge(merged, layer) if key == "mlflow" else merged | layer
        return merged


def _deep_merge(base: dict[str, Any], over: dict[str, Any]) -> Any:
    return OmegaConf.to_container(OmegaConf.merge(base, over))
