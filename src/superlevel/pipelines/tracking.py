"""What goes to MLflow."""

import json
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import mlflow
import pandas as pd
from kedro.io import AbstractDataset
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param

from superlevel.pipelines import serving
from superlevel.pipelines.config import comparison_key, run_name
from superlevel.support.files import short_hash

_LOCAL_UI = "http://127.0.0.1:5000"  # where `mlflow ui` listens
_MOST_POINTS = 200
# MLflow draws named sections first, in alphabetical order. These metrics are repeated in the first section.
_OVERVIEW = ("coverage", "loss", "validation_volume", "volume", "volume_original", "window_gain")


def describe_run(pipeline: str, parameters: dict[str, Any], used: set[str]) -> None:
    if not mlflow.active_run():
        return
    if pipeline in ("predict", "forecast", "benchmark"):
        used = used - {"tau"}  # they have levels of their own
    mlflow.log_params({name: str(parameters[name])[:5000] for name in used})
    if pipeline == "real_data":
        mlflow.set_tags({"mlflow.runName": run_name(parameters), "comparison_key": comparison_key(parameters)})


def mark_killed() -> None:
    while mlflow.active_run():
        mlflow.end_run("KILLED")


def log_output(name: str, data: Any, catalog: Any) -> None:
    """A dataset whose catalog entry has `metadata: {mlflow: <folder>}` is also copied there."""
    run = mlflow.active_run()
    if run is None:
        return
    dataset = catalog[name]
    if (folder := (getattr(dataset, "metadata", None) or {}).get("mlflow")) is not None:
        with dataset.local_path() as path:
            (mlflow.log_artifacts if path.is_dir() else mlflow.log_artifact)(str(path), folder or None)
    if name == "training_history":
        _log_curves(run, data)
    elif name == "monitor" and len(data):
        _log_monitor(run, data)
    elif name == "targets":
        _log_table(catalog.load("params:dataset"), catalog.load("features").join(data))
    elif name == "metrics":
        _log_results(data)
    elif name in ("model", "updated_model"):
        mlflow.set_tag("model_folder", dataset.address)
        with dataset.local_path() as path:
            serving.log_model(data, path)
    elif name == "study_pictures":
        with dataset.local_path() as path:
            _log_studies(run, catalog.load("study_results"), path)
    elif name == "benchmark_cells":
        for cell in data.to_dict("records"):
            settings = {key: cell.pop(key) for key in ("dataset", "tau", "seed", "method")}
            _log_child(run, "{method}-{dataset}-tau{tau}-seed{seed}".format(**settings), settings, cell)


def runs_link() -> str | None:
    """Straight to the table of runs: MLflow's first page is about traces."""
    if (run := mlflow.active_run()) is None:
        return None
    server = mlflow.get_tracking_uri()
    if server.startswith("http"):  # without any password in it
        parts = urlsplit(server)
        server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}".rstrip("/")
    home = server if server.startswith("http") else _LOCAL_UI
    return f"{home}/#/experiments/{run.info.experiment_id}/runs?workflowType=machine_learning"


def _log_results(results: dict[str, Any]) -> None:
    """Counts are parameters, so that the charts are those of coverage, volume and training."""
    counts = {name: value for name, value in results.items() if name.endswith("_rows")}
    numbers = {name: value for name, value in results.items() if isinstance(value, float) and name != "tau"}
    for method in results.get("plain_methods", []):
        numbers |= {f"{method['key']}/{name}": method[name] for name in ("volume", "volume_original", "ert")}
    mlflow.log_metrics({key: value for name, value in numbers.items() for key in _keys(name)})
    mlflow.log_params(counts | {"fitted_components": results.get("n_components")})
    tags = {"refiner": "refiner", "model_folder": "model", "guarantee": "guarantee"}
    mlflow.set_tags({tag: results[name] for tag, name in tags.items() if name in results})


