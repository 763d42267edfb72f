from kedro.pipeline import Node, Pipeline

from superlevel.pipelines.forecast import nodes
from superlevel.pipelines.parameters import READING, wired

_MODEL = {"forecaster": "saved_model"}
_OUTPUT = {"output": "params:requested_output"}
_ASKED = {"levels": "params:requested_taus", "shape": "params:requested_shape"} | wired("total", "scheduler")


def create_pipeline() -> Pipeline:
    return Pipeline(
        [
            Node(nodes.load_forecaster, wired("model", "rows") | _OUTPUT, "saved_model", name="load_forecaster"),
            Node(nodes.read_future, _MODEL | wired("rows", *READING), "new_rows", name="read_future"),
            Node(nodes.forecast, _MODEL | {"origins": "new_rows"} | _ASKED, "forecasts", name="forecast"),
            Node(nodes.write, {"table": "forecasts"} | _OUTPUT, "written_files", name="write_forecasts"),
        ]
    )
