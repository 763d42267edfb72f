"""Labels beside numbers, against the highest-density region of a known model."""

import copy

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats
from support import quick

import superlevel
from superlevel.errors import InputError, SuperlevelWarning

ENDS, SPREADS = np.array(["let", "sold", "withdrawn"]), np.array([0.5, 1.0, 2.0])


def chances(X):
    return special.softmax(np.c_[2 * X["u"], 2 * X["v"], 0 * X["u"]], axis=1)


def listings(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1.5, 1.5, (n, 2)), columns=["u", "v"])
    end = (rng.random((n, 1)) > chances(X).cumsum(1)).sum(1)
    return X, pd.DataFrame({"end": ENDS[end], "days": 20 + 8 * end + X["u"] + SPREADS[end] * rng.normal(size=n)})


def best_lengths(X):
    """Of the set where p(label) p(days | label) is above the height that leaves 0.9 inside."""
    heights = np.linspace(-8, 1, 2000)[:, None, None]
    reach = np.sqrt(2 * np.maximum(np.log(chances(X) / SPREADS) - heights, 0))
    highest = ((chances(X) * (2 * stats.norm.cdf(reach) - 1)).sum(-1) < 0.9).argmax(0)
    return (2 * reach * SPREADS).sum(-1)[highest, np.arange(len(X))]


@pytest.fixture(scope="module")
def model():
    return quick(effort=0.5).fit(*listings(2500, 0)).conformalize(*listings(2000, 1))


def test_regions_are_near_the_best_and_their_parts_add_up(model):
    X = listings(200, 2)[0]
    regions = model.predict_region(X)
    assert stats.gmean(regions.volume() / best_lengths(X)) == pytest.approx(1, abs=0.08)
    held, parts = regions.labels(), [regions.where(end=end) for end in ENDS]
    assert list(held) == list(ENDS) and not held.all(axis=None)
    np.testing.assert_allclose(sum(part.volume() for part in parts), regions.volume())
    days = np.tile(np.linspace(10, 50, 2001), (200, 1))
    for end, part in zip(ENDS, parts, strict=True):
        inside = regions[:10].contains(np.stack([np.full((10, 2001), end, object), days[:10]], axis=-1))
        np.testing.assert_allclose(0.02 * inside.sum(1), part.volume()[:10], atol=0.05)
        np.testing.assert_array_equal(part.volume() > 0, held[end])
    assert not regions.where(end="burnt").volume().any()


def test_coverage_over_many_splits_is_exact_with_a_label_that_training_never_saw(model):
    X, Y = listings(600, 3)
    Y = Y.assign(end=Y["end"].mask(Y.index % 40 == 0, "burnt"))
    again, rng, coverages = copy.copy(model), np.random.default_rng(0), []
    assert not model.contains(X[::40], Y[::40]).any()
    for _ in range(20):
        calibrating, test = np.split(rng.permutation(600), [99])
        again.conformalize(X.iloc[calibrating], Y.iloc[calibrating])
        coverages.append(again.contains(X.iloc[test], Y.iloc[test]).mean())
    assert np.mean(coverages) == pytest.approx(0.9, abs=3 * 0.033 / 20**0.5)


def test_a_row_without_a_number_is_judged_on_its_label(model):
    X, Y = listings(200, 8)
    held = model.predict_region(X).labels().to_numpy()[np.arange(200), np.searchsorted(ENDS, Y["end"])]
    np.testing.assert_array_equal(model.contains(X, Y.assign(days=np.nan)), held)


def test_every_answer_gives_labels_by_name(model):
    X, Y = listings(1000, 4)
    regions, drawn = model.predict_region(X[:20]), model.scenarios(X, 20)
    assert regions.contains(model.predict(X[:20])).all() and regions.contains(regions.sample(20)).all()
    assert [(drawn[..., 0] == end).mean() for end in ENDS] == pytest.approx(chances(X).mean(0), abs=0.03)
    assert drawn[drawn[..., 0] == "withdrawn", 1].mean() == pytest.approx(35.5, abs=0.6)
    low, high = model.predict_interval(X)[:, 0].T
    assert Y["days"].between(low, high).mean() == pytest.approx(0.9, abs=0.035)
    region = regions[int(regions.labels().sum(axis=1).argmax())]
    ax = region.plot(Figure().subplots(), truth=pd.Series({"days": 28.0, "end": region.labels()[0]}))
    assert [tick.get_text() for tick in ax.get_yticklabels()] == region.labels()
    assert ", ".join(region.labels()) in repr(region) and "end_set" in repr(regions)


def test_a_saved_model_gives_the_same_table(model, tmp_path):
    X, Y = listings(30, 5)
    model.save(tmp_path / "model")
    table, regions = superlevel.load(tmp_path / "model").predict_frame(X.join(Y), scenarios=1), model.predict_region(X)
    assert table["inside"].tolist() == model.contains(X, Y).tolist()
    assert table["end_center"].tolist() == model.predict(X)[:, 0].tolist()
    assert table["end_set"].tolist() == ["; ".join(region.labels()) for region in regions]
    np.testing.assert_array_equal(table["days_high_if_sold"], regions.where(end="sold").bounds()[:, 0, 1])
    assert set(table["end_scenario_1"]) <= set(ENDS)


def test_two_labels_under_a_constraint_in_time_and_by_group():
    X, Y = listings(1300, 6)
    rng = np.random.default_rng(0)
    Y = Y.assign(agent=rng.integers(2, size=1300), last=Y["days"] + rng.exponential(size=1300))
    side = X["u"] > 0
    model = quick(label_targets=["agent"], constraints=["days <= last"], split="ordered")
    model.fit(X[:800], Y[:800], groups=side[:800]).update(X[800:], Y[800:], side[800:])
    assert model.monitor_["inside"].mean() == pytest.approx(0.9, abs=0.04)
    regions = model.predict_region(X[:5], groups=side[:5])
    points = regions.sample(20)
    assert list(regions.labels())[:2] == [("let", 0), ("let", 1)]
    assert (points[..., 1] <= points[..., 3]).all() and regions.contains(points).all()
    with pytest.warns(SuperlevelWarning, match="3 of these rows have a label that training never saw"):
        model.update(X[:3], Y[:3].assign(end="burnt"), side[:3])
    assert not model.monitor_["inside"][-3:].any()


def test_a_row_with_a_label_and_no_number_is_kept_and_judged_on_its_label():
    X, Y = listings(2600, 8)
    Y.loc[::4, "days"] = np.nan
    model = quick(calibration_size=300).fit(X[:800], Y[:800])
    assert model.guarantee_.n_calibration == 300
    assert model.contains(X[800:], Y[800:]).mean() == pytest.approx(0.9, abs=0.05)
    held = model.predict_region(X[800::4]).labels()
    expected = [held.iloc[row][label] for row, label in enumerate(Y["end"][800::4])]
    assert model.contains(X[800::4], Y[800::4]).tolist() == expected


def test_what_labels_rule_out_is_named(model):
    X, Y = listings(300, 7)
    for message, ask in {
        "at least one must hold numbers": lambda: quick().fit(X, Y["end"]),
        "300 labels.*limit is 100": lambda: quick().fit(X, Y.assign(end=[f"lot {i}" for i in Y.index])),
        "label of a row's targets is missing": lambda: model.contains(X, Y.assign(end=None)),
        "not supported with labels": lambda: model.predict_region(X, given={"days": 25}),
        "Each label has its own intervals": lambda: model.predict_region(X[:1])[0].intervals(),
    }.items():
        with pytest.raises(InputError, match=message):
            ask()
