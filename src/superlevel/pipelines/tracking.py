"""What goes to MLflow."""

import time
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from kedro.io import AbstractDataset
from mlflow.entities import Metric, Param

from superlevel.pipelines import serving
from superlevel.pipelines.config import comparison_key, run_name


def describe_run(pipeline: str, parameters: dict[str, Any], used: set[str]) -> None:
    if not mlflow.active_run():
        return
    if pipeline in ("predict", "benchmark"):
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
        (mlflow.log_artifacts if dataset.path.is_dir() else mlflow.log_artifact)(str(dataset.path), folder or None)
    if name == "training_history":
        points = data.melt("step").dropna().itertuples(index=False)
        now = int(time.time() * 1000)
        mlflow.MlflowClient().log_batch(run.info.run_id, [Metric(key, v, now, int(step)) for step, key, v in points])
    elif name == "metrics":
        mlflow.log_metrics({k: v for k, v in data.items() if isinstance(v, int | float) and k not in ("tau", "seed")})
        mlflow.set_tags({"refiner": data["refiner"], "model_folder": data["model"]})
    elif name == "model":
        serving.log_model(data, dataset.path, catalog.load("features"))
    elif name == "study_pictures":
        _log_studies(run, catalog.load("study_results"), dataset.path)
    elif name == "benchmark_cells":
        for cell in data.to_dict("records"):
            settings = {key: cell.pop(key) for key in ("dataset", "tau", "seed", "method")}
            _log_child(run, "{method}-{dataset}-tau{tau}-seed{seed}".format(**settings), settings, cell)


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
                data.metrics["ert"],
            )
            for data in (run.data for run in runs)
            if "ert" in data.metrics
        ]
        return pd.DataFrame(rows, columns=["label", "volume", "ert"])

    def save(self, data: Any) -> None:
        raise NotImplementedError("Runs are added by running them.")

    def _describe(self) -> dict[str, Any]:
        return {"key": self.key}
