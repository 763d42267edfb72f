"""Random numbers from generators of our own. torch's global ones are neither read nor changed."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

_DRAWING = {
    "uniform_", "normal_", "kaiming_uniform_", "bernoulli_", "bernoulli", "rand", "randn", "randint", "randperm",
    "multinomial",
}  # fmt: skip


def new_generator(seed: int, device: torch.device | str = "cpu") -> torch.Generator:
    kind = torch.device(device).type
    return torch.Generator("cpu" if kind == "meta" else device).manual_seed(seed)


def dropped_out(values: Tensor, share: float, generator: torch.Generator | None) -> Tensor:
    kept = torch.empty_like(values).bernoulli_(1 - share, generator=generator)
    return values * kept.div_(1 - share)


class Dropout(nn.Dropout):
    """Draws from `generator`, which the trainer sets."""

    generator: torch.Generator | None = None

    def forward(self, values: Tensor) -> Tensor:
        return dropped_out(values, self.p, self.generator) if self.training and self.p else values


class OwnGenerator(TorchFunctionMode):
    """Hands a generator to code that takes none, such as a layer's constructor. It acts on this thread alone."""

    def __init__(self, generator: torch.Generator) -> None:
        super().__init__()
        self.generator = generator

    def __torch_function__(self, func: Callable, types: Any, args: tuple = (), kwargs: dict | None = None) -> Any:
        kwargs = kwargs or {}
        if func is nn.functional.dropout and kwargs.get("training") and kwargs.get("p"):
            return dropped_out(args[0], kwargs["p"], self.generator)
        if getattr(func, "__name__", "") in _DRAWING and kwargs.get("generator") is None:
            kwargs = kwargs | {"generator": self.generator}
        return func(*args, **kwargs)


def seeded(seed: int) -> OwnGenerator:
    """Inside this block, torch draws on the CPU from `seed`."""
    return OwnGenerator(new_generator(seed))
