"""Data and helpers that several test files use."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import torch

from superlevel import SLSRegressor
from superlevel.frontiers import Frontier

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
SALES = "dataset:sales.csv,targets:[price,days],drop:[id],effort:0.2,refiner:lightgbm"


def quick(**arguments):
    return SLSRegressor(**{"effort": 0.2, "refiner": "lightgbm", "random_state": 0} | arguments)


def normal_rows(n, d=2, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (n, 3))
    return x, x[:, :1] * np.arange(1, d + 1) + (0.5 + 0.3 * x[:, 1:2]) * rng.normal(size=(n, d))


def sales(n, seed=0):
    rng = np.random.default_rng(seed)
    area, garden = rng.uniform(40, 200, n).round(1), rng.random(n) < 0.4
    town = rng.choice(["Zürich", "Besançon", "Málaga"], n)
    price = 900 * area + 20_000 * (town == "Zürich") + 9_000 * garden + 60 * area * rng.normal(size=n)
    return pd.DataFrame(
        {
            "id": [f"{i:05d}" for i in range(n)],
            "area": np.where(np.arange(n) % 17 == 3, np.nan, area),
            "town": town,
            "garden": garden,
            "listed": pd.Timestamp("2024-01-13") + pd.to_timedelta(rng.integers(0, 500, n), unit="D"),
            "price": price.round(2),
            "days": np.exp(3 + 0.3 * rng.normal(size=n) + area / 400).round(3),
        }
    )


class Diamond(Frontier):
    """A user's own frontier for two targets: the squared L1 distance from a linear centre."""

    def __init__(self, n_features, n_targets):
        super().__init__(n_features, n_targets)
        self.center = torch.nn.Linear(n_features, n_targets)

    def describe(self, x):
        return {"center": self.center(x)[:, None]}

    def score(self, shape, y):
        return (y - shape["center"]).abs().sum(-1).square()

    def log_volume(self, shape, threshold):
        return (2 * threshold).log()

    def from_ball(self, shape, threshold, ball):
        # The angle, as a share of the way round the diamond, keeps areas in proportion.
        turn = torch.atan2(ball[..., 1], ball[..., 0] + 1e-300) / torch.pi
        across = 1 - 2 * turn.abs()
        edge = torch.stack([across, turn.sign() * (1 - across.abs())], dim=-1)
        return shape["center"] + edge * ball.norm(dim=-1, keepdim=True) * threshold.sqrt()[:, None, None]


def new_project(folder):
    """An empty copy of the Kedro project, on the installed source, with a small table in it."""
    folder.mkdir(exist_ok=True)
    for name in ("pyproject.toml", ".telemetry"):
        (folder / name).write_bytes((ROOT / name).read_bytes())
    (folder / "src").mkdir()
    (folder / "conf").mkdir()
    (folder / "conf/logging.yml").write_bytes((ROOT / "conf/logging.yml").read_bytes())
    sales(500).to_csv(folder / "sales.csv", index=False)
    return folder


def kedro(folder, *arguments, check=True):
    result = subprocess.run([BIN / "kedro", *arguments], cwd=folder, capture_output=True, text=True, timeout=600)
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def outputs(folder, name):
    """Every version of a reported file, oldest first."""
    return sorted(folder.glob(f"data/08_reporting/*/{name}/*/{name}"), key=lambda path: path.parent.name)


def all_metrics(folder):
    return [json.loads(path.read_text()) for path in outputs(folder, "metrics.json")]


def mlflow_runs(folder):
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{folder}/mlflow.db")
    experiment = client.get_experiment_by_name("superlevel").experiment_id
    return client, client.search_runs([experiment], order_by=["start_time"])


def run_notebook(name, folder, **variables):
    """Its outputs, as text. `variables` replace those that its first code cell sets."""
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "notebooks" / name, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    cells[0].source += "".join(f"\n{key} = {value!r}" for key, value in variables.items())
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    return str([cell.outputs for cell in cells])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _heed_interrupts():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs pass on that they ignore it


@contextmanager
def running(command, folder, log=None):
    """A background process, which ends with the block, as do its children."""
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    with open(log or os.devnull, "w") as output:
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=output, stderr=output, preexec_fn=_heed_interrupts
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()
