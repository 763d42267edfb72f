"""Reading `--params`, and checking every parameter before anything runs."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import yaml

from superlevel.datasets import NAMED_SETS
from superlevel.errors import InputError, check_choice, check_level, nearest

_QUOTED = r"""(?<![^\[,:= ])(?:"[^"]*"|'[^']*')"""


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    return [
        part.strip()
        for part in re.findall(rf"(?:{_QUOTED}|\[(?:[^\[\]]|\[[^\]]*\])*\]|\{{[^}}]*\}}|[^,])+", text)
        if part.strip()
    ]


def _text(value: Any) -> str:
    text = str(value)
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _list(value: Any) -> list[str]:
    if isinstance(value, list | tuple):
        return [str(item) for item in value]
    text = str(value)
    return [_text(item) for item in (_split(text[1:-1]) if text.startswith("[") and text.endswith("]") else [text])]


def _whole(least: int) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        if not re.fullmatch(r"\d+", str(value)) or not least <= int(value) < 2**31:
            raise ValueError(f"a whole number from {least} up")
        return int(value)

    return convert


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError("a number") from None


def _truth(value: Any) -> bool:
    if str(value).lower() not in ("true", "false", "yes", "no"):
        raise ValueError("true or false")
    return str(value).lower() in ("true", "yes")


def _seeds(value: Any) -> int | list[int]:
    return [_whole(0)(seed) for seed in _list(value)] if _is_list(value) else _whole(1)(value)


def _name_or_names(value: Any) -> str | list[str] | None:
    names = _list(value)
    return names if len(names) > 1 else next(iter(names), None)


def _levels(value: Any) -> float | list[float]:
    levels = [check_level(tau) for tau in _list(value)] if _is_list(value) else [check_level(value)]
    if not levels:
        raise ValueError("a level, or a list of levels")
    return levels if len(levels) > 1 else levels[0]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or str(value).startswith("[")


def _share(value: Any) -> float:
    if not 0 < _number(value) < 1:
        raise ValueError("a number between 0 and 1, such as 0.95")
    return float(value)


def _size(value: Any) -> str | float:
    return value if value == "auto" else _whole(1)(value) if str(value).isdigit() else _share(value)


def _given(value: Any) -> bool | list[str]:
    return _truth(value) if str(value).lower() in ("true", "false", "yes", "no") else _list(value)


def _bounds(value: Any) -> Any:
    """auto, none, or ranges as {price:[0,null],share:[0,1]}."""
    if value is None or str(value).lower() in ("auto", "none", "null"):
        return "auto" if str(value).lower() == "auto" else None
    try:
        ranges = yaml.safe_load(re.sub(r":\s*\[", ": [", value)) if isinstance(value, str) else value
        return {
            str(name): [None if str(end).lower() == "none" else float(end) for end in (low, high)]
            for name, (low, high) in ranges.items()
        }
    except (yaml.YAMLError, AttributeError, TypeError, ValueError):
        raise ValueError("auto, none, or ranges as {price:[0,null],share:[0,1]}") from None


ROLES = ("groups", "subject", "weight", "time", "series", "ahead")
READING = ("encoding", "delimiter", "decimal", "dayfirst", "header", "sheet", "categorical")
TRAINING = ("tau", "preset", "frontier", "n_components", "objective", "effort", "device", "seed")
_OPTIONAL = {*READING, "targets", "drop", "n_components", "tabicl_path", "model", "rows", "ids", "groups", "geojson"}
_OPTIONAL |= {*ROLES, "scheduler", "workers", "delay", "confidence", "target_transform", "bounds", "max_rows"}
_OPTIONAL |= {"known", "label_targets", "constraints"}
_STANDS_FOR = {
    "roles": ROLES,
    "requested_taus": ["tau"],
    "requested_transform": ["target_transform"],
    "requested_shape": ["shape"],
    "requested_output": ["output"],
    "chosen_split": ["split"],
    "chosen_calibration_size": ["calibration_size"],
}
_ANSWERING = {"predict", "forecast"}
_CONFIDENT_SHARE = 0.2
CONVERTERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(["dataset", "split", "target_transform", "preset", "frontier", "objective", "refiner"], _text),
    **dict.fromkeys(["tabicl_path", "device", "encoding", "delimiter", "decimal", "sheet", "study"], _text),
    **dict.fromkeys(["model", "rows", "output", "geojson", "groups", "scheduler", "shape"], _text),
    **dict.fromkeys(["subject", "weight", "time", "base"], _text),
    **dict.fromkeys(["known", "label_targets", "constraints"], _list),
    **dict.fromkeys(["targets", "drop", "categorical", "ids", "datasets", "methods"], _list),
    **dict.fromkeys(["n_components", "header", "workers", "volume_rows"], _whole(1)),
    "tau": _levels,
    "series": _name_or_names,
    "ahead": lambda value: [_whole(1)(step) for step in _list(value)],
    "delay": _whole(0),
    "scenarios": _whole(0),
    "confidence": _share,
    "calibration_size": _size,
    "bounds": _bounds,
    "given": _given,
    "total": _truth,
    "volume": _truth,
    "max_rows": _whole(100),
    "taus": lambda value: [check_level(tau) for tau in _list(value)],
    "seed": _whole(0),
    "seeds": _seeds,
    "study_rows": _whole(100),
    "effort": _number,
    "dayfirst": _truth,
}


