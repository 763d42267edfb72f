"""`base=`, with the real Chronos-Bolt from the Hugging Face hub."""

import huggingface_hub.constants
import numpy as np
import pandas as pd
import pytest
import torch

import superlevel
from superlevel import Forecaster
from superlevel.errors import InputError
from superlevel.pipelines.serving import mlflow_arguments
from superlevel.series.pretrained import pipeline_of

TINY = "amazon/chronos-bolt-tiny"


@pytest.fixture(scope="module")
def series():
    rng, months = np.random.default_rng(0), pd.date_range("2015-01-01", periods=64, freq="MS")
    values = np.geomspace(1, 1e6, 150)[:, None] * (
        10 + np.sin(np.arange(64) * np.pi / 6) + rng.normal(0, 0.3, (150, 64))
    )
    table = pd.DataFrame({"unique_id": np.arange(150).repeat(64), "ds": np.tile(months, 150), "y": values.ravel()})
    return table[table["ds"] < months[60]], table[table["ds"] >= months[60]]


@pytest.fixture(scope="module")
def forecaster(series):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("HF_HUB_OFFLINE")
        patch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", False)
        yield Forecaster(4, base=TINY, effort=0.3, random_state=0).fit(series[0])


def test_its_medians_are_those_that_chronos_itself_gives(forecaster, series):
    fitted = forecaster.model_
    ours = fitted.predictor.pretrained.forecast(fitted.layout, fitted.history, fitted.history.last_rows)[0]
    read = fitted.layout.spans[-1]  # a forecast reads no more history than `fit` could check
    assert 54 <= read <= 60 - 4
    context = torch.tensor(series[0]["y"].to_numpy().reshape(150, 60)[:, -read:], dtype=torch.float32)
    np.testing.assert_allclose(ours, pipeline_of(TINY).predict_quantiles(context, 4, [0.5])[0][..., 0], rtol=1e-4)


def test_the_bands_cover_and_the_model_is_saved_by_name(forecaster, series, tmp_path):
    bands, truth = forecaster.predict(), series[1]["y"].to_numpy()
    inside = ((bands["y_low"] <= truth) & (truth <= bands["y_high"])).groupby(bands["unique_id"]).all()
    assert inside.mean() == pytest.approx(0.9, abs=0.07)
    forecaster.save(tmp_path / "model")
    loaded = superlevel.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.predict(), bands)
    assert loaded.base == TINY and loaded.update(series[1]).monitor_["inside"].tolist() == inside.tolist()


def test_the_served_model_requires_chronos(forecaster, tmp_path):
    needed = mlflow_arguments(forecaster, tmp_path)["pip_requirements"]
    assert any(line.startswith("chronos-forecasting==") for line in needed)


def test_a_folder_without_a_model_is_refused(series, tmp_path):
    with pytest.raises(InputError, match="Can't open the pretrained forecaster"):
        Forecaster(4, base=tmp_path).fit(series[0])
