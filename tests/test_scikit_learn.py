import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from superlevel import MedianAbsoluteDeviationRegressor, SLSRegressor


@pytest.mark.filterwarnings("ignore::superlevel.errors.SuperlevelWarning")
@parametrize_with_checks(
    [SLSRegressor(), MedianAbsoluteDeviationRegressor(effort=0.3, random_state=0)],
    expected_failed_checks=lambda _: {
        f"check_sample_weight_equivalence_on_{kind}_data": "A row's copies are split or left out, unlike a weight."
        for kind in ("dense", "sparse")
    },
)
def test_estimator_checks(estimator, check):
    check(estimator)
