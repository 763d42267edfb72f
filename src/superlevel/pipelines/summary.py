"""The few lines that end a run."""

import os
from typing import Any

from superlevel.model.answers import SHAPES
from superlevel.reporting.report import window_sentence
from superlevel.series.forecasts import SHAPES as PATH_SHAPES
from superlevel.support.wording import counted, number, percent

_MOST_TARGETS = 4  # the report has more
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
        lines += _result_lines(catalog.load("metrics"))
    if "predictions" in saved:
        shape = catalog.load("params:shape")
        lines.append(f"  low, high    {SHAPES[shape]} (shape:{shape})")
    if "forecasts" in saved:
        shape = catalog.load("params:requested_shape") or "box"
        lines.append(f"  low, high    {PATH_SHAPES[shape]} (shape:{shape})")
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


def _result_lines(m: dict[str, Any]) -> list[str]:
    """Scripts read the coverage and the volumes from these lines, so those stay numbers that `float` accepts."""
    own_units = number(m["volume_original"], 4, separator="") if m["volume_original"] < float("inf") else "inf"
    mixed = ", which it mixes" * (len(m["targets"]) > 1)
    lines = [
        f"{m['dataset']}, tau {m['tau']:g}: {counted(m['test_rows'], 'test row')}, refiner {m['refiner']}",
        f"  coverage     {m['coverage']:.3f} (95% interval {m['coverage_low']:.3f} to {m['coverage_high']:.3f})",
        f"  volume       {m['volume']:.3f} (mean volume^(1/d), transformed; {own_units} in the targets' units{mixed})",
        f"  ERT          {m['ert']:.3f} (0 means equal coverage for every case)",
    ]
    if "band_coverage" in m:
        held, ratio = percent(m["band_coverage"]), m["band_width_over_naive"]
        lines.append(f"  band         held {held} of whole paths, at {ratio:.2f} times the width of seasonal naive's")
    for one in m.get("by_target", [])[:_MOST_TARGETS]:
        width, error = number(one["interval_width"]), number(one["mean_absolute_error"])
        text = f"typically {width} wide for {one['target']} by itself; its centre is off by {error} on average"
        lines.append(f"  interval     {text}")
    for rule in m.get("suggested_constraints", [])[:_MOST_TARGETS]:
        lines.append(f'  suggestion   The rows obey "{rule}". If they always will, declare it in constraints.')
    if "window_gain" in m:
        lines.append(f"  window       {window_sentence(m['window_ran'], m['window_gain'])}")
    if "guarantee" in m:
        lines.append(f"  guarantee    {m['guarantee']}")
    return lines


def _update_lines(monitor: Any) -> list[str]:
    if monitor["inside"].isna().all():
        return ["No new row has all its targets yet."]
    so_far = monitor["running_coverage"].iloc[-1]
    lines = [
        f"Updated with {counted(len(monitor), 'row')}",
        f"  coverage     {monitor['inside'].mean():.3f} ({so_far:.3f} so far)",
    ]
    if alarms := int(monitor["drift_alarm"].sum()):
        lines.append(
            f"  drift        {counted(alarms, 'alarm')}: these rows differ from the fitted model. Consider a new fit"
        )
    return lines


def _short(address: str) -> str:
    return address if "://" in address else os.path.relpath(address)
