"""`make bench`: time and peak memory of whole runs. Name parts to run only those: sets, paper, queries, scale."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

FOLDER = tempfile.TemporaryDirectory()


@cache
def run(params: str) -> dict[str, Any]:
    """The metrics of one real_data run in a process of its own, with its seconds and its peak memory."""
    folder, start = Path(tempfile.mkdtemp(dir=FOLDER.name)), time.perf_counter()
    with (folder / "log").open("w") as log:
        command = [sys.executable, "-m", "superlevel", "--params", f"{params},refiner:lightgbm"]
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log).pid, 0)
    if status:
        sys.exit((folder / "log").read_text())
    metrics = json.loads(next(folder.glob("data/08_reporting/*/metrics.json/*/*")).read_text())
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return metrics | {"seconds": time.perf_counter() - start, "gigabytes": peak_bytes / 1e9}


def show(label: str, result: dict[str, Any]) -> None:
    layout = "fit {fit_seconds:4.0f} s, whole run {seconds:4.0f} s, peak {gigabytes:.2f} GB, volume {volume:.3f}"
    print(f"{label:20} {layout.format(**result)}, ERT {result['ert']:.3f}", flush=True)


def sets() -> None:
    for name in ("house", "bias", "casp", "taxi", "rf1", "rf2"):
        show(name, run(f"dataset:{name},tau:0.5"))


def paper() -> None:
    for name in ("bias", "house"):
        tuned, theirs = (run(f"dataset:{name},tau:0.5{preset}") for preset in ("", ",preset:paper"))
        show(f"{name}, preset paper", theirs)
        print(f"{'':20} the default fits {theirs['fit_seconds'] / tuned['fit_seconds']:.1f} times faster", flush=True)


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    return float(np.median(timeit.repeat(work, number=1, repeat=repeats)))


def queries() -> None:
    import superlevel
    from superlevel.datasets.named import load_problem

    model, house = superlevel.load(run("dataset:house,tau:0.5")["model"]), load_problem("house")
    x, y = (table.sample(100_000, replace=True, random_state=0) for table in (house.features, house.targets))
    one = x.head(1)
    print(f"house, membership of 100,000 rows: {median_seconds(lambda: model.contains(x, y), 3):.1f} s")
    print(f"house, one row's region: {1000 * median_seconds(lambda: model.predict_region(one), 200):.1f} ms")


def scale() -> None:
    rng = np.random.default_rng(0)
    for n in (60_000, 600_000):
        x = rng.normal(size=(n, 12))
        y = np.sin(x[:, :2]) + x[:, 2:4] * x[:, 4:6] + np.exp(x[:, 6:8] / 3) * rng.gamma(2, size=(n, 2))
        file = Path(FOLDER.name) / f"{n}.csv"
        pd.DataFrame(np.c_[y, x].round(5)).add_prefix("c").to_csv(file, index=False)
        show(f"{n:,} rows", run(f"dataset:{file},targets:[c0,c1]"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sets, paper, scale, queries)}
    for name in sys.argv[1:] or parts:
        parts[name]()
