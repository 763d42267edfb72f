from kedro.pipeline import Node, Pipeline

from superlevel.pipelines.parameters import READING, wired
from superlevel.pipelines.predict import nodes

_MODEL = {"estimator": "saved_model"}
_ASKED = wired("requested_taus", "shape", "total", "volume", "scenarios", "given", "confidence", "seed")
_PREDICTING = ["saved_model", "new_rows", "question", "params:scheduler"]
_ANSWERED = {"table": "answer_batches", "file": "new_rows", "question": "question"}


def create_pipeline() -> Pipeline:
    return Pipeline(
        [
            Node(nodes.question_of, _ASKED, "question", name="ask"),
            Node(nodes.load_model, wired("model", "rows", "output", "geojson"), "saved_model", name="load_model"),
            Node(nodes.read_rows, _MODEL | wired("rows", "ids", "groups", *READING), "new_rows", name="read_rows"),
            Node(nodes.predict_in_batches, _PREDICTING, ["predictions", "answer_batches"], name="predict"),
            Node(nodes.write, _MODEL | _ANSWERED | wired("output", "geojson"), "written_files", name="write"),
        ]
    )
