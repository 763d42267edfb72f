"""The few lines that end a run."""

import os
from typing import Any

_PLACES = {
    "model": "model",
    "updated_model": "model",
    "report": "report",
    "regions_picture": "regions",
    "pareto_picture": "Pareto plot",
    "study_results": "table",
    "study_pictures": "pictures",
    "benchmark_cells": "cells",
    "benchmark_tables": "tables",
    "benchmark_pictures": "pictures",
}


def summarise(catalog: Any, saved: list[str], runs_link: str | None) -> str:
    lines = [""]
    if "metrics" in saved:
        m = catalog.load("metrics")
        lines += [
            f"{m['dataset']}, tau {m['tau']:g}: {m['test_rows']} test rows, refiner {m['refiner']}",
            f"  coverage     {m['coverage']:.3f} (95% interval {m['coverage_low']:.3f} to {m['coverage_high']:.3f})",
            f"  volume       {m['volume']:.3f} (mean volume^(1/d); {m['volume_original']:.4g} in the targets' units)",
            f"  ERT          {m['ert']:.3f} (0 means equal coverage for every case)",
        ]
    if "monitor" in saved:
        lines += _update_lines(catalog.load("monitor"))
    if "study_results" in saved:
        lines.append(catalog.load("study_results").round(3).to_string(index=False))
    if "benchmark_tables" in saved:
        lines.append(catalog.load("benchmark_tables"))
    if "written_files" in saved:
        lines += [f"  wrote        {path}" for path in catalog.load("written_files")]
    shown = [name for name in _PLACES if name in saved or (name == "model" and "metrics" in saved)]
    lines += [f"  {_PLACES[name]:12} {_short(catalog[name].address)}" for name in shown]
    if runs_link:
        lines.append(f"  runs         {runs_link}" + "  (start `mlflow ui` first)" * ("127.0.0.1:5000" in runs_link))
    return "\n".join(lines)


def _update_lines(monitor: Any) -> list[str]:
    if monitor["inside"].isna().all():
        return ["No new row has all its targets yet."]
    so_far = monitor["running_coverage"].iloc[-1]
    lines = [f"{len(monitor)} rows told", f"  coverage     {monitor['inside'].mean():.3f} ({so_far:.3f} so far)"]
    if alarms := int(monitor["drift_alarm"].sum()):
        lines.append(f"  drift        {alarms} alarms: these rows differ from the fitted model. Consider a new fit")
    return lines


def _short(address: str) -> str:
    return address if "://" in address else os.path.relpath(address)