def _log_curves(run: Any, curves: pd.DataFrame) -> None:
    """Every column but `step` is a curve. Training's `phase` becomes `window_phase`, which is 1 at window steps."""
    if "phase" in curves:
        curves = curves.drop(columns="phase").assign(window_phase=(curves["phase"] == "window").astype(float))
    now, points = int(time.time() * 1000), curves.melt("step").dropna().itertuples(index=False)
    metrics = [Metric(key, float(value), now, int(step)) for step, name, value in points for key in _keys(name)]
    mlflow.MlflowClient().log_batch(run.info.run_id, metrics)


def _keys(name: str) -> list[str]:
    return [name, f"overview/{name}"] if name in _OVERVIEW else [name]


def _log_monitor(run: Any, lines: pd.DataFrame) -> None:
    shown = lines.iloc[:: -(len(lines) // _MOST_POINTS + 1)].iloc[::-1]
    _log_curves(run, shown[["row", "running_coverage", "size"]].rename(columns={"row": "step"}))
    figures = {"rows": len(lines), "drift_alarms": lines["drift_alarm"].sum(), "coverage": lines["inside"].mean()}
    mlflow.log_metrics({name: float(value) for name, value in figures.items() if not pd.isna(value)})


def _log_table(dataset: str, table: pd.DataFrame) -> None:
    """Its name and a digest of its values, by which MLflow groups and filters runs. No row is stored."""
    digest = short_hash(int(pd.util.hash_pandas_object(table, index=False).sum()), list(table))[:8]
    profile = json.dumps({"num_rows": len(table), "num_elements": int(table.size)})
    logged = Dataset(Path(dataset).name, digest, "local", json.dumps({"uri": dataset}), profile=profile)
    used = DatasetInput(logged, [InputTag("mlflow.data.context", "training")])
    mlflow.MlflowClient().log_inputs(mlflow.active_run().info.run_id, [used])  # type: ignore[union-attr]


def _log_studies(parent: Any, results: pd.DataFrame, pictures: Path) -> None:
    for study, rows in results.groupby("study", sort=False):
        ours, *rivals = rows.drop(columns=["study", "tau"]).to_dict("records")
        measures = ours | {f"{rival['method']}/{key}": value for rival in rivals for key, value in rival.items()}
        child = _log_child(parent, str(study), {"study": study, "tau": rows["tau"].iloc[0]}, measures)
        mlflow.MlflowClient().log_artifact(child, str(pictures / f"{study}.png"))


def _log_child(parent: Any, name: str, settings: dict[str, Any], measures: dict[Any, Any]) -> str:
    client, now = mlflow.MlflowClient(), int(time.time() * 1000)
    failed = isinstance(measures.get("error"), str)
    tags = {"mlflow.parentRunId": parent.info.run_id} | ({"error": measures["error"][:2000]} if failed else {})
    child = client.create_run(parent.info.experiment_id, tags=tags, run_name=name).info.run_id
    metrics = [Metric(k, v, now, 0) for k, v in measures.items() if isinstance(v, float) and not pd.isna(v)]
    client.log_batch(child, metrics, [Param(key, str(value)) for key, value in settings.items()])
    client.set_terminated(child, "FAILED" if failed else "FINISHED")
    return str(child)


class EarlierRuns(AbstractDataset):
    """Volume and ERT of the finished MLflow runs with the same data, level and transform."""

    def __init__(self, key: str, metadata: dict[str, Any] | None = None) -> None:
        self.key, self.metadata = key, metadata

    def load(self) -> pd.DataFrame:
        wanted = f"tags.comparison_key = '{self.key}' and attributes.status = 'FINISHED'"
        runs = mlflow.search_runs(filter_string=wanted, max_results=50, output_format="list")
        rows = [
            (
                f"{data.params.get('preset')}, seed {data.params.get('seed')}",
                data.metrics["volume"],
                data.metrics["volume_original"],
                data.metrics["ert"],
            )
            for data in (run.data for run in runs)
            if "ert" in data.metrics
        ]
        return pd.DataFrame(rows, columns=["label", "volume", "volume_original", "ert"])

    def save(self, data: Any) -> None:
        raise NotImplementedError("Runs are added by running them.")

    def _describe(self) -> dict[str, Any]:
        return {"key": self.key}
