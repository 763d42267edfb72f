"""The saved model as an MLflow model. A request is read as `predict` reads a file."""

import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

from superlevel.errors import InputError
from superlevel.estimator import SLSRegressor
from superlevel.model.new_rows import read_new_rows
from superlevel.reporting.table import Question, answer_table
from superlevel.tables.names import find
from superlevel.tables.reader import cells_in_frame

_NEEDED = (
    "charset-normalizer", "contourpy", "lightgbm", "mlflow", "narwhals", "numba", "numpy", "pandas", "platformdirs",
    "pyarrow", "python-calamine", "safetensors", "scikit-learn", "scipy", "shapely", "tabicl", "threadpoolctl", "torch",
    "tqdm",
)  # fmt: skip


class ServedModel:
    def __init__(self, folder: str) -> None:
        self.estimator = SLSRegressor.load(folder)

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        asked = params or {}
        try:
            question = Question(
                levels=list(asked.get("taus", [])) or [asked.get("tau", self.estimator.tau)],
                shape=asked.get("shape", "region"),
                total=asked.get("total", False),
                scenarios=asked.get("scenarios", 0),
                given=asked.get("given", False),
                confidence=asked.get("confidence") or None,
            )
            rows = read_new_rows(self.estimator.model_, cells_in_frame(self._whole(model_input), "The request"))
            return answer_table(self.estimator.model_, rows, question)
        except InputError as error:
            raise BadRequest(str(error)) from None

    def _whole(self, request: Any) -> pd.DataFrame:
        """JSON may leave out a missing value. A column that had some in training may thus be absent.

        Not if the request has an unknown column, though: that may be the absent one, misspelt.
        """
        single = isinstance(request, dict) and not any(
            hasattr(value, "__len__") and getattr(value, "ndim", 1) and not isinstance(value, str)
            for value in request.values()
        )
        frame, features = pd.DataFrame([request] if single else request), self.estimator.model_.preprocessor.features
        frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
        with_gaps = features.names if features.with_gaps is None else features.with_gaps
        if any(find(name, [*features.names, *self.estimator.target_names_]) is None for name in frame):
            return frame
        return frame.assign(**{name: None for name in with_gaps if find(name, frame) is None})


class BadRequest(MlflowException, InputError):
    """MLflow's server answers it with status 400 and the message."""

    def __init__(self, message: str) -> None:
        super().__init__(message, error_code=mlflow.protos.databricks_pb2.INVALID_PARAMETER_VALUE)


def _load_pyfunc(data_path: str) -> ServedModel:
    """MLflow calls this by name."""
    return ServedModel(data_path)


def log_model(model: SLSRegressor, folder: Path) -> None:
    """The package goes along as code, so that the model is served wherever its libraries can be installed.

    The signature has no inputs: with them, MLflow would drop and convert columns before we could read them.
    """
    outputs = [f"{name}_{part}" for name in model.target_names_ for part in ("center", "low", "high")] + ["volume"]
    parameters = [
        ParamSpec("tau", "double", model.tau),
        ParamSpec("taus", "double", [], shape=(-1,)),
        ParamSpec("shape", "string", "region"),
        ParamSpec("total", "boolean", False),
        ParamSpec("scenarios", "long", 0),
        ParamSpec("given", "boolean", False),
        ParamSpec("confidence", "double", model.model_.confidence or 0.0),
    ]
    signature = ModelSignature(None, Schema([ColSpec("double", name) for name in outputs]), ParamSchema(parameters))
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
