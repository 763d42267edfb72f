"""Running the synthetic studies."""

import pandas as pd
from matplotlib.figure import Figure
from tqdm.auto import tqdm

from superlevel.experiments.studies import STUDIES, StudyResult, run_study
from superlevel.reporting.studies import study_figure


def run_studies(
    study: str, study_rows: int, seed: int, effort: float, device: str
) -> tuple[dict[str, StudyResult], pd.DataFrame]:
    names = list(STUDIES) if study == "all" else [study]
    results = {name: run_study(name, study_rows, seed, effort, device) for name in tqdm(names, desc="Studies")}
    return results, pd.DataFrame([row for result in results.values() for row in result.rows])


def draw_studies(results: dict[str, StudyResult]) -> dict[str, Figure]:
    return {name: study_figure(result) for name, result in results.items()}
