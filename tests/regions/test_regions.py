"""Every query is checked against `contains`, by counting."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
import shapely
from matplotlib import pyplot
from scipy.stats import ks_2samp, qmc
from support import Diamond, normal_rows, quick

from superlevel.datasets.distributions import Ring
from superlevel.errors import InputError, SuperlevelWarning

CASES = {
    "interval": (1, {"frontier": "interval"}),
    "intervals": (1, {"n_components": 3}),
    "union of intervals": (1, {"frontier": "union", "n_components": 3}),
    "sphere": (2, {"frontier": "sphere", "target_transform": "standard"}),
    "ellipsoid": (2, {"frontier": "ellipsoid", "target_transform": "log"}),
    "flow": (2, {"frontier": "flow", "target_transform": "quantile"}),
    "unit flow": (2, {"frontier": "unit_flow", "preset": "paper", "effort": 0.03}),
    "union": (2, {"frontier": "union", "n_components": 3}),
    "paper's union": (2, {"frontier": "union", "n_components": 2, "preset": "paper", "effort": 0.03}),
    "mixture": (2, {"n_components": 4}),
    "mixture of three targets": (3, {}),
    "own class": (2, {"frontier": Diamond}),
    "three targets": (3, {"frontier": "union", "n_components": 2}),
}


def rows(n, d, seed=0):
    x, y = normal_rows(n, d, seed)
    y[:, 0] += 3 * (np.random.default_rng(seed + 9).random(n) < 0.4)
    return x, np.exp(y / 3) * 10.0 ** np.arange(d)


@cache
def fitted(name):
    d, arguments = CASES[name]
    return quick(tau=0.8, calibration_size=500, **arguments).fit(*rows(1050, d)), *rows(3, d, seed=1)


def probed(regions):
    """Even points in a box well beyond the bounds, which of them are inside, and the box's volume."""
    low, high = np.moveaxis(regions.bounds(), -1, 0)
    cube = qmc.Sobol(low.shape[1], seed=0).random(2**15)
    points = low[:, None] + (1.4 * cube - 0.2) * (high - low)[:, None]
    return points, regions.contains(points), (1.4 * (high - low)).prod(1)


@pytest.mark.parametrize("name", CASES)
def test_volume_bounds_and_samples_agree_with_contains(name):
    model, x, _ = fitted(name)
    regions = model.predict_region(x)
    points, inside, box = probed(regions)
    np.testing.assert_allclose(regions.volume(), inside.mean(1) * box, rtol=0.025)
    samples = regions.sample(1500)
    assert regions.contains(samples).all()
    for counted, drawn, (low, high) in zip(
        map(np.compress, inside, points, [0] * 3), samples, regions.bounds().mT, strict=True
    ):
        assert (counted >= low).all() and (counted <= high).all()
        assert (np.ptp(counted, axis=0) > 0.85 * (high - low)).all()
        assert min(ks_2samp(a, b).pvalue for a, b in zip(counted.T, drawn.T, strict=True)) > 1e-4


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name][0] < 3])
def test_outlines_agree_with_contains(name):
    model, x, _ = fitted(name)
    regions = model.predict_region(x[:1])
    (points,), (inside,), _ = probed(regions)
    if CASES[name][0] == 1:
        outlined = np.any([(low <= points[:, 0]) & (points[:, 0] <= high) for low, high in regions[0].intervals()], 0)
    else:
        outlined = shapely.contains_xy(shapely.geometry.shape(regions[0]), *points.T)
    assert (outlined != inside).mean() < 1e-3


@pytest.mark.parametrize("name", CASES)
def test_levels_nest_hold_the_centre_and_agree_with_p_values(name):
    model = fitted(name)[0]
    x, y = rows(1500, CASES[name][0], seed=2)
    p, smaller = model.p_values(x, y), np.zeros(len(x), bool)
    for tau in (0.05, 0.5, 0.8, 0.95):
        regions = model.predict_region(x, tau=tau)
        inside = regions.contains(y)
        assert np.array_equal(inside, p > 1 - tau) and np.array_equal(inside, model.contains(x, y, tau))
        assert (inside >= smaller).all() and abs(inside.mean() - tau) < 0.15
        assert regions.contains(model.predict(x)).all()
        smaller = inside


@pytest.mark.parametrize("name", ["union", "three targets", "mixture"])
def test_estimates_repeat_whatever_the_batch(name):
    model, x, _ = fitted(name)
    together, alone = model.predict_region(x), model.predict_region(x[1:2])
    np.testing.assert_allclose(together.volume()[1], alone.volume()[0], rtol=1e-6)
    np.testing.assert_allclose(together.bounds()[1], alone.bounds()[0], rtol=1e-4)
    assert np.array_equal(together.sample(5), together.sample(5))


@pytest.mark.parametrize("name", ["intervals", "union", "three targets"])
def test_plots_show_the_region_and_the_truth(name):
    model, x, y = fitted(name)
    region = model.predict_region(x)[0]
    ax = np.ravel(region.plot(truth=y[0]))[0]
    left, right = ax.get_xlim()
    assert left < region.center()[0] < right and left < y[0, 0] < right
    pyplot.close("all")


def test_a_ring_has_a_hole():
    model = quick(effort=1, n_components=8, target_transform="standard").fit(
        *Ring().sample(3000, np.random.default_rng(0))
    )
    region = model.predict_region([[0.0]])[0]
    assert not region.contains([0, 0])
    assert any(shapely.Polygon(hole).contains(shapely.Point(0, 0)) for hole in region.polygons()[0].interiors)


def test_working_memory_does_not_grow_with_the_rows():
    model, peaks = fitted("ellipsoid")[0], []
    for n in (20_000, 100_000):
        x, y = rows(n, 2)
        tracemalloc.start()
        model.contains(x, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 80_000 * 32  # room for the answers alone


def test_the_whole_space_is_answered_honestly():
    model, x, y = fitted("flow")
    with pytest.warns(SuperlevelWarning, match="999 calibration rows"):
        regions = model.predict_region(x, tau=0.999)
    assert regions.contains(y * 1e9).all() and np.isposinf(regions.volume()).all() and np.isinf(regions.bounds()).all()
    with pytest.raises(InputError, match="whole space"):
        regions.sample(3)


def test_bad_questions_are_refused():
    model, x, y = fitted("flow")
    regions = model.predict_region(x)
    for query, cause in [
        (lambda: regions.contains(y[:2]), "shape"),
        (lambda: regions.contains(y * np.nan), "missing"),
        (lambda: regions.volume("orginal"), "Did you mean 'original'"),
        (regions[0].intervals, "for 1 target"),
    ]:
        with pytest.raises(InputError, match=cause):
            query()


@pytest.mark.parametrize("name", ["union", "mixture"])
def test_no_rows_give_empty_answers(name):
    model, x, y = fitted(name)
    regions = model.predict_region(x[:0])
    assert regions.volume().shape == regions.contains(y[:0]).shape == (0,)
    assert regions.bounds().shape == model.predict_box(x[:0]).shape == (0, 2, 2)
