"""Reading `--params`, and checking every parameter before anything runs."""

import re
from collections.abc import Callable
from typing import Any

from superlevel.errors import InputError, check_choice, check_level, nearest

_QUOTED = r"""(?<![^\[,:= ])(?:"[^"]*"|'[^']*')"""


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    return [
        part.strip() for part in re.findall(rf"(?:{_QUOTED}|\[(?:[^\[\]]|\[[^\]]*\])*\]|[^,])+", text) if part.strip()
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
    listed = isinstance(value, list | tuple) or str(value).startswith("[")
    return [_whole(0)(seed) for seed in _list(value)] if listed else _whole(1)(value)


READING = ("encoding", "delimiter", "decimal", "dayfirst", "header", "sheet", "categorical")
TRAINING = ("tau", "preset", "frontier", "n_components", "objective", "effort", "device", "seed")
_OPTIONAL = {*READING, "targets", "drop", "n_components", "tabicl_path", "model", "rows", "ids", "groups", "geojson"}
_OPTIONAL |= {"scheduler", "workers"}
CONVERTERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(["dataset", "split", "target_transform", "preset", "frontier", "objective", "refiner"], _text),
    **dict.fromkeys(["tabicl_path", "device", "encoding", "delimiter", "decimal", "sheet", "study"], _text),
    **dict.fromkeys(["model", "rows", "output", "geojson", "groups", "scheduler"], _text),
    **dict.fromkeys(["targets", "drop", "categorical", "ids", "datasets", "methods"], _list),
    **dict.fromkeys(["n_components", "header", "workers", "volume_rows"], _whole(1)),
    "tau": check_level,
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


def check_values(parameters: dict[str, Any]) -> None:
    """Imports the library, so it runs after the quicker checks."""
    from superlevel.experiments.cells import METHODS
    from superlevel.experiments.studies import STUDIES
    from superlevel.preprocessing.splits import SPLITS
    from superlevel.preprocessing.targets import TARGET_TRANSFORMS
    from superlevel.refinement.stage import check_refiner
    from superlevel.training.settings import TrainingSettings

    TrainingSettings(**{name: parameters[name] for name in TRAINING})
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
