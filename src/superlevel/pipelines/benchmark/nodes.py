"""The sweep over data sets, seeds, levels and methods, and its tables."""

import hashlib
import json
import logging
from collections import Counter
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import cpu_count
from matplotlib.figure import Figure
from tqdm.auto import tqdm

from superlevel.datasets.named import NAMED_SETS, Problem, load_problem, paper_results
from superlevel.errors import warn
from superlevel.experiments.cells import CellSettings, Job, code_version, shared_fit
from superlevel.pipelines.benchmark.workers import gpus_for, run_locally, run_on_dask
from superlevel.refinement.stage import tries_tabicl
from superlevel.reporting.benchmark import MEASURES, markdown_tables, pareto_plots, summary_table
from superlevel.support.files import atomic_path, safe_name, short_hash
from superlevel.tables.options import ReadOptions

logger = logging.getLogger(__name__)
_KEY = ["dataset", "seed", "tau", "method"]


def read_problems(
    datasets: list[str], targets: list[str] | None, drop: list[str] | None, **options: Any
) -> dict[str, Problem]:
    """`targets` and `drop` are for the users' files; the named sets keep their own."""
    labels = {source: safe_name(Path(source).stem) for source in datasets}
    taken = Counter([*labels.values(), *NAMED_SETS])
    problems = {}
    for source, label in labels.items():
        if source in NAMED_SETS:
            problems[source] = load_problem(source)
        else:
            label = label if taken[label] == 1 else f"{label[:30]}-{short_hash(source)[:6]}"
            problems[label] = load_problem(source, targets, drop, ReadOptions(**options))
    return problems


def _data_hash(problem: Problem) -> str:
    table = problem.features.join(problem.targets)
    values = hashlib.sha256(pd.util.hash_pandas_object(table).to_numpy().tobytes()).hexdigest()
    return short_hash(values, list(table.dtypes.astype(str).items()), list(problem.targets))


def sweep(
    problems: dict[str, Problem],
    finished: Path,
    seeds: Any,
    taus: list[float],
    requested_taus: list[float] | None,
    methods: list[str],
    scheduler: str | None,
    workers: int | None,
    **settings: Any,
) -> pd.DataFrame:
    """One row for each cell. `seeds` is a count or a list. Cells that are kept in `finished` don't run again."""
    # Decided here, once, so that every worker refines alike. The paper's table is in the quantile space.
    settings["target_transform"] = settings.pop("requested_transform", None) or "quantile"
    if settings.get("refiner", "auto") == "auto":
        tabicl = tries_tabicl("auto", settings.get("device", "auto"), settings.get("tabicl_path"))
        settings["refiner"] = "tabicl" if tabicl else "lightgbm"
    shared = CellSettings(code=code_version(), **settings)
    hashes = {name: _data_hash(problem) for name, problem in problems.items()}
    levels = requested_taus or taus
    files = {
        key: finished / f"{key[0]}-{short_hash(hashes[key[0]], key, shared)}.json"
        for key in product(problems, range(seeds) if isinstance(seeds, int) else seeds, levels, methods)
    }
    cells = {key: json.loads(file.read_text()) for key, file in files.items() if file.exists()}
    grouped: dict[tuple, list[tuple[str, float]]] = {}
    for dataset, seed, tau, method in (key for key in files if key not in cells):
        grouped.setdefault((dataset, seed, shared_fit(method, tau)), []).append((method, tau))
    jobs = [Job(dataset, seed, tuple(members), shared) for (dataset, seed, _), members in grouped.items()]
    logger.info("%d of %d cells are already finished.", len(cells), len(files))

    results = (
        run_on_dask(problems, jobs, scheduler)
        if scheduler and jobs
        else run_locally(problems, jobs, workers or len(gpus_for(shared.device)) or cpu_count())
    )
    with tqdm(total=len(files), initial=len(cells), desc="Cells") as bar:
        for rows in results:
            for row in rows:
                cells[key := tuple(row[name] for name in _KEY)] = row
                if row["error"]:
                    warn("Cell {dataset}, seed {seed}, tau {tau}, {method} failed: {error}".format(**row))
                else:
                    with atomic_path(files[key]) as partial:
                        partial.write_text(json.dumps(row))
            bar.update(len(rows))
    table = pd.DataFrame([cells[key] for key in files], columns=[*_KEY, *MEASURES, "volume_all_rows", "error"])
    return table.assign(error=table["error"].mask(table["error"] == ""))


def tabulate(cells: pd.DataFrame, target_transform: str | None) -> tuple[pd.DataFrame, str, dict[str, Figure]]:
    paper = paper_results()
    summary = summary_table(cells, paper if target_transform in (None, "quantile") else paper.head(0))
    return summary, markdown_tables(summary), pareto_plots(summary)
