"""What happens around the nodes: checks before, tracking during, and a summary after."""

import atexit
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
from superlevel.pipelines.parameters import check_values

logger = logging.getLogger(__name__)
hook_wrapper = HookimplMarker("kedro")(wrapper=True)


class ProjectHooks:
    """kedro-mlflow opens and closes the MLflow run; the wrappers here go around its hooks."""

    catalog: Any

    @hook_wrapper
    def after_context_created(self, context: Any) -> Generator[None, Any, Any]:
        # Two runs that create MLflow's database at once would corrupt it.
        with FileLock(Path(context.project_path) / ".mlflow.lock"):
            return (yield)

    @hook_wrapper
    def before_pipeline_run(
        self, run_params: dict[str, Any], pipeline: Pipeline, catalog: Any
    ) -> Generator[None, Any, Any]:
        from superlevel.pipelines import lineage, tracking

        names = [name.replace("__default__", "real_data") for name in run_params["pipeline_names"] or ["real_data"]]
        whole = sum((pipelines[name] for name in run_params["pipeline_names"] or ["__default__"]), Pipeline([]))
        parameters = catalog.load("parameters")
        used = {name.removeprefix("params:").removeprefix("requested_") for name in whole.inputs()} & parameters.keys()
        for name in sorted(run_params["runtime_params"].keys() - used):
            raise InputError(
                f"The {'+'.join(names)} pipeline has no parameter {name!r}. Did you mean {nearest(name, used)!r}?"
            )
        check_values(parameters)
        lineage.pin_inputs(whole, pipeline, catalog, run_params)
        self.catalog, self.saved = catalog, list[str]()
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

        result = yield
        atexit.unregister(tracking.mark_killed)
        click.echo(summary.summarise(catalog, self.saved))
        return result
