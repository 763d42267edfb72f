"""Where torch trains, and whether it records gradients."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from superlevel.errors import InputError


def check_device_name(name: str) -> None:
    """Only the spelling: the machine that trains may be another."""
    try:
        known = name == "auto" or torch.device(name).type in ("cpu", "cuda", "mps")
    except (RuntimeError, TypeError):
        known = False
    if not known:
        raise InputError(f"device can't be {name!r}. Use auto, cpu, cuda, cuda:<number> or mps.")


def means_cuda(name: str) -> bool:
    return name.startswith("cuda") or (name == "auto" and torch.cuda.is_available())


def resolve_device(name: str) -> torch.device:
    """`auto` takes CUDA or the CPU. MPS must be asked for: its start-up costs outweigh networks this small."""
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
    with torch.inference_mode(False), torch.enable_grad():
        yield
