"""The benchmark's tables and Pareto plots, from its tidy table of cells."""

import pandas as pd
from matplotlib.figure import Figure

from superlevel.reporting.pareto import pareto_plot
from superlevel.support.files import safe_name

MEASURES = ["volume", "ert", "coverage", "fit_seconds", "query_seconds"]
_KEYS = ["tau", "dataset", "method"]


def summary_table(cells: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Mean and standard error over all seeds, with no outlier left out, beside the paper's figures."""
    groups = cells.assign(failed=cells["error"].notna()).groupby(_KEYS, sort=False)
    summary = groups[MEASURES].mean().join(groups[["volume", "ert"]].sem().add_suffix("_se"))
    summary = summary.assign(seeds=groups["coverage"].count(), failed=groups["failed"].sum()).reset_index()
    printed = paper.rename(columns={"volume": "paper_volume", "ert": "paper_ert"})
    printed = pd.concat([printed, printed[printed["method"] == "SLS"].assign(method="SLS-paper")])
    return summary.merge(printed, on=_KEYS, how="left")


def _entry(row: dict, measure: str) -> str:
    if not row["seeds"]:
        return "failed"
    digits = 3 if measure == "ert" or row[measure] < 0.2 else 2
    text = f"{row[measure]:.{digits}f}"
    text += "" if pd.isna(row[f"{measure}_se"]) else f" ± {row[f'{measure}_se']:.{digits}f}"
    text += "" if pd.isna(row[f"paper_{measure}"]) else f" ({row[f'paper_{measure}']:.2f})"
    return text + (f" [{row['failed']} failed]" if row["failed"] else "")


def markdown_tables(summary: pd.DataFrame) -> str:
    """For each level and measure: methods down, data sets across, and the paper's figure in brackets."""
    lines = []
    for tau, level in summary.groupby("tau", sort=False):
        datasets = list(level["dataset"].unique())
        for measure, title in (("volume", "Volume"), ("ert", "ERT")):
            lines += [f"### {title} at tau = {tau}", "", f"| Method | {' | '.join(datasets)} |"]
            lines.append("| --- " * (len(datasets) + 1) + "|")
            for method, rows in level.groupby("method", sort=False):
                lines.append(f"| {method} | {' | '.join(_entry(row, measure) for row in rows.to_dict('records'))} |")
            lines.append("")
    return "\n".join(lines)


def pareto_plots(summary: pd.DataFrame) -> dict[str, Figure]:
    """For each level: the mean over the data sets, and each data set."""
    figures = {}
    for tau, level in summary.groupby("tau", sort=False):
        figures[f"pareto_tau{tau}"] = pareto_plot(_points(level), f"Mean over the data sets, tau = {tau}")
        for dataset, rows in level.groupby("dataset", sort=False):
            figures[f"pareto_tau{tau}_{safe_name(str(dataset))}"] = pareto_plot(
                _points(rows), f"{dataset}, tau = {tau}"
            )
    return figures


def _points(rows: pd.DataFrame) -> pd.DataFrame:
    # A method with a gap gets no mean, rather than a flattering one over the easier sets.
    columns = ["volume", "ert", "paper_volume", "paper_ert"]
    means = rows.groupby("method", sort=False)[columns].mean(skipna=False).reset_index(names="label")
    ours = means.assign(kind=["sls" if label == "SLS" else "baseline" for label in means["label"]])
    printed = means[means["label"] != "SLS-paper"].dropna(subset="paper_volume")
    printed = printed.assign(kind="paper", volume=printed["paper_volume"], ert=printed["paper_ert"])
    return pd.concat([ours, printed], ignore_index=True)
