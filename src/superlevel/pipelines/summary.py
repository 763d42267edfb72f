"""The few lines that end a run."""

import os
from typing import Any

_PLACES = {
    "model": "model",
    "report": "report",
    "regions_picture": "regions",
    "pareto_picture": "Pareto plot",
    "study_results": "table",
    "study_pictures": "pictures",
    "benchmark_cells": "cells",
    "benchmark_tables": "tables",
    "benchmark_pictures": "pictures",
}


def summarise(catalog: Any, saved: list[str]) -> str:
    lines = [""]
    if "metrics" in saved:
        m = catalog.load("metrics")
        lines += [
            f"{m['dataset']}, tau {m['tau']:g}: {m['test_rows']} test rows, refiner {m['refiner']}",
            f"  coverage     {m['coverage']:.3f} (95% interval {m['coverage_low']:.3f} to {m['coverage_high']:.3f})",
            f"  volume       {m['volume']:.3f} (mean volume^(1/d); {m['volume_original']:.4g} in the targets' units)",
            f"  ERT          {m['ert']:.3f} (0 means equal coverage for every case)",
        ]
    if "study_results" in saved:
        lines.append(catalog.load("study_results").round(3).to_string(index=False))
    if "benchmark_tables" in saved:
        lines.append(catalog.load("benchmark_tables"))
    if "written_files" in saved:
        lines += [f"  wrote        {path}" for path in catalog.load("written_files")]
    shown = [name for name in _PLACES if name in saved or (name == "model" and "metrics" in saved)]
    return "\n".join(lines + [f"  {_PLACES[name]:12} {os.path.relpath(catalog[name].path)}" for name in shown])
