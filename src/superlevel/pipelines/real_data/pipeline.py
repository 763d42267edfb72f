from kedro.pipeline import Node, Pipeline

from superlevel.pipelines.parameters import READING, TRAINING, wired
from superlevel.pipelines.real_data import nodes, reports

_TABLE = {"features": "features", "targets": "targets", "roles": "params:roles"}
_ROWS = _TABLE | {"parts": "split"}
_PREPARED = {"prepared": "prepared"}
_FITS = {"trained": "frontier", "refined": "refiner"}
_SPLIT = {"split": "params:chosen_split"}
_ARRANGING = _SPLIT | wired("delay", "bounds", "seed", "preset", "frontier", "objective")
_SPLITTING = wired("dataset", "tau", "refiner", "tabicl_path") | {"calibration_size": "params:chosen_calibration_size"}
_RESULTS = {name: name for name in ("model", "metrics", "outcomes")}
_PICTURES = {"history": "training_history", "regions": "regions_picture"}


def create_pipeline() -> Pipeline:
    reading = wired("dataset", "targets", "drop", "roles", "max_rows", "seed", *READING) | _SPLIT
    training = _PREPARED | {"anchors": "anchors", "checkpoints": "checkpoints"} | wired(*TRAINING)
    refining = {"scores": "scores"} | wired("refiner", "tabicl_path", "tau", "seed", "device")
    calibrating = _PREPARED | _FITS | _ROWS | wired("confidence", "target_transform", "bounds")
    evaluating = {"model": "model"} | _ROWS | _FITS | _SPLIT | wired("dataset")
    drawing = {"model": "model", "outcomes": "outcomes"} | _ROWS
    comparing = ["metrics", "earlier_runs", "params:targets", "params:target_transform"]
    return Pipeline(
        [
            Node(nodes.read, reading, ["features", "targets"], name="read"),
            Node(nodes.split_rows, _TABLE | _ARRANGING | _SPLITTING, "split", name="split_rows"),
            Node(nodes.preprocess, _ROWS | _ARRANGING | wired("target_transform"), "prepared", name="preprocess"),
            Node(nodes.fit_anchors, _PREPARED | wired(*TRAINING), "anchors", name="fit_anchors"),
            Node(nodes.train, training, ["frontier", "scores", "training_history"], name="train"),
            Node(nodes.refine, refining, "refiner", name="refine"),
            Node(nodes.calibrate, calibrating, "model", name="calibrate"),
            Node(nodes.evaluate, evaluating, ["outcomes", "metrics"], name="evaluate"),
            Node(reports.draw_regions, drawing, "regions_picture", name="draw_regions"),
            Node(reports.draw_pareto, comparing, "pareto_picture", name="draw_pareto"),
            Node(reports.write_report, _RESULTS | _ROWS | _PICTURES, "report", name="write_report"),
        ]
    )
