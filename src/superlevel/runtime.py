"""Where and how torch and LightGBM run: device, threads and seeds."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import torch

from superlevel.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def resolve_device(name: str) -> torch.device:
    """`auto` takes CUDA, then MPS, then the CPU."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        return torch.device(next(kind for kind, there in present.items() if there))
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise InputError(f"device can't be {name!r}. Use auto, cpu, cuda, cuda:<number> or mps.") from None
    if not present.get(device.type) or (device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count()):
        raise InputError(f"This machine has no device {name!r}. Use device auto or cpu.")
    return device


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch inside the block, and give the caller's random state back after it."""
    gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    with torch.random.fork_rng(devices=gpus):
        torch.manual_seed(seed)
        yield


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def n_threads() -> int:
    """The threads that heavy work may use. It follows `OMP_NUM_THREADS` and `torch.set_num_threads`."""
    return min(torch.get_num_threads(), 8)


def lightgbm_settings(seed: int, **settings: Any) -> dict[str, Any]:
    """Quiet and repeatable. One thread: on small tables more gain little, and stall on a busy machine."""
    return {"seed": seed, "verbosity": -1, "deterministic": True, "force_col_wise": True, "num_threads": 1, **settings}


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map`, side by side, for work that releases the interpreter lock. Each item gets one thread."""
    with ThreadPoolExecutor(n_threads()) as pool, torch_threads(1):
        return list(pool.map(function, items))
