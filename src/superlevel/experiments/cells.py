"""The benchmark's cells: one method on one split at one level."""

import hashlib
import logging
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from superlevel.calibration import ranks
from superlevel.datasets.named import Problem
from superlevel.errors import SuperlevelWarning
from superlevel.evaluation.ert import ert
from superlevel.evaluation.metrics import mean_radius, outcomes_on
from superlevel.experiments.baselines.boosted import BonferroniBox, Ellipsoid
from superlevel.experiments.baselines.density_scores import DENSITY_METHODS, score_rows
from superlevel.experiments.baselines.mqf2 import fit_mqf2
from superlevel.model import stages
from superlevel.model.settings import Settings
from superlevel.preprocessing.prepared import rows_at
from superlevel.support.arrays import Array
from superlevel.support.threads import torch_threads

METHODS = ("SLS", "SLS-paper", *DENSITY_METHODS, "Box", "Ellipsoid")
_ONE_JOB_AT_A_TIME = threading.Lock()  # the limits on threads and the logging level belong to the whole process


@cache
def code_version() -> str:
    """A hash of the source that a cell's result can depend on."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(package.rglob("*.py")):
        if file.relative_to(package).parts[0] not in ("pipelines", "reporting", "cli.py", "settings.py"):
            digest.update(file.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:12]


@dataclass(frozen=True)
class CellSettings:
    """Volumes are averaged over the first `volume_rows` test rows, which are the same for every method."""

    refiner: str = "auto"
    target_transform: str = "quantile"
    effort: float = 1.0
    device: str = "auto"
    volume_rows: int = 1000
    tabicl_path: str | None = None
    code: str | None = None


@dataclass(frozen=True)
class Job:
    """Cells, as (method, tau), that share one fit."""

    dataset: str
    seed: int
    cells: tuple[tuple[str, float], ...]
    settings: CellSettings


def shared_fit(method: str, tau: float) -> tuple[str, float | None]:
    """Cells with the same value belong in one job."""
    return ("density", None) if method in DENSITY_METHODS else (method, None if method == "Ellipsoid" else tau)


@dataclass
class _Result:
    covered: Array
    log_volumes: Array
    fit_seconds: float
    query_seconds: float


class _Bench:
    """One split, and each family of methods on it."""

    def __init__(self, problem: Problem, job: Job) -> None:
        self.job, self.settings = job, job.settings
        preset = "paper" if job.cells[0][0] == "SLS-paper" else "tuned"
        shared = Settings(split="paper", seed=job.seed, preset=preset, target_transform=job.settings.target_transform)
        split = stages.split_rows(problem, shared)
        self.data = stages.preprocess(problem, split, shared)
        self.test_problem, self.test_table = problem.take(split.test), rows_at(problem, split.test)
        self.test = self.data.preprocessor.rows(*self.test_table)

    def results(self) -> Iterator[_Result]:
        family = shared_fit(*self.job.cells[0])[0]
        return {"density": self._density, "Box": self._box, "Ellipsoid": self._ellipsoid}.get(family, self._sls)()

    def _sls(self) -> Iterator[_Result]:
        ((method, tau),), start = self.job.cells, time.perf_counter()
        shared = {name: value for name, value in vars(self.settings).items() if name not in ("volume_rows", "code")}
        preset = "tuned" if method == "SLS" else "paper"
        model = stages.fit_model(self.data, Settings(tau=tau, preset=preset, seed=self.job.seed, **shared))
        fitted = time.perf_counter()
        model.scores(*self.test_table)
        queried = time.perf_counter()
        outcomes = outcomes_on(model, self.test_problem)
        yield _Result(outcomes.covered, outcomes.log_volumes[:, 0], fitted - start, queried - fitted)

    def _density(self) -> Iterator[_Result]:
        data, test, seed, start = self.data, self.test, self.job.seed, time.perf_counter()
        levels, first = sorted({tau for _, tau in self.job.cells}), self.settings.volume_rows
        model = fit_mqf2(
            data.train.x,
            data.train.y_dequantized,
            data.validation.x,
            data.validation.y_dequantized,
            seed,
            self.settings.effort,
        )
        calibration = score_rows(model, data.calibration.x, data.calibration.y, levels, 3 * seed)[0]
        thresholds = {key: ranks.threshold(np.sort(scores), key[1]) for key, scores in calibration.items()}
        fitted = time.perf_counter()
        scores = score_rows(model, test.x, test.y, levels, 3 * seed + 1)[0]
        queried = time.perf_counter()
        volumes = score_rows(model, test.x[:first], test.y[:first], levels, 3 * seed + 2, thresholds)[1]
        for key in self.job.cells:
            yield _Result(scores[key] <= thresholds[key], np.log(volumes[key]), fitted - start, queried - fitted)

    def _box(self) -> Iterator[_Result]:
        data, start = self.data, time.perf_counter()
        box = BonferroniBox(data.train, data.validation, data.calibration, self.job.cells[0][1], self.job.seed)
        fitted = time.perf_counter()
        low, high = np.moveaxis(box.bounds(self.test.x), -1, 0)
        covered = ((low <= self.test.y) & (self.test.y <= high)).all(1)
        yield _Result(covered, np.log(np.maximum(high - low, 0)).sum(1), fitted - start, time.perf_counter() - fitted)

    def _ellipsoid(self) -> Iterator[_Result]:
        start = time.perf_counter()
        ellipsoid = Ellipsoid.fit(self.data.train, self.data.validation, self.job.seed)
        calibration = np.sort(ellipsoid.scores(self.data.calibration))
        fitted = time.perf_counter()
        scores = ellipsoid.scores(self.test)
        queried = time.perf_counter()
        for _, tau in self.job.cells:
            threshold = ranks.threshold(calibration, tau)
            yield _Result(
                scores <= threshold,
                np.full(len(scores), ellipsoid.log_volume(threshold)),
                fitted - start,
                queried - fitted,
            )


def failed_rows(job: Job, error: str) -> list[dict[str, Any]]:
    return [{"dataset": job.dataset, "seed": job.seed, "tau": t, "method": m, "error": error} for m, t in job.cells]


def run_job(problem: Problem, job: Job) -> list[dict[str, Any]]:
    """One row for each cell. It reads and writes no file, and uses one thread, so any worker gives the same rows."""
    rows = failed_rows(job, "")
    n_done = 0
    logging.disable(logging.INFO)  # MAPIE reports every pair of crossed quantiles
    try:
        if job.settings.code not in (None, code_version()):
            raise RuntimeError("This worker has other superlevel code than the driver. Install the same on both.")
        with (
            _ONE_JOB_AT_A_TIME,
            torch_threads(1),
            threadpool_limits(1),
            np.errstate(divide="ignore"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", SuperlevelWarning)
            bench = _Bench(problem, job)
            d = bench.test.y.shape[1]
            for row, result in zip(rows, bench.results(), strict=True):
                whole = len(result.log_volumes) == len(bench.test)
                row |= {
                    "volume": mean_radius(result.log_volumes[: job.settings.volume_rows], d),
                    "volume_all_rows": mean_radius(result.log_volumes, d) if whole else None,
                    "ert": ert(bench.test.x, result.covered, row["tau"]),
                    "coverage": float(result.covered.mean()),
                    "fit_seconds": result.fit_seconds,
                    "query_seconds": result.query_seconds,
                }
                n_done += 1
    except Exception as error:  # a failed cell must not lose the others
        rows[n_done:] = failed_rows(job, "".join(traceback.format_exception_only(error)).strip())[n_done:]
    finally:
        logging.disable(logging.NOTSET)
    return rows