def parse(text: str) -> dict[str, Any]:
    """`tau:0.5,targets:[a,b]`, with a colon or an equals sign."""
    parameters = {}
    for item in _split(text):
        if not (match := re.fullmatch(r"(?s)([^:=]+?)\s*[:=]\s*(.*)", item)):
            raise InputError(f"Can't read {item!r} in --params. Write name:value, and lists as name:[a,b].")
        parameters[match[1]] = match[2]
    return converted(parameters)


def converted(parameters: dict[str, Any]) -> dict[str, Any]:
    result = {}
    for name, value in parameters.items():
        if name not in CONVERTERS:
            raise InputError(f"There is no parameter {name!r}. Did you mean {nearest(name, CONVERTERS)!r}?")
        if value is None and name not in _OPTIONAL:
            raise InputError(f"{name} needs a value. Give one, or leave {name} out for its default.")
        try:
            result[name] = None if name in _OPTIONAL and value in (None, "null", "") else CONVERTERS[name](value)
        except InputError:
            raise
        except ValueError as wanted:
            raise InputError(f"{name} must be {wanted}, not {value!r}.") from None
    return result


def with_defaults(parameters: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """With the defaults that depend on other parameters, and the entries that nodes take in their place."""
    named, asked = parameters["dataset"] in NAMED_SETS, given.get("tau")
    levels = asked if isinstance(asked, list) or asked is None else [asked]
    split = parameters["split"]
    if split == "auto":
        by_time = parameters["time"] or (parameters["delay"] or 0) > 1
        split = "ordered" if by_time else "paper" if named and not parameters["subject"] else "random"
    # The exact rank behind `confidence` needs rows that are held out, even from a small table.
    size = parameters["calibration_size"]
    return parameters | {
        "target_transform": parameters["target_transform"] or ("quantile" if named else "auto"),
        "requested_transform": parameters["target_transform"],
        "requested_taus": levels,  # predict and benchmark have levels of their own, which only these replace
        "requested_shape": given.get("shape"),  # forecast has other defaults for these two than predict
        "requested_output": given.get("output"),
        "chosen_split": split,
        "chosen_calibration_size": _CONFIDENT_SHARE if size == "auto" and parameters["confidence"] else size,
        "roles": {name: parameters[name] for name in ROLES},
    }


def names_given(inputs: Iterable[str]) -> set[str]:
    """The parameters that a user may give, for a pipeline's inputs."""
    names = {name.removeprefix("params:") for name in inputs if name.startswith("params:")}
    return {given for name in names for given in _STANDS_FOR.get(name, [name])}


def check_values(parameters: dict[str, Any], pipelines: list[str]) -> None:
    """Imports the library, so it runs after the quicker checks."""
    from superlevel.experiments.cells import METHODS
    from superlevel.experiments.studies import STUDIES
    from superlevel.frontiers.settings import TrainingSettings
    from superlevel.preprocessing.splits import SPLITS
    from superlevel.preprocessing.targets import TARGET_TRANSFORMS
    from superlevel.refinement.stage import check_refiner
    from superlevel.support.devices import resolve_device

    if isinstance(levels := parameters["tau"], list) and not set(pipelines) <= {*_ANSWERING, "benchmark"}:
        raise InputError(f"A model is trained for one tau, not {levels}. The predict pipeline answers at several.")
    if set(pipelines) <= _ANSWERING:  # they take no training parameter, and checking a device would import torch
        return
    TrainingSettings(**{name: parameters[name] for name in TRAINING if name != "tau"})
    if not ("benchmark" in pipelines and parameters["scheduler"]):  # Dask's workers check their own devices
        resolve_device(parameters["device"])
    if parameters["time"] and parameters["chosen_split"] != "ordered":
        raise InputError("With a time column, any other split would let the model see the future. Leave split out.")
    check_refiner(parameters["refiner"], parameters["tabicl_path"])
    for name, choices in (
        ("split", ("auto", *SPLITS)),
        ("target_transform", TARGET_TRANSFORMS),
        ("study", ("all", *STUDIES)),
    ):
        check_choice(name, parameters[name], choices)
    for method in parameters["methods"]:
        check_choice("methods", method, METHODS)
    for name in ("datasets", "methods", "taus", "seeds"):
        if not parameters[name]:
            raise InputError(f"{name} is an empty list. Name at least one.")


def wired(*names: str) -> dict[str, str]:
    """Node inputs that pass parameters by name."""
    return {name: f"params:{name}" for name in names}
