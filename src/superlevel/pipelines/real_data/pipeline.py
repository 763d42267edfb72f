from kedro.pipeline import Node, Pipeline

from superlevel.pipelines.parameters import READING, TRAINING, wired
from superlevel.pipelines.real_data import nodes, raw_series, reports
from superlevel.pipelines.real_data.raw_series import either

_TABLE = {"features": "features", "targets": "targets", "roles": "params:roles"}
_ROWS = _TABLE | {"parts": "split"}
_PREPARED = {"prepared": "prepared"}
_FITS = {"trained": "frontier", "refined": "refiner"}
_SPLIT = {"split": "params:chosen_split"}
_TARGETS = wired("bounds", "constraints", "label_targets")
_ARRANGING = _SPLIT | _TARGETS | wired("delay", "seed", "preset", "frontier", "objective")
_SPLITTING = wired("dataset", "tau", "refiner", "tabicl_path") | {"calibration_size": "params:chosen_calibration_size"}
_TRANSFORM = {"target_transform": "params:requested_transform"}
_RESULTS = {name: name for name in ("model", "metrics", "outcomes")}
_PICTURES = {"history": "training_history", "regions": "regions_picture"}


def create_pipeline() -> Pipeline:
    reading = wired("dataset", "targets", "drop", "roles", "max_rows", "seed", "label_targets", *READING) | _SPLIT
    splitting = _TABLE | _ARRANGING | _SPLITTING | wired("known", "base") | _TRANSFORM
    preparing = _ROWS | _ARRANGING | wired("target_transform")
    anchoring = _PREPARED | wired(*TRAINING)
    training = _PREPARED | {"anchors": "anchors", "checkpoints": "checkpoints"} | wired(*TRAINING)
    refining = {"scores": "scores"} | wired("refiner", "tabicl_path", "tau", "seed", "device")
    calibrating = _PREPARED | _FITS | _ROWS | _TARGETS | wired("confidence", "target_transform")
    evaluating = {"model": "model"} | _ROWS | _FITS | _SPLIT | wired("dataset")
    drawing = {"model": "model", "outcomes": "outcomes"} | _ROWS
    comparing = ["metrics", "earlier_runs", "params:targets", "params:target_transform"]
    return Pipeline(
        [
            Node(nodes.read, reading, ["features", "targets"], name="read"),
            Node(raw_series.split_rows, splitting, "split", name="split_rows"),
            Node(either(nodes.preprocess), preparing, "prepared", name="preprocess"),
            Node(either(nodes.fit_anchors), anchoring, "anchors", name="fit_anchors"),
            Node(either(nodes.train), training, ["frontier", "scores", "training_history"], name="train"),
            Node(nodes.refine, refining, "refiner", name="refine"),
            Node(either(nodes.calibrate), calibrating, "model", name="calibrate"),
            Node(either(nodes.evaluate), evaluating, ["outcomes", "metrics"], name="evaluate"),
            Node(either(reports.draw_regions), drawing, "regions_picture", name="draw_regions"),
            Node(reports.draw_pareto, comparing, "pareto_picture", name="draw_pareto"),
            Node(either(reports.write_report), _RESULTS | _ROWS | _PICTURES, "report", name="write_report"),
        ]
    )
