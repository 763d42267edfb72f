"""The saved model as an MLflow model. A request is read as `predict` reads a file."""

import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema
from mlflow.types.schema import AnyType

import superlevel
from superlevel.errors import InputError
from superlevel.estimator import SLSRegressor
from superlevel.forecaster import Forecaster
from superlevel.model.answers import Question, answer_table
from superlevel.model.new_rows import input_columns, no_rows, read_new_rows
from superlevel.pipelines.mlflow_requests import LOADER, BadRequest, checked_params, take_over_requests
from superlevel.series import files as series_files
from superlevel.tables.names import find, require
from superlevel.tables.reader import cells_in_frame, cells_in_request

_NEEDED = (
    "charset-normalizer", "contourpy", "fsspec", "lightgbm", "mlflow", "narwhals", "numba", "numpy", "pandas",
    "platformdirs", "pyarrow", "python-calamine", "safetensors", "scikit-learn", "scipy", "shapely", "skops",
    "tabicl", "threadpoolctl", "torch", "tqdm",
)  # fmt: skip
_NEEDED_FOR_A_BASE = ("chronos-forecasting", "transformers")


class ServedModel:
    """What MLflow calls. A request is a table in any form, or the bytes of a CSV file."""

    def __init__(self, folder: str) -> None:
        self.estimator = superlevel.load(folder)

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        try:
            return self._answers(model_input, params or {})
        except InputError as error:
            raise BadRequest(str(error)) from None

    def _answers(self, request: Any, params: dict[str, Any]) -> pd.DataFrame:
        model, ids = self.estimator.model_, list(params.get("ids", []))
        if isinstance(request, bytes):
            cells = cells_in_request(request, "The request")
            given = cells.table
        else:
            given = _as_frame(request)
            cells = cells_in_frame(self._with_gaps(given, ids), "The request")
        if isinstance(self.estimator, Forecaster):
            answers = series_files.answer_file(model, cells, _question(self.estimator, params), ids=[])
        else:
            answers = answer_table(model, read_new_rows(model, cells), _question(self.estimator, params))
        identity = given[require(ids, given)].reset_index(drop=True)
        return identity.rename(columns={name: f"{name}_input" for name in answers}).join(answers)

    def _with_gaps(self, frame: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
        """JSON may leave out a missing value. A column that had some in training may thus be absent.

        Not if the request has an unknown column, though: that may be the absent one, misspelt.
        """
        if isinstance(self.estimator, Forecaster):
            return frame
        features = self.estimator.model_.reader
        with_gaps = features.names if features.with_gaps is None else features.with_gaps
        known = [*features.names, *self.estimator.target_names_, *self.estimator.label_names_]
        if any(find(name, known) is None and find(name, ids) is None for name in frame):
            return frame
        return frame.assign(**{name: None for name in with_gaps if find(name, frame) is None})


def _as_frame(request: Any) -> pd.DataFrame:
    single = isinstance(request, dict) and not any(
        hasattr(value, "__len__") and getattr(value, "ndim", 1) and not isinstance(value, str)
        for value in request.values()
    )
    frame = pd.DataFrame([request] if single else request)
    return frame.set_axis([str(name) for name in frame.columns], axis=1)


def _question(estimator: SLSRegressor | Forecaster, params: dict[str, Any]) -> Question:
    return Question(
        levels=list(params.get("taus", [])) or [params.get("tau", estimator.tau)],
        shape=params.get("shape", "region"),
        total=params.get("total", False),
        scenarios=params.get("scenarios", 0),
        given=params.get("given", False),
        confidence=params.get("confidence") or None,
        volume=params.get("volume", True),
    )


def _load_pyfunc(data_path: str) -> ServedModel:
    """MLflow calls this by name."""
    take_over_requests()
    return ServedModel(data_path)


def _output_types(estimator: SLSRegressor | Forecaster, params: dict[str, Any]) -> dict[str, str]:
    """The answer's columns for rows that show no target. MLflow and Spark name these three types alike."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(estimator, Forecaster):
            answers = series_files.empty_answers(estimator.model_, _question(estimator, params))
        else:
            answers = answer_table(estimator.model_, no_rows(estimator.model_), _question(estimator, params))
    return {name: {"f": "double", "b": "boolean"}.get(dtype.kind, "string") for name, dtype in answers.dtypes.items()}


def spark_result_type(model_uri: str, params: dict[str, Any] | None = None) -> str:
    """The `result_type` that `mlflow.pyfunc.spark_udf` needs for these `params`.

    MLflow takes a UDF's columns from the model's signature, which lists those of the default question only.

    Parameters
    ----------
    model_uri : str
        The MLflow model, as in ``runs:/<run id>/model``.
    params : dict, optional
        The parameters that the UDF will be given, such as ``{"taus": [0.5, 0.9], "total": True}``.

    Returns
    -------
    str
        A Spark struct type with a field for each column of the answer.
    """
    loaded = mlflow.pyfunc.load_model(model_uri)
    types = _output_types(loaded._model_impl.estimator, checked_params(loaded, params))
    fields = ["`{}`:{}".format(name.replace("`", "``"), kind) for name, kind in types.items()]
    return f"struct<{','.join(fields)}>"


def signature_of(estimator: SLSRegressor | Forecaster) -> ModelSignature:
    """The inputs name a Spark UDF's arguments. They have no types, since a number may come as text, or a flag as 1."""
    if isinstance(estimator, Forecaster):
        names, confidence = series_files.input_columns(estimator.model_), None
    else:
        names, confidence = input_columns(estimator.model_), estimator.model_.confidence
    inputs: list = [ColSpec(AnyType(), name) for name in names]
    outputs: list = [ColSpec(kind, name) for name, kind in _output_types(estimator, {}).items()]
    parameters = [
        ParamSpec("tau", "double", estimator.tau),
        ParamSpec("taus", "double", [], shape=(-1,)),
        ParamSpec("shape", "string", "region"),
        ParamSpec("total", "boolean", False),
        ParamSpec("volume", "boolean", True),
        ParamSpec("scenarios", "long", 0),
        ParamSpec("given", "boolean", False),
        ParamSpec("confidence", "double", confidence or 0.0),
        ParamSpec("ids", "string", [], shape=(-1,)),
    ]
    return ModelSignature(Schema(inputs) if inputs else None, Schema(outputs), ParamSchema(parameters))


def log_model(model: SLSRegressor | Forecaster, folder: Path) -> None:
    """The package goes along as code, so that the model is served wherever its libraries can be installed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mlflow.pyfunc.log_model(name="model", **mlflow_arguments(model, folder))


def mlflow_arguments(model: SLSRegressor | Forecaster, folder: Path) -> dict[str, Any]:
    """For MLflow's `log_model` or `save_model`, given a model and the folder that it is saved in."""
    pretrained = isinstance(model, Forecaster) and model.model_.predictor.pretrained is not None
    needed = [*_NEEDED, *(_NEEDED_FOR_A_BASE if pretrained else ())]
    return {
        "loader_module": LOADER,
        "data_path": str(folder),
        "code_paths": [str(Path(__file__).parents[1])],
        "signature": signature_of(model),
        "pip_requirements": [f"{name}=={version(name).split('+')[0]}" for name in needed],
    }
