"""Handing a request to our model as it was sent.

MLflow has no setting for this. Its server reads CSV with pandas' defaults, so that the label None becomes missing and
01 becomes 1. It drops unknown parameters and columns, and it writes NaN and Infinity, which JSON does not have.
So two of its functions are wrapped when a model is loaded. Any other model in the process goes through them unchanged.
"""

import json
import math
from functools import cache, wraps
from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE
from mlflow.pyfunc import PyFuncModel, scoring_server
from mlflow.types import ParamSpec
from mlflow.utils.proto_json_utils import NumpyEncoder

from superlevel.errors import InputError, nearest

LOADER = "superlevel.pipelines.serving"


class BadRequest(MlflowException, InputError):
    """MLflow's server answers it with status 400 and the message."""

    def __init__(self, message: str) -> None:
        super().__init__(message, error_code=INVALID_PARAMETER_VALUE)


@cache
def take_over_requests() -> None:
    mlflows_predict, mlflows_invocations = PyFuncModel.predict, scoring_server.invocations

    @wraps(mlflows_predict)
    def predict(self: PyFuncModel, data: Any, params: dict[str, Any] | None = None) -> Any:
        if not _is_ours(self):
            return mlflows_predict(self, data, params)
        return self._model_impl.predict(data, checked_params(self, params))

    @wraps(mlflows_invocations)
    def invocations(data: Any, content_type: str, model: Any, input_schema: Any) -> Any:
        if not _is_ours(model):
            return mlflows_invocations(data, content_type, model, input_schema)
        kind, _, options = (content_type or "").partition(";")
        if kind.strip() == scoring_server.CONTENT_TYPE_CSV and options.strip().lower() in ("", "charset=utf-8"):
            answers = model.predict(data if isinstance(data, bytes) else data.encode())
            body = json.dumps({"predictions": _json_records(answers)}, cls=NumpyEncoder)
            return scoring_server.InvocationsResponse(body, 200, scoring_server.CONTENT_TYPE_JSON)
        if kind.strip() == scoring_server.CONTENT_TYPE_JSON:
            _check_fields(data)
        return mlflows_invocations(data, content_type or "", _AnsweringInJson(model), None)

    PyFuncModel.predict = predict  # type: ignore[method-assign]
    scoring_server.invocations = invocations


def _is_ours(model: Any) -> bool:
    return isinstance(model, PyFuncModel) and model.loader_module == LOADER


def checked_params(model: PyFuncModel, params: Any) -> dict[str, Any]:
    """In the types of the model's signature, and with its defaults."""
    schema = model.metadata.get_params_schema()
    specs = {spec.name: spec for spec in schema.params} if schema else {}
    if not isinstance(params, dict | None):
        raise BadRequest(f'params must map names to values, as in {{"tau": 0.5}}, unlike {params!r}.')
    checked = {name: spec.default for name, spec in specs.items()}
    for name, value in (params or {}).items():
        if name not in specs:
            meant = "tau" if name in ("level", "coverage", "alpha", "quantile") else nearest(name, specs)
            raise BadRequest(
                f"There is no parameter {name!r}. Did you mean {meant!r}? The parameters are: {', '.join(specs)}."
            )
        if value is not None:
            try:
                checked[name] = ParamSpec.validate_param_spec(value, specs[name])
            except MlflowException as error:
                raise BadRequest(f"The parameter {name!r} can't be {value!r}. {error.message}") from None
    return checked


def _check_fields(body: Any) -> None:
    """A parameter beside the rows, and not under "params", would be ignored."""
    try:
        fields = json.loads(body)
    except (TypeError, ValueError):
        return  # MLflow says what is wrong with it
    if isinstance(fields, dict) and fields.keys() & scoring_server.SUPPORTED_FORMATS:
        for name in sorted(fields.keys() - scoring_server.SUPPORTED_FORMATS - {"params"}):
            raise BadRequest(f'A request has no field {name!r}. Give parameters as in "params": {{"tau": 0.5}}.')


class _AnsweringInJson:
    """A model whose answers hold only what JSON can."""

    def __init__(self, model: PyFuncModel) -> None:
        self.model, self.metadata = model, model.metadata

    def predict(self, data: Any, params: dict[str, Any] | None = None) -> list[dict[str, Any]]:
        return _json_records(self.model.predict(data, params))


def _json_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Missing becomes null. Infinite becomes the text "Infinity", which most languages read back as that number."""

    def in_json(value: Any) -> Any:
        if isinstance(value, float) and math.isinf(value):
            return "Infinity" if value > 0 else "-Infinity"
        return None if pd.isna(value) is True else value

    return [{name: in_json(value) for name, value in row.items()} for row in table.to_dict("records")]
