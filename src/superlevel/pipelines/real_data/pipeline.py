from kedro.pipeline import Node, Pipeline

from superlevel.pipelines.parameters import READING, TRAINING, wired
from superlevel.pipelines.real_data import nodes, reports

_TABLE = {"features": "features", "targets": "targets"}
_FITS = {"trained": "frontier", "refined": "refiner"}


def create_pipeline() -> Pipeline:
    return Pipeline(
        [
            Node(nodes.read, wired("dataset", "targets", "drop", *READING), ["features", "targets"], name="read"),
            Node(nodes.split_rows, _TABLE | wired("dataset", "split", "tau", "seed"), "split", name="split_rows"),
            Node(
                nodes.preprocess,
                _TABLE | {"parts": "split"} | wired("target_transform", "seed"),
                "prepared",
                name="preprocess",
            ),
            Node(nodes.fit_anchors, {"prepared": "prepared"} | wired(*TRAINING), "anchors", name="fit_anchors"),
            Node(
                nodes.train,
                {"prepared": "prepared", "anchors": "anchors", "checkpoints": "checkpoints"} | wired(*TRAINING),
                ["frontier", "scores", "training_history"],
                name="train",
            ),
            Node(
                nodes.refine,
                {"scores": "scores"} | wired("refiner", "tabicl_path", "tau", "seed", "device"),
                "refiner",
                name="refine",
            ),
            Node(nodes.calibrate, {"prepared": "prepared"} | _FITS, "model", name="calibrate"),
            Node(
                nodes.evaluate,
                {"model": "model", "parts": "split"} | _TABLE | _FITS | wired("dataset", "split"),
                ["outcomes", "metrics"],
                name="evaluate",
            ),
            Node(reports.draw_regions, ["model", *_TABLE, "split"], "regions_picture", name="draw_regions"),
            Node(
                reports.draw_pareto,
                ["metrics", "earlier_runs", "params:targets", "params:target_transform"],
                "pareto_picture",
                name="draw_pareto",
            ),
            Node(
                reports.write_report,
                ["metrics", "outcomes", *_TABLE, "split", "prepared", "training_history", "regions_picture"],
                "report",
                name="write_report",
            ),
        ]
    )
