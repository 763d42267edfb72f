from kedro.pipeline import Node, Pipeline

from superlevel.pipelines.parameters import READING, wired
from superlevel.pipelines.predict import nodes

_MODEL = {"estimator": "saved_model"}


def create_pipeline() -> Pipeline:
    return Pipeline(
        [
            Node(nodes.load_model, wired("model", "rows", "output", "geojson"), "saved_model", name="load_model"),
            Node(nodes.read_rows, _MODEL | wired("rows", "ids", "groups", *READING), "new_rows", name="read_rows"),
            Node(nodes.predict, ["saved_model", "new_rows", "params:requested_tau"], "predictions", name="predict"),
            Node(
                nodes.write,
                _MODEL | {"table": "predictions", "rows": "new_rows"} | wired("requested_tau", "output", "geojson"),
                "written_files",
                name="write",
            ),
        ]
    )
