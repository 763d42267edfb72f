"""`make scoring`: the figures of docs/scale.md. Name parts to run only those: start, steps, memory, dask."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
from speed import made_up

from superlevel import SLSRegressor
from superlevel.model.answers import Question
from superlevel.pipelines.output import write_output
from superlevel.pipelines.predict import nodes
from superlevel.tables.batches import read_batches
from superlevel.tables.options import ReadOptions

ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
COLD_START = """
import sys, pandas, superlevel
regions = superlevel.load("model").predict_region(pandas.read_parquet("row.parquet"))
regions.center(), regions.bounds(), regions.volume()
sys.exit("torch" in sys.modules and "torch was imported")
"""


def prepare() -> None:
    """A default model of 12 features and 2 targets."""
    table = made_up(5000)
    SLSRegressor(random_state=0).fit(table.iloc[:, 2:-1], table.iloc[:, :2]).save("model")
    table[:1].to_parquet("row.parquet")


def rows_file(n_rows: int, suffix: str = "parquet") -> str:
    """Written by another process, since a child's peak memory starts from its parent's."""
    if not Path(name := f"{n_rows}.{suffix}").exists():
        code = f"import speed; speed.made_up({n_rows}).iloc[:, 2:].to_{suffix}({os.path.abspath(name)!r}, index=False)"
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True)
    return name


def measured(*arguments: str) -> tuple[float, float, float]:
    """The seconds, CPU seconds and peak gigabytes of Python with these arguments, on one thread."""
    began = time.perf_counter()
    with open("log", "w") as log:
        process = subprocess.Popen([sys.executable, *arguments], stdout=log, stderr=log, env=ONE_THREAD)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(Path("log").read_text())
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak_bytes / 1e9


def start() -> None:
    seconds, cpu, _ = min(measured("-c", COLD_START) for _ in range(3))
    print(f"Load and answer from a cold start, without torch: {seconds:.1f} s, {cpu:.1f} CPU s")


def memory() -> None:
    for suffix in ("parquet", "csv"):
        peaks = []
        for n_rows in (100_000, 1_000_000):
            params = f"model:model,rows:{rows_file(n_rows, suffix)},output:out.{suffix},volume:false"
            peaks.append(measured("-m", "superlevel", "--pipeline", "predict", "--params", params)[2])
        print(f"{suffix}: {peaks[0]:.2f} GB for 100,000 rows, {peaks[1]:.2f} GB for a million", flush=True)


def score(rows: str, volume: bool = True, scheduler: str | None = None) -> object:
    model = SLSRegressor.load("model")
    file = nodes.read_rows(model, rows, None, None)
    return nodes.predict_in_batches(model, file, Question(volume=volume), scheduler)[1]


def steps() -> None:
    """CPU seconds for a million rows, scaled up from a tenth of that."""
    rows, text, cost = rows_file(100_000), rows_file(100_000, "csv"), {}
    answers = score(rows, volume=False)
    for step, work in {
        "read Parquet": lambda: sum(1 for _ in read_batches(rows, ReadOptions())),
        "read CSV": lambda: sum(1 for _ in read_batches(text, ReadOptions())),
        "read Parquet and answer": lambda: score(rows),
        "the same without volume": lambda: score(rows, volume=False),
        "write Parquet": lambda: write_output(answers, "out.parquet"),
        "write CSV": lambda: write_output(answers, "out.csv"),
    }.items():
        began = time.process_time()
        work()
        cost[step] = 10 * (time.process_time() - began)
    print(pd.Series(cost).round(1).to_string())
    print(f"Parquet output: {Path('out.parquet').stat().st_size / 100_000:.0f} bytes a row", flush=True)


def dask() -> None:
    """Each worker has loaded its libraries before the clock starts."""
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, rows, seconds = f"tcp://127.0.0.1:{port}", rows_file(393_216), []  # 12 batches
    with ExitStack() as stack:

        def launch(*arguments: str) -> None:
            command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"]
            command.append("--dashboard-address=127.0.0.1:0")
            process = stack.enter_context(subprocess.Popen(command, env=ONE_THREAD, stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)

        launch("scheduler", f"--port={port}")
        client = stack.enter_context(Client(address, timeout=60, set_as_default=False))
        for n_workers in (1, 2):
            launch("worker", address, "--nthreads=1", "--no-nanny")
            client.wait_for_workers(n_workers, timeout=60)
            client.run(exec, "import superlevel.pipelines.predict", {})
            began, began_cpu = time.perf_counter(), time.process_time()
            write_output(score(rows, scheduler=address), "out.parquet")
            seconds.append(time.perf_counter() - began)
            print(f"{n_workers} worker(s): {seconds[-1]:.1f} s, driver {time.process_time() - began_cpu:.1f} CPU s")
    print(f"Two workers are {seconds[0] / seconds[1]:.2f} times as fast as one")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, steps, memory, dask)}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        prepare()
        for name in sys.argv[1:] or parts:
            parts[name]()
