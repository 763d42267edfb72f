import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.preprocessing import QuantileTransformer
from support import sales

from superlevel.datasets.problem import Problem
from superlevel.model.settings import Settings
from superlevel.model.stages import preprocess, split_rows
from superlevel.preprocessing.compression import AsinhMap, best_map
from superlevel.preprocessing.rounding import Resolution
from superlevel.preprocessing.splits import paper_sizes, random_split
from superlevel.preprocessing.targets import TARGET_TRANSFORMS, TargetTransform
from superlevel.support.records import fingerprint


@given(
    values=st.lists(st.integers(1, 10**6) | st.integers(1, 4), min_size=2, max_size=200).filter(
        lambda v: len(set(v)) > 1
    ),
    scale=st.sampled_from([1e-30, 1e-3, 1.0, 1e30]),
    kind=st.sampled_from(TARGET_TRANSFORMS),
)
def test_the_target_transform_rises_strictly_inverts_and_knows_its_slope(values, scale, kind):
    transform = TargetTransform.fit(scale * np.array(values, float)[:, None], ["y"], kind, seed=0)
    z = np.random.default_rng(0).permutation(np.linspace(-6.01, 6, 50))[:, None]
    y = transform.inverse(z)
    assert np.array_equal(np.argsort(y[:, 0]), np.argsort(z[:, 0])) and len(np.unique(y)) == len(y)
    np.testing.assert_allclose(transform.forward(y), z, atol=1e-6)
    slopes = (transform.inverse(z + 1e-6) - y)[:, 0] / 1e-6
    np.testing.assert_allclose(np.exp(transform.log_inverse_jacobian(z)), slopes, rtol=1e-2)


def test_it_agrees_with_scikit_learn_away_from_the_ends():
    y, new = np.random.default_rng(0).lognormal(size=(2, 20_000, 1))
    theirs = QuantileTransformer(output_distribution="normal", subsample=None).fit(y).transform(new)
    ours = TargetTransform.fit(y, ["y"], "quantile", 0).forward(new)
    assert np.abs(ours - theirs)[np.abs(theirs) < 2.3].max() < 0.02


@pytest.mark.parametrize("step", [0.1, 1, 0.25])
def test_the_resolution_is_found(step):
    column = (np.random.default_rng(0).normal(size=3000) * 3 / step).round() * step
    assert np.median(Resolution.detect(column).widths) == pytest.approx(step)


def test_continuous_values_are_not_dequantized():
    column = np.random.default_rng(0).normal(size=3000)
    assert np.array_equal(Resolution.detect(column).dequantized(column, np.random.default_rng(0)), column)


def test_the_papers_split():
    parts = random_split(1000, paper_sizes(1000), seed=3).parts
    assert [len(part) for part in parts] == [600, 50, 50, 300]
    assert sorted(np.concatenate(parts)) == list(range(1000))
    assert not np.array_equal(parts[0], random_split(1000, paper_sizes(1000), seed=4).train)


def problem():
    table = sales(1000)
    return Problem(table.drop(columns=["id", "price", "days"]), table[["price", "days"]])


def test_an_ordered_split_keeps_time_order_and_favours_training():
    split = split_rows(problem(), Settings(split="ordered"), test_share=0.1)
    assert list(np.concatenate(split.parts)) == list(range(1000))
    assert len(split.train) > 600 and len(split.calibration) > len(split.test) == 100


def test_no_test_row_informs_a_fit():
    honest, changed = problem(), problem()
    split = split_rows(honest, Settings(split="paper"))
    changed.targets.iloc[split.test] *= 100
    changed.features.loc[split.test, ["area", "town"]] = 1e6, "Oslo"
    assert fingerprint(preprocess(honest, split, Settings())) == fingerprint(preprocess(changed, split, Settings()))


def test_the_asinh_map_inverts_and_knows_its_slope():
    bent, z = AsinhMap.fit(np.random.default_rng(0).lognormal(size=100), 0.0, 0.1), np.linspace(-5, 5, 50)
    np.testing.assert_allclose(bent.forward(bent.inverse(z)), z, atol=1e-9)
    np.testing.assert_allclose(
        np.exp(bent.log_inverse_slope(z)), (bent.inverse(z + 1e-7) - bent.inverse(z)) / 1e-7, 1e-5
    )


@pytest.mark.parametrize(("origin", "knee"), [(0.0, 0.1), (1e9, 2.0), (0.0, 1e-60), (-1e60, 1e59)])
def test_draws_in_single_precision_come_back_to_six_digits_at_any_scale(origin, knee):
    bent, z = AsinhMap(origin=origin, knee=knee, mean=0.7, spread=1.3), np.linspace(-8, 8, 501, dtype=np.float32)
    exact = np.sinh(1.3 * z.astype(float) + 0.7)
    np.testing.assert_allclose((bent.inverse(z) - origin) / knee, exact, rtol=3e-6, atol=1e-6)


def test_only_a_multiplicative_target_is_transformed():
    x, noise = np.random.default_rng(0).normal(size=(2, 1000, 1))
    assert best_map((3 * x + noise)[:, 0], x).is_affine and not best_map(np.exp(x + noise / 2)[:, 0], x).is_affine
