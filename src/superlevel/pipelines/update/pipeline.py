from kedro.pipeline import Node, Pipeline

from superlevel.pipelines.parameters import READING, wired
from superlevel.pipelines.update import nodes


def create_pipeline() -> Pipeline:
    inputs = wired("model", "rows", "groups", *READING)
    return Pipeline([Node(nodes.update, inputs, ["updated_model", "monitor"], name="update")])
