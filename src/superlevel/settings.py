"""Kedro's project settings."""

from superlevel.pipelines.config import LayeredConfigLoader
from superlevel.pipelines.hooks import ProjectHooks
from superlevel.pipelines.quiet import quieten_libraries
from superlevel.pipelines.workflow import WorkflowHooks

quieten_libraries()

HOOKS = (ProjectHooks(), WorkflowHooks())
# Kedro-Viz's own hooks write shared files bit by bit, which simultaneous runs would mix. WorkflowHooks stands in.
DISABLE_HOOKS_FOR_PLUGINS = ("kedro-telemetry", "kedro-viz")
CONFIG_LOADER_CLASS = LayeredConfigLoader
