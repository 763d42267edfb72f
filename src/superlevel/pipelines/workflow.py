"""The record of the last run, which Kedro-Viz shows in its Workflow tab."""

import json
from pathlib import Path
from typing import Any

from kedro.framework.hooks import hook_impl
from kedro.pipeline import Pipeline
from kedro_viz.constants import PIPELINE_EVENT_FULL_PATH
from kedro_viz.integrations.kedro.run_hooks import PipelineRunStatusHook

from superlevel.support.files import atomic_path


class WorkflowHooks(PipelineRunStatusHook):
    """Kedro-Viz's own hook, changed so that it suits runs that share a project or have no project at all.

    It records only whole runs of `real_data`, the pipeline that the tab draws, and writes its file all at once.
    """

    @hook_impl
    def before_pipeline_run(self, run_params: dict[str, Any], pipeline: Pipeline) -> None:
        from kedro.framework.project import pipelines

        self._events: list[dict[str, Any]] = []
        self._should_collect_events = False
        project = Path(run_params["project_path"])
        self._file = project / PIPELINE_EVENT_FULL_PATH
        # Outside a Kedro project, as with the `superlevel` command, there is no `kedro viz` to read the file.
        if (project / "pyproject.toml").exists() and set(pipeline.nodes) == set(pipelines["__default__"].nodes):
            super().before_pipeline_run({}, pipeline)

    def _add_event(self, event: dict[str, Any], flush: bool = False) -> None:
        if "size" in event:
            event["size"] = _size(self._datasets.get(event["dataset"]))
        self._events.append(event)
        if flush:
            with atomic_path(self._file) as partial:
                partial.write_text(json.dumps(self._events), encoding="utf-8")


def _size(dataset: Any) -> int:
    """In bytes. Kedro-Viz would give the size of the folder entry that holds the versions."""
    return int(dataset.system.du(dataset.path.as_posix())) if hasattr(dataset, "versions") else 0
