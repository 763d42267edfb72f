"""Kedro's project settings."""

from superlevel.pipelines.config import LayeredConfigLoader
from superlevel.pipelines.hooks import ProjectHooks
from superlevel.pipelines.quiet import quieten_libraries

quieten_libraries()

HOOKS = (ProjectHooks(),)
# Kedro-Viz's hooks write one shared statistics file, which simultaneous runs would mix.
DISABLE_HOOKS_FOR_PLUGINS = ("kedro-telemetry", "kedro-viz")
CONFIG_LOADER_CLASS = LayeredConfigLoader
