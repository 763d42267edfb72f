"""The library works in a process that someone else has set up."""

import runpy

import numba
import numpy as np
import pytest
import torch
from support import normal_rows, quick

from superlevel.support.compiled import compiled, filled


@pytest.mark.parametrize("arguments", [{}, {"frontier": "flow"}], ids=str)
def test_torchs_default_of_double_precision_is_left_alone_and_regions_cover(arguments):
    (x, y), (new_x, new_y) = normal_rows(900), normal_rows(1000, seed=1)
    torch.set_default_dtype(torch.float64)
    try:
        model = quick(effort=0.05, calibration_size=600, **arguments).fit(x, y)
        assert model.contains(new_x, new_y).mean() == pytest.approx(0.9, abs=0.05)
        assert np.isfinite(model.volume(new_x[:3])).all() and np.isfinite(model.predict_box(new_x[:3])).all()
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_loop_is_compiled_where_numba_can_write_no_cache(tmp_path, monkeypatch):
    (tmp_path / "loop.py").write_text("def double(values):\n    values[0] *= 2\n")
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops even root, unlike a permission
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    double, values = runpy.run_path(str(tmp_path / "loop.py"))["double"], np.ones(1)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    compiled(filled(1))(double)(values)
    assert values[0] == 2
