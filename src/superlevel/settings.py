"""Kedro's project settings."""

import os

from superlevel.pipelines.config import LayeredConfigLoader
from superlevel.pipelines.hooks import ProjectHooks

for switch in ("KEDRO_DISABLE_TELEMETRY", "MLFLOW_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY"):
    os.environ.setdefault(switch, "true")

HOOKS = (ProjectHooks(),)
# Kedro-Viz's hooks write one shared statistics file, which simultaneous runs would mix.
DISABLE_HOOKS_FOR_PLUGINS = ("kedro-telemetry", "kedro-viz")
CONFIG_LOADER_CLASS = LayeredConfigLoader
