import numpy as np
import pandas as pd
import pytest
from support import normal_rows, quick

from superlevel.errors import InputError, SuperlevelWarning


def table(n=400, seed=0):
    x, y = normal_rows(n, seed=seed)
    return pd.DataFrame(x, columns=["a", "b", "c"]), pd.DataFrame(y, columns=["u", "v"])


VALID = {
    "empty and constant columns": lambda x, y: (x.assign(empty=np.nan, same=7, word="w", none=None), y),
    "nothing but constants": lambda x, y: (x * 0, y),
    "infinite features": lambda x, y: (x.mask(x > 0.9, np.inf), y),
    "a target that is a function of another": lambda x, y: (x, y.assign(v=y["u"] ** 2)),
    "a target that is the sum of the others": lambda x, y: (x, y.assign(w=y["u"] + y["v"])),
    "a target that a feature gives away": lambda x, y: (x, y.assign(u=2 * x["a"])),
    "mostly zeros": lambda x, y: (x, y.clip(lower=0.8)),
    "two values": lambda x, y: (x, (y > 0).astype(int)),
    "huge": lambda x, y: (x * 1e150, y * 1e100),
    "tiny": lambda x, y: (x * 1e-150, y * 1e-100),
    "far from zero": lambda x, y: (x + 1e12, y + 1e12),
    "wild outliers": lambda x, y: (x, y.mask(y.abs() > 3, y * 1e12)),
    "nullable types": lambda x, y: (x.mask(x > 0.8).convert_dtypes().assign(b=pd.Categorical(x["b"].round())), y),
}


@pytest.mark.parametrize("transform", ["quantile", "standard"])
@pytest.mark.parametrize("name", VALID)
def test_a_valid_region(name, transform):
    model = quick(target_transform=transform, calibration_size=0.5, effort=0.1).fit(*VALID[name](*table()))
    x, y = VALID[name](*table(600, seed=1))
    regions = model.predict_region(x)
    assert regions.contains(y).mean() > 0.83  # three standard deviations, with 200 calibration rows and 600 new ones
    assert np.isfinite(regions[:20].log_volume()).all() and np.isfinite(regions[:20].bounds()).all()


REFUSED = {
    "Target 'v' is constant": lambda x, y: (x, y.assign(v=3)),
    "Target 'v' is a copy or a monotone function of 'u'": lambda x, y: (x, y.assign(v=np.exp(-y["u"]))),
    "Target 'u' must hold numbers": lambda x, y: (x, y.assign(u=y["u"].astype(object).mask(y.index == 3, "high"))),
    "Every row has a missing.*'v'": lambda x, y: (x, y.assign(v=np.nan)),
    "2 columns are named 'a'": lambda x, y: (x.set_axis(["a", "a", "c"], axis=1), y),
    "Too few rows": lambda x, y: (x[:3], y[:3]),
    "5,001 features": lambda x, y: (np.zeros((400, 5001)), y),
    "1,001 targets": lambda x, y: (x, np.zeros((400, 1001))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_error_that_names_the_cause(message):
    with pytest.raises(InputError, match=message):
        quick().fit(*REFUSED[message](*table()))


def test_rows_without_a_target_are_dropped_and_counted():
    x, y = table()
    y.loc[:4], y.loc[5:6, "v"] = np.nan, np.inf
    with pytest.warns(SuperlevelWarning, match="Dropped 7 of 400 rows.*'u': 5, 'v': 7"):
        model = quick().fit(x, y)
    assert np.array_equal(model.predict(x), quick().fit(x[7:], y[7:]).predict(x))


def test_an_identifier_is_named_and_not_used():
    x, y = table()
    with pytest.warns(SuperlevelWarning, match="Column 'key'.*identifier"):
        model = quick().fit(x.assign(key=[f"k{i}" for i in x.index]), y)
    assert np.array_equal(model.predict(x), quick().fit(x, y).predict(x))


@pytest.mark.parametrize(("n", "p", "n_fits"), [(20, 3, 30), (80, 300, 4)])
def test_few_rows_give_bounded_regions_that_cover(n, p, n_fits):
    coverage = []
    for seed in range(n_fits):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(n + 300, p))
        y = x[:, :2] + rng.normal(size=(n + 300, 2))
        regions = quick(effort=0.1).fit(x[:n], y[:n]).predict_region(x[n:])
        assert np.isfinite(regions[:20].volume()).all()
        coverage.append(regions.contains(y[n:]).mean())
    standard_error = np.sqrt(0.9 * 0.1 * (1 / n + 1 / 300) / n_fits)
    assert 0.9 - 2 * standard_error < np.mean(coverage) < 0.98
