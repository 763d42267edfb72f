"""`make bench`: time and peak memory. Name parts to run only those: peer, sets, scale, updates, device, paper.

`make bench DEVICE=cuda` runs only `device`, which compares that device's speed and regions with the CPU's.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import superlevel

PEER_TABLES = ("concrete", "ames", "flights", "budget_shares", "temperatures")
QUERY_ROWS = 20_000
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
    share = result["seconds"] / (1.5 * result["fit_seconds"] + 10)
    print(f"{label:22} {layout.format(**result)}, run over (1.5 fit + 10 s) {share:.2f}", flush=True)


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


def peer() -> None:
    """Our time over that of conformalized quantile regression: three LightGBM models of 500 trees for each target."""
    from field_tables import TABLES

    ratios = {name: over_lightgbm(TABLES[name].load()) for name in PEER_TABLES}
    table = pd.DataFrame(ratios).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.round(2).to_string(), flush=True)


def over_lightgbm(problem: Any) -> dict[str, float]:
    from lightgbm import LGBMRegressor

    model, theirs = superlevel.SLSRegressor(random_state=0), []
    x = pd.get_dummies(problem.features, dtype=float).to_numpy(dtype=float)
    rows = np.random.default_rng(0).integers(len(x), size=QUERY_ROWS)
    new, one = problem.take(rows), problem.features.head(1)

    def fit_theirs() -> None:
        for (_, y), level in product(problem.targets.items(), (0.05, 0.5, 0.95)):
            options = {"objective": "quantile", "alpha": level, "learning_rate": 0.05, "verbose": -1}
            theirs.append(LGBMRegressor(n_estimators=500, **options).fit(x, y))

    def answer(features: pd.DataFrame) -> object:
        regions = model.predict_region(features)
        return regions.center(), regions.bounds(), regions.volume()

    fit = median_seconds(lambda: model.fit(problem.features, problem.targets), 1) / median_seconds(fit_theirs, 1)
    query = median_seconds(lambda: [part.predict(x[rows]) for part in theirs], 1)
    row = median_seconds(lambda: [part.predict(x[:1]) for part in theirs], 30)
    bounds = median_seconds(lambda: model.predict_region(new.features).bounds(), 1)
    return {
        "fit": fit,
        "answer": median_seconds(lambda: answer(new.features), 1) / query,
        "one row": median_seconds(lambda: answer(one), 30) / row,
        "membership": median_seconds(lambda: model.contains(new.features, new.targets), 1) / query,
        "box over bounds": median_seconds(lambda: model.predict_box(new.features), 1) / bounds,
        "total over bounds": median_seconds(lambda: model.predict_total(new.features), 1) / bounds,
    }


def made_up(n: int) -> pd.DataFrame:
    """12 features and 2 targets, with a subject for every five rows."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 12))
    y = np.sin(x[:, :2]) + x[:, 2:4] * x[:, 4:6] + np.exp(x[:, 6:8] / 3) * rng.gamma(2, size=(n, 2))
    return pd.DataFrame(np.c_[y, x].round(5)).add_prefix("c").assign(id=np.arange(n) // 5)


def scale() -> None:
    for n in (60_000, 600_000):
        made_up(n).to_csv(file := Path(FOLDER.name) / f"{n}.csv", index=False)
        for label, split in {
            "random": "drop:id",
            "ordered": "drop:id,split:ordered",
            "by subject": "subject:id",
        }.items():
            show(f"{n:,} {label}", run(f"dataset:{file},targets:[c0,c1],{split}"))


def updates() -> None:
    table = made_up(3000)
    x, y = table.iloc[:, 2:5], table.iloc[:, :2]
    model, told = superlevel.SLSRegressor(split="ordered", random_state=0).fit(x, y), 0
    for goal in (1000, 1_000_000):
        while told < goal:
            count = min(len(x), goal - told)
            model.update(x[:count], y[:count])
            told += count
        seconds = median_seconds(lambda: model.update(x[:1], y[:1]), 100)
        print(f"one row's update after {goal:,} rows: {1000 * seconds:.1f} ms", flush=True)


def device() -> None:
    """Fails if the device's regions are not about as small as the CPU's, or cover too little."""
    cpu, other = (run(f"dataset:house,device:{name}") for name in ("cpu", os.environ.get("DEVICE") or "cpu"))
    show("house on the CPU", cpu)
    show(f"house on {os.environ.get('DEVICE') or 'the CPU'}", other)
    if other["volume"] > 1.05 * cpu["volume"] or other["coverage"] < cpu["coverage"] - 0.03:
        sys.exit("The device and the CPU disagree.")
    print("The device and the CPU agree.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (peer, sets, scale, updates, device, paper)}
    for name in sys.argv[1:] or (["device"] if os.environ.get("DEVICE") else ["peer", "sets", "scale", "updates"]):
        parts[name]()
