"""`make cells`: the default beside the paper's table, on all test rows and with ERT by its authors' package."""

import sys

import numpy as np
import pandas as pd
from fitting import fit, remembered
from joblib import Parallel, delayed

from superlevel.datasets.named import NAMED_SETS, paper_results
from superlevel.evaluation.metrics import mean_radius, outcomes_on
from superlevel.experiments.cells import code_version

TAUS = (0.9, 0.5)


@remembered
def measured(dataset: str, seed: int, code: str) -> list[dict]:
    import covmetrics

    (models, test), rows = fit(dataset, TAUS, seed), []
    for model in models:
        outcomes, x = outcomes_on(model, test), model.preprocessor.features.encode(test.features)
        figures = {
            "coverage": outcomes.coverage,
            "volume": mean_radius(outcomes.log_volumes[:, 0], test.targets.shape[1]),
            "ert": float(covmetrics.ERT().evaluate(x, outcomes.covered.astype(int), 1 - model.tau)),
        }
        rows.append({"tau": model.tau, "dataset": dataset, "seed": seed} | figures)
        print(rows[-1], flush=True)
    return rows


if __name__ == "__main__":
    keys, paper = ["tau", "dataset"], paper_results()
    runs = Parallel(-1)(
        delayed(measured)(name, seed, code_version()) for seed in range(3) for name in sys.argv[1:] or NAMED_SETS
    )
    cells = pd.DataFrame([row for rows in runs for row in rows]).groupby(keys)[["coverage", "volume", "ert"]].mean()
    cells["papers_best_volume"] = paper.groupby(keys)["volume"].min()
    cells["papers_sls_ert"] = paper[paper["method"] == "SLS"].set_index(keys)["ert"]
    cells["ratio"] = cells["volume"] / cells["papers_best_volume"]
    print(cells.round(4).to_string())
    print(f"Geometric mean of the ratios: {np.exp(np.log(cells['ratio']).mean()):.3f}")
