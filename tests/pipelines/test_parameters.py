import pytest
from support import kedro, new_project

from superlevel.errors import InputError
from superlevel.pipelines.config import LayeredConfigLoader, run_folder
from superlevel.pipelines.parameters import parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("tau:0.5", {"tau": 0.5}),
        ("tau=0.5, seed=3", {"tau": 0.5, "seed": 3}),
        ("targets:[price, 007],drop:id", {"targets": ["price", "007"], "drop": ["id"]}),
        ("targets:['a,b',size [m]]", {"targets": ["a,b", "size [m]"]}),
        (r"dataset:C:\Bob's data\a=b.csv,seed:1", {"dataset": r"C:\Bob's data\a=b.csv", "seed": 1}),
        ("series:[store,item],known:promo", {"series": ["store", "item"], "known": ["promo"]}),
        ("series:[store],constraints:low <= high", {"series": "store", "constraints": ["low <= high"]}),
        ("constraints:[a+b==100,'c >= 0']", {"constraints": ["a+b==100", "c >= 0"]}),
        ("seeds:3,scheduler:tcp://127.0.0.1:8786", {"seeds": 3, "scheduler": "tcp://127.0.0.1:8786"}),
    ],
)
def test_params_are_read(text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [("tua:0.5", "mean 'tau'"), ("tau:90", r"mean 0\.9"), ("tau:1", "between 0 and 1"), ("seed:x", "whole number")],
)
def test_bad_params_name_the_nearest_choice(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


@pytest.mark.parametrize(("params", "message"), [("preset:papre", "mean 'paper'"), ("seeds:3", "mean 'seed'")])
def test_a_run_is_refused_before_any_work(tmp_path, params, message):
    result = kedro(new_project(tmp_path), "run", "--params", params, check=False)
    assert result.returncode == 2 and message in result.stderr and "Traceback" not in result.stderr
    assert not (tmp_path / "data").exists()


def test_each_data_set_level_and_seed_has_a_harmless_folder_of_its_own(tmp_path):
    defaults = LayeredConfigLoader(tmp_path)["parameters"]
    changes = [
        {},
        {"tau": 0.5},
        {"seed": 1},
        {"preset": "paper"},
        {"base": "amazon/chronos-2"},
        {"constraints": ["a <= b"]},
        {"max_rows": 1000},
        {"dataset": "a/house.csv"},
        {"dataset": "../$ {x}.."},
    ]
    folders = {run_folder(defaults | change) for change in changes}
    assert len(folders) == len(changes)
    assert not any(set(folder) & set("/\\$ {") or ".." in folder for folder in folders)
