import numpy as np

from superlevel.support.compiled import quick_exp, quick_log


def test_the_quick_functions_agree_with_numpy():
    x = np.float32(np.r_[0, np.geomspace(1e-6, 79, 500)])
    np.testing.assert_allclose([quick_exp(-value) for value in x], np.exp(-x.astype(float)), rtol=5e-6)
    np.testing.assert_allclose([quick_log(value) for value in x[1:]], np.log(x[1:].astype(float)), rtol=1e-6)
    assert 0 < quick_exp(np.float32(-np.inf)) < 1e-34
