from kedro.pipeline import Node, Pipeline

from superlevel.pipelines.benchmark import nodes
from superlevel.pipelines.parameters import READING, wired

_GRID = wired("seeds", "taus", "requested_taus", "methods", "scheduler", "workers")
_SETTINGS = wired("refiner", "tabicl_path", "requested_transform", "effort", "device", "volume_rows")


def create_pipeline() -> Pipeline:
    return Pipeline(
        [
            Node(nodes.read_problems, wired("datasets", "targets", "drop", *READING), "problems", name="read_problems"),
            Node(
                nodes.sweep,
                {"problems": "problems", "finished": "finished_cells"} | _GRID | _SETTINGS,
                "benchmark_cells",
                name="sweep",
            ),
            Node(
                nodes.tabulate,
                ["benchmark_cells", "params:requested_transform"],
                ["benchmark_summary", "benchmark_tables", "benchmark_pictures"],
                name="tabulate",
            ),
        ]
    )
