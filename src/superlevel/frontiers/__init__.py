"""Frontiers G(x, y): `base` is what training needs of one, and `fitted` what queries need. Each kind has a folder."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from superlevel.frontiers.ball import log_unit_ball_volume

if TYPE_CHECKING:
    from superlevel.frontiers.base import Frontier, Shape

__all__ = ["Frontier", "Shape", "log_unit_ball_volume"]


def __getattr__(name: str) -> Any:
    # `base` needs torch, which a default model does not load to answer.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("superlevel.frontiers.base"), name)
