import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import quick

from superlevel import MedianAbsoluteDeviationRegressor


@pytest.mark.filterwarnings("ignore::superlevel.errors.SuperlevelWarning")
@parametrize_with_checks(
    [quick(effort=0.05, n_components=1), MedianAbsoluteDeviationRegressor(effort=0.3, random_state=0)],
    expected_failed_checks=lambda _: {
        f"check_sample_weight_equivalence_on_{kind}_data": "A repeated row is one row, and not a heavier one."
        for kind in ("dense", "sparse")
    },
)
def test_estimator_checks(estimator, check):
    check(estimator)
