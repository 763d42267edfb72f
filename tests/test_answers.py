"""Answers as tables and as plain intervals, and how regions show themselves."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm
from support import normal_rows, quick

from superlevel import SLSRegressor, estimator
from superlevel.errors import InputError
from superlevel.regions import Region, Regions, batch
from superlevel.regions.ticks import tidy_ticks
from superlevel.support.wording import counted, exact, number, span

ENDS = ["price_low", "price_high", "days_low", "days_high"]


@pytest.fixture
def few(new_sales):
    return [table.head(12).set_axis(pd.Index([f"lot {i}" for i in range(12)], name="lot")) for table in new_sales]


def test_each_interval_holds_its_own_target_and_is_as_narrow_as_the_true_one():
    x, y = normal_rows(7000, 3)
    model = quick(calibration_size=0).fit(x[:2000], y[:2000]).conformalize(x[2000:4000], y[2000:4000])
    x, y = x[4000:], y[4000:]
    for tau in (0.9, 0.5):
        low, high = np.moveaxis(model.predict_interval(x, tau), -1, 0)
        assert ((low <= y) & (y <= high)).mean(0) == pytest.approx([tau] * 3, abs=3 * np.sqrt(tau * (1 - tau) / 1200))
        best = 2 * norm.ppf((1 + tau) / 2) * (0.5 + 0.3 * x[:, 1])
        assert (high - low).mean(0) / best.mean() == pytest.approx([1] * 3, abs=0.1)


@pytest.mark.parametrize("shape", ["region", "box", "interval"])
def test_a_frame_holds_the_arrays_under_the_index_of_x(sales_model, few, shape):
    x, y = few
    frame = sales_model.predict_frame(x, tau=[0.5, 0.9], shape=shape, total=True, y=y)
    assert frame.index.identical(x.index)
    np.testing.assert_allclose(frame[["price_center", "days_center"]], sales_model.predict(x))
    for tau in (0.5, 0.9):
        if shape == "region":
            ends, inside = sales_model.predict_region(x, tau).bounds(), sales_model.contains(x, y, tau)
        else:
            ends = getattr(sales_model, f"predict_{shape}")(x, tau)
            inside = ((ends[..., 0] <= y) & (y <= ends[..., 1])).all(axis=1)
        np.testing.assert_allclose(frame[[f"{name}_{tau}" for name in ENDS]], ends.reshape(-1, 4))
        np.testing.assert_allclose(frame[f"total_high_{tau}"], sales_model.predict_total(x, tau=tau)[:, 1])
        assert frame[f"inside_{tau}"].tolist() == list(inside)
    assert ("days_inside_0.5" in frame) == (shape == "interval")
    pd.testing.assert_frame_equal(sales_model.predict_frame(x.join(y), [0.5, 0.9], shape, True), frame)
    empty = sales_model.predict_frame(x[:0], shape=shape, volume=False)
    assert len(empty) == 0 and set(ENDS) < set(empty) and "volume" not in empty


def test_regions_give_the_same_frame_and_keep_their_index_when_sliced(sales_model, few):
    x, y = few
    regions, frame = sales_model.predict_region(x), sales_model.predict_frame(x)
    pd.testing.assert_frame_equal(regions.to_frame(), frame)
    pd.testing.assert_frame_equal(regions[[7, 2]].to_frame(), frame.iloc[[7, 2]], rtol=1e-4)
    pd.testing.assert_frame_equal(regions[3].to_frame(), frame[3:4], rtol=1e-4)
    given = sales_model.predict_frame(x, given=y[["days"]])
    assert given["days_low"].equals(y["days"].rename("days_low"))
    np.testing.assert_allclose(sales_model.predict_region(x, given=y[["days"]]).to_frame()[ENDS[:2]], given[ENDS[:2]])


@pytest.mark.parametrize(
    ("convert", "kind"),
    [
        (polars.from_pandas, polars.DataFrame),
        (lambda table: polars.from_pandas(table).lazy(), polars.DataFrame),
        (pyarrow.table, pyarrow.Table),
    ],
)
def test_the_frame_is_of_the_library_that_came_in(sales_model, new_sales, convert, kind):
    x = new_sales[0].head(5)
    for frame in (sales_model.predict_frame(convert(x)), sales_model.predict_region(convert(x)).to_frame()):
        assert isinstance(frame, kind)
        pd.testing.assert_frame_equal(frame.to_pandas(), sales_model.predict_frame(x))


def test_bad_questions_are_named(sales_model, few):
    with pytest.raises(InputError, match="Did you mean 'interval'"):
        sales_model.predict_frame(few[0], shape="intervals")
    with pytest.raises(InputError, match="Did you mean 0.9"):
        sales_model.predict_frame(few[0], tau=[0.5, 90])
    with pytest.raises(InputError, match="12 rows and y has 3"):
        sales_model.predict_frame(few[0], y=few[1][:3])


def test_one_region_answers_as_its_row_of_the_regions(sales_model, few):
    regions, y = sales_model.predict_region(few[0]), few[1]
    arguments = {"contains": [y], "scores": [y], "sample": None, "to_frame": None}
    for name in public_methods(Regions):
        assert hasattr(Region, name), name
        if (given := arguments.get(name, [])) is not None and name not in ("labels", "where"):
            alone = getattr(regions[4], name)(*(table.iloc[4] for table in given))
            np.testing.assert_allclose(alone, getattr(regions, name)(*given)[4], rtol=1e-4)


def test_a_repr_shows_the_centre_the_bounds_and_the_volume(sales_model, few):
    regions = sales_model.predict_region(few[0])
    expected = [*np.c_[regions.center()[0], regions.bounds()[0]].flat, regions.volume()[0]]
    for text in (repr(regions[0]), repr(regions)):
        shown = np.array([float(found.replace(",", "")) for found in re.findall(r"\d[\d,]*\.?\d*", text)])
        assert all(np.isclose(shown, value, rtol=0.01).any() for value in expected) and "price" in text, text
    assert "lot 4" in repr(regions) and "lot 5" not in repr(regions) and repr(regions[:0]).startswith("Regions(n=0")


@pytest.mark.parametrize("limits", [(1.2e6, 1.3e6), (-122.3771, -122.3768), (0, 1e-5), (-3e11, 9e11), (-1, 1)])
@pytest.mark.parametrize("inches", [1.2, 5])
def test_tick_labels_say_their_value_and_never_overlap(limits, inches):
    figure = Figure(figsize=(inches, inches))
    ax = figure.subplots()
    tidy_ticks(ax)
    ax.set(xlim=limits, ylim=limits)
    figure.draw_without_rendering()
    for axis in (ax.xaxis, ax.yaxis):
        boxes = [label.get_window_extent() for label in axis.get_ticklabels()]
        assert boxes and not any(box.count_overlaps(boxes[i + 1 :]) for i, box in enumerate(boxes))
        said = [float(label.get_text().replace(",", "")) for label in axis.get_ticklabels()]
        np.testing.assert_allclose(said, axis.get_ticklocs(), rtol=0, atol=1e-6 * np.ptp(limits))


def test_numbers_are_written_out():
    assert [number(11190.4), number(0.031249), number(-2.5), number(np.inf)] == [
        "11,190",
        "0.0312",
        "-2.50",
        "infinite",
    ]
    assert [exact(1995), exact(250_000.0), exact(-122.305)] == ["1995", "250,000", "-122.305"]
    assert span(-122.3051, -122.2651) == "-122.3051 to -122.2651"
    assert [counted(1, "row"), counted(2500, "row")] == ["1 row", "2,500 rows"]


def public_methods(kind):
    """Without those that scikit-learn adds, and those that only the library itself calls."""
    methods = dict(inspect.getmembers(kind, inspect.isroutine))
    ours = [
        name for name, method in methods.items() if (getattr(method, "__module__", "") or "").startswith("superlevel")
    ]
    internal = ("take", "log_volumes", "scores_at")
    return {name: methods[name] for name in ours if not name.startswith("_") and name not in internal}


@pytest.mark.parametrize("kind", [SLSRegressor, Regions, Region])
def test_every_public_method_documents_each_parameter(kind):
    for name, method in (public_methods(kind) | ({"": kind} if kind is SLSRegressor else {})).items():
        text = inspect.getdoc(method)
        for parameter in inspect.signature(method).parameters.keys() - {"self"}:
            assert re.search(rf"^\**{parameter}( : |$)", text, re.MULTILINE), f"{name}: {parameter}"
        assert name in ("", "save") or "Returns\n-------" in text, name


@pytest.mark.parametrize("module", [estimator, batch])
def test_the_docstrings_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
