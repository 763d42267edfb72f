from kedro.pipeline import Node, Pipeline

from superlevel.pipelines.parameters import wired
from superlevel.pipelines.synthetic import nodes


def create_pipeline() -> Pipeline:
    settings = wired("study", "study_rows", "seed", "effort", "device")
    return Pipeline(
        [
            Node(nodes.run_studies, settings, ["studies", "study_results"], name="run_studies"),
            Node(nodes.draw_studies, "studies", "study_pictures", name="draw_studies"),
        ]
    )
