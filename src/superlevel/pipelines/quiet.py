"""Keeping Kedro's plugins and MLflow off the network, and their chatter off the screen."""

import logging
import os
import sys
import warnings
from importlib import import_module


def quieten_libraries() -> None:
    for switch in ("KEDRO_DISABLE_TELEMETRY", "MLFLOW_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY"):
        os.environ.setdefault(switch, "true")
    logging.getLogger("mlflow").setLevel(os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR").upper())
    with warnings.catch_warnings(record=True):  # MLflow warns about a class of kedro-mlflow's, past any filter
        import_module("kedro_mlflow.mlflow")  # which also raises its own log level
    logging.getLogger("kedro_mlflow").setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", r".*register_new_resolver")  # Kedro's call, deprecated in OmegaConf 2.4
    if "kedro_viz" in sys.modules:
        # Kedro-Viz has no switch for its update check, so it is told that it is the latest.
        installed = import_module("packaging.version").parse(sys.modules["kedro_viz"].__version__)
        vars(import_module("kedro_viz.integrations.pypi"))["get_latest_version"] = lambda: installed
