"""What happens around the nodes: checks before, tracking during, and a summary after."""

import atexit
import json
import logging
from collections.abc import Generator
from pathlib import Path
from typing import Any

import click
from filelock import FileLock
from kedro.framework.hooks import hook_impl
from kedro.framework.project import pipelines
from kedro.pipeline import Pipeline
from kedro.pipeline.node import Node
from pluggy import HookimplMarker

from superlevel.errors import InputError, nearest
from superlevel.pipelines.addresses import users_own_address
from superlevel.pipelines.config import LAST_RUN
from superlevel.pipelines.parameters import check_values, names_given
from superlevel.support.files import atomic_path

logger = logging.getLogger(__name__)
hook_wrapper = HookimplMarker("kedro")(wrapper=True)


class ProjectHooks:
    """kedro-mlflow opens and closes the MLflow run; the wrappers here go around its hooks."""

    catalog: Any

    @hook_wrapper
    def after_context_created(self, context: Any) -> Generator[None, Any, Any]:
        context.config_loader.project_path = Path(context.project_path)
        # Two runs that create MLflow's database at once would corrupt it.
        with FileLock(Path(context.project_path) / ".mlflow.lock"), users_own_address():
            return (yield)

    @hook_wrapper
    def before_pipeline_run(
        self, run_params: dict[str, Any], pipeline: Pipeline, catalog: Any
    ) -> Generator[None, Any, Any]:
        from superlevel.pipelines import lineage, tracking

        names = [name.replace("__default__", "real_data") for name in run_params["pipeline_names"] or ["real_data"]]
        whole = sum((pipelines[name] for name in run_params["pipeline_names"] or ["__default__"]), Pipeline([]))
        parameters, given = catalog.load("parameters"), run_params["runtime_params"] or {}
        used = names_given(whole.inputs())
        for name in sorted(given.keys() - used):
            raise InputError(
                f"The {'+'.join(names)} pipeline has no parameter {name!r}. Did you mean {nearest(name, used)!r}?"
            )
        _check_runner(str(run_params.get("runner")))
        check_values(parameters, names)
        lineage.pin_inputs(whole, pipeline, catalog, run_params)
        self.catalog, self.saved = catalog, list[str]()
        self.last_run = (Path(run_params["project_path"]) / LAST_RUN, given) if "real_data" in names else None
        result = yield
        tracking.describe_run(names[0], parameters, used)
        # After Ctrl-C, MLflow's own exit handler would mark the run as finished. This one runs first.
        atexit.register(tracking.mark_killed)
        return result

    @hook_impl
    def before_node_run(self, node: Node) -> None:
        logger.info("Stage: %s", node.name)

    @hook_impl
    def after_dataset_saved(self, dataset_name: str, data: Any) -> None:
        from superlevel.pipelines import tracking

        self.saved.append(dataset_name)
        tracking.log_output(dataset_name, data, self.catalog)

    @hook_wrapper
    def after_pipeline_run(self, catalog: Any) -> Generator[None, Any, Any]:
        from superlevel.pipelines import summary, tracking

        link = tracking.runs_link()
        result = yield
        atexit.unregister(tracking.mark_killed)
        if self.last_run is not None:
            with atomic_path(self.last_run[0]) as partial:
                partial.write_text(json.dumps(self.last_run[1]))
        click.echo(summary.summarise(catalog, self.saved, link))
        return result


def _check_runner(runner: str) -> None:
    if "ParallelRunner" in runner:
        raise InputError(
            "ParallelRunner runs nodes in other processes, where their output would not reach the MLflow run. It "
            "would gain nothing: the stages follow each other, and each uses every core. Leave --runner out."
        )
