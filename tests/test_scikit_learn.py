import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import quick

from superlevel import MedianAbsoluteDeviationRegressor

NOT_APPLICABLE = {
    "check_regressors_train": "it takes `score` for R², and ours measures the regions",
    "check_supervised_y_no_nan": "rows without a target are dropped and counted",
}


@pytest.mark.filterwarnings("ignore::superlevel.errors.SuperlevelWarning")
@parametrize_with_checks(
    [quick(effort=0.05, n_components=1), MedianAbsoluteDeviationRegressor(effort=0.3, random_state=0)],
)
def test_estimator_checks(estimator, check):
    check(estimator)
