"""Where torch trains, and whether it records gradients. torch is imported on use, as answering may not need it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from superlevel.errors import InputError
from superlevel.support.imports import imported

if TYPE_CHECKING:
    import torch


def check_device_name(name: str) -> None:
    """Only the spelling: the machine that trains may be another."""
    if not re.fullmatch(r"auto|(cpu|cuda|mps)(:\d+)?", str(name)):
        raise InputError(f"device can't be {name!r}. Use auto, cpu, cuda, cuda:<number> or mps.")


def means_cuda(name: str) -> bool:
    return name.startswith("cuda") or (name == "auto" and imported("torch").cuda.is_available())


def resolve_device(name: str) -> "torch.device":
    """`auto` takes CUDA or the CPU. MPS must be asked for: its start-up costs outweigh networks this small."""
    torch = imported("torch")
    check_device_name(name)
    if name == "auto":
        return torch.device("cuda" if means_cuda(name) else "cpu")
    device = torch.device(name)
    if device.type == "cuda":
        present = torch.cuda.is_available() and (device.index or 0) < torch.cuda.device_count()
    else:
        present = device.type == "cpu" or torch.backends.mps.is_available()
    if not present:
        raise InputError(f"This machine has no device {name!r}. Use device auto or cpu.")
    return device


@contextmanager
def with_gradients() -> Iterator[None]:
    """Undo the caller's `no_grad` or `inference_mode` inside the block."""
    torch = imported("torch")
    with torch.inference_mode(False), torch.enable_grad():
        yield
