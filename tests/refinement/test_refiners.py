import huggingface_hub
import numpy as np
import pytest
import torch
from scipy.stats import norm
from support import normal_rows, quick

import superlevel
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.frontiers.scores import Scores
from superlevel.refinement import in_context
from superlevel.refinement.stage import fit_refiner as refine


def scores(n, seed=0):
    """The network's log q is 0 everywhere, and misses a step in the first clue."""
    rng = np.random.default_rng(seed)
    features = np.c_[rng.normal(size=(n, 2)), np.zeros(n)].astype(np.float32)
    return Scores(features, (features[:, 0] > 0) + 0.5 * rng.normal(size=n))


@pytest.fixture(scope="module")
def tiny_weights(tmp_path_factory):
    """An untrained TabICL. It shows the wiring, not the quality."""
    from tabicl._model.tabicl import TabICL

    config = {"max_classes": 0, "num_quantiles": 19, "embed_dim": 16}
    config |= {"col_num_blocks": 1, "row_num_blocks": 1, "icl_num_blocks": 1, "col_nhead": 2, "row_nhead": 2}
    config |= {"zero_init": False}  # with zeroed layers, the context would make no difference
    path = tmp_path_factory.mktemp("tabicl") / "tiny.ckpt"
    torch.manual_seed(0)
    torch.save({"config": config, "state_dict": TabICL(**config).state_dict()}, path)
    return path


@pytest.fixture(autouse=True)
def no_hub(monkeypatch):
    def unreachable(*arguments, **options):
        raise ConnectionError("no route")

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", unreachable)
    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *arguments: None)


def test_lightgbm_learns_the_quantile_that_the_network_missed():
    new = scores(500, 2)
    found = refine(scores(8000), scores(1000, 1), 0.8, "lightgbm", 0).log_quantile(new.features)
    assert np.abs(found - (new.features[:, 0] > 0) - 0.5 * norm.ppf(0.8)).mean() < 0.08


def test_tabicl_fits_covers_and_survives_saving(tiny_weights, tmp_path):
    model = quick(refiner="tabicl", tabicl_path=str(tiny_weights), calibration_size=0.5).fit(*normal_rows(400))
    x, y = normal_rows(500, seed=1)
    assert model.refiner_ == "tabicl"
    assert model.contains(x, y).mean() == pytest.approx(0.9, abs=0.07)
    model.save(tmp_path / "model")
    assert np.array_equal(superlevel.load(tmp_path / "model").p_values(x, y), model.p_values(x, y))


def test_tabicl_bounds_its_context_and_its_batches(tiny_weights, monkeypatch):
    monkeypatch.setattr(in_context, "_MOST_CONTEXT", {"other": 100})
    refiner = refine(scores(1000), scores(200, 1), 0.8, "tabicl", 0, "cpu", str(tiny_weights))
    features = scores(50, 2).features
    at_once = refiner.log_quantile(features)
    monkeypatch.setattr(in_context, "_QUERY_ROWS", 7)
    assert len(refiner.context.features) == 100
    np.testing.assert_allclose(refiner.log_quantile(features), at_once, atol=1e-4)


def test_tabicl_downloads_when_asked_for(tiny_weights, monkeypatch):
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", lambda *arguments: str(tiny_weights))
    assert refine(scores(100), scores(20), 0.8, "tabicl", 0).weights_path == str(tiny_weights)


def test_auto_takes_lightgbm_without_weights_or_a_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert refine(scores(100), scores(20), 0.8, "auto", 0).name == "lightgbm"


def test_a_failed_download_is_a_warning_for_auto_and_an_error_for_tabicl(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    with pytest.warns(SuperlevelWarning, match="Going on with LightGBM"):
        assert refine(scores(100), scores(20), 0.8, "auto", 0).name == "lightgbm"
    with pytest.raises(InputError, match="could not be downloaded.*tabicl_path"):
        refine(scores(100), scores(20), 0.8, "tabicl", 0)


def test_damaged_or_swapped_weights_are_refused(tiny_weights, tmp_path):
    path = tmp_path / "weights.ckpt"
    path.write_bytes(tiny_weights.read_bytes())
    calibrated = refine(scores(100), scores(20), 0.8, "tabicl", 0, "cpu", str(path))
    path.write_bytes(tiny_weights.read_bytes()[:500])
    with pytest.raises(InputError, match="wrong checksum"):
        calibrated.log_quantile(scores(5).features)
    with pytest.raises(InputError, match="Download them again"):
        refine(scores(100), scores(20), 0.8, "tabicl", 0, "cpu", str(path)).log_quantile(scores(5).features)


def test_tabicl_reads_its_context_and_encodes_it_once(tiny_weights):
    context, features = scores(200), scores(20, 2).features
    shuffled = Scores(context.features, np.random.default_rng(0).permutation(context.log_score))
    fitted = [refine(one, scores(20, 1), 0.8, "tabicl", 0, "cpu", str(tiny_weights)) for one in (context, shuffled)]
    assert np.abs(fitted[0].log_quantile(features) - fitted[1].log_quantile(features)).max() > 1e-4
    assert fitted[0]._regressor.model_kv_cache_


def test_auto_keeps_the_better_refiner(tiny_weights, monkeypatch):
    def chosen():
        return refine(scores(1500), scores(300, 1), 0.8, "auto", 0, "cpu", str(tiny_weights)).name

    assert chosen() == "lightgbm"  # these weights are untrained
    monkeypatch.setattr(in_context.TabICLRefiner, "log_quantile", lambda self, features: scores(300, 1).log_score)
    assert chosen() == "tabicl"


@pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")
def test_auto_on_the_cpu_neither_downloads_nor_takes_cached_weights(tiny_weights, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *arguments: str(tiny_weights))
    monkeypatch.setattr(in_context.TabICLRefiner, "fit", None)
    assert refine(scores(100), scores(20), 0.8, "auto", 0, "cpu").name == "lightgbm"
