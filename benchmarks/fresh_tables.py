"""`make fresh`: as `make field`, on ten public tables that played no part in development.

The list was committed before any of them was fitted. Don't tune on them, and don't replace one that goes badly.
"""

import warnings

import pandas as pd
from field import SEEDS, TAU, geometric_mean, known_and_test
from field_tables import Table
from fitting import remembered

from superlevel import SLSRegressor
from superlevel.evaluation.metrics import outcomes_on
from superlevel.experiments.baselines.plain import BOX, OURS, RIDGE, sizes_beside_ours
from superlevel.experiments.cells import code_version

FRESH = {
    "school_scores": Table("rows", "AER/CASchools", "read math", drop="district school"),
    "colleges": Table("rows", "ISLR/College", "Outstate Grad.Rate"),
    "births": Table("rows", "openintro/births14", "weight gained", "fage mage weeks visits sex habit marital"),
    "savings": Table("rows", "wooldridge/k401ksubs", "nettfa", drop="incsq agesq"),
    "card_spending": Table("rows", "AER/CreditCard", "expenditure", drop="card share"),
    "saratoga_houses": Table("rows", "mosaicData/SaratogaHouses", "price"),
    "aptitude_tests": Table("rows", "psych/sat.act", "ACT SATV SATQ"),
    "biomass": Table("rows", "modeldata/biomass", "carbon hydrogen oxygen nitrogen", "HHV sulfur"),
    "loans": Table(
        "rows",
        "openintro/loans_full_schema",
        "interest_rate loan_amount",
        "emp_length homeownership annual_income verified_income debt_to_income delinq_2y inquiries_last_12m "
        "total_credit_limit total_credit_utilized loan_purpose term",
    ),
    "health_scores": Table("rows", "mosaicData/HELPrct", "pcs mcs cesd", "age sex racegrp homeless substance i1 i2"),
}


@remembered
def measured(name: str, seed: int, code: str) -> dict[str, float]:
    warnings.simplefilter("ignore")
    known, test = known_and_test(FRESH[name], FRESH[name].load(), seed)
    model = SLSRegressor(TAU, random_state=seed).fit(known.features, known.targets).model_
    outcomes = outcomes_on(model, test)
    sizes = sizes_beside_ours(model, known, test, outcomes)
    return {
        "targets": test.targets.shape[1],
        "test rows": len(test),
        "coverage": outcomes.coverage,
        "over ridge": sizes[OURS] / sizes[RIDGE],
        "over box": sizes[OURS] / sizes[BOX],
        "over the better": sizes[OURS] / min(sizes[RIDGE], sizes[BOX]),
    }


if __name__ == "__main__":
    runs = {(name, seed): measured(name, seed, code_version()) for seed in range(SEEDS["rows"]) for name in FRESH}
    results = pd.DataFrame(runs).T
    means = {column: geometric_mean if column.startswith("over") else "mean" for column in results}
    by_table = results.groupby(level=0, sort=False).agg(means)
    by_table.loc["all"] = by_table.agg(means)
    print(by_table.round(3).to_string())
