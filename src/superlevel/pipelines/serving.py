"""The saved model as an MLflow model, with the level as an inference parameter."""

import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

from superlevel.estimator import SLSRegressor
from superlevel.reporting.table import region_table

_NEEDED = (
    "charset-normalizer", "lightgbm", "mlflow", "numpy", "pandas", "platformdirs", "pyarrow", "safetensors",
    "scikit-learn", "scipy", "shapely", "tabicl", "torch", "tqdm",
)  # fmt: skip
_COLUMN_TYPES = {"b": "boolean", "i": "long", "u": "long", "f": "double", "M": "datetime"}


class ServedModel:
    def __init__(self, folder: str) -> None:
        self.estimator = SLSRegressor.load(folder)

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        model = self.estimator.model_
        # MLflow lets an optional column be absent, which it is when all its values are missing.
        rows = model_input.reindex(columns=model.preprocessor.features.names)
        return region_table(model, rows, (params or {}).get("tau"))


def _load_pyfunc(data_path: str) -> ServedModel:
    """MLflow calls this by name."""
    return ServedModel(data_path)


def log_model(model: SLSRegressor, folder: Path, features: pd.DataFrame) -> None:
    """The package goes along as code, so that the model is served wherever its libraries can be installed."""
    inputs = [
        ColSpec(_COLUMN_TYPES.get(column.dtype.kind, "string"), str(name), required=not column.isna().any())
        for name, column in features.items()
    ]
    outputs = [f"{name}_{part}" for name in model.target_names_ for part in ("center", "low", "high")] + ["volume"]
    signature = ModelSignature(
        Schema(list(inputs)) if inputs else None,
        Schema([ColSpec("double", name) for name in outputs]),
        ParamSchema([ParamSpec("tau", "double", model.tau)]),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mlflow.pyfunc.log_model(
            name="model",
            loader_module=__name__,
            data_path=str(folder),
            code_paths=[str(Path(__file__).parents[1])],
            signature=signature,
            pip_requirements=[f"{name}=={version(name).split('+')[0]}" for name in _NEEDED],
        )
