"""The one place that decides how many threads any work gets."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from superlevel.support.arrays import batches

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8
_ROWS_WORTH_A_THREAD = 256  # for fewer, starting threads costs more than it saves
_thread = threading.local()


def _loaded_torch() -> Any:
    """torch, if it has been imported to the end. A default model answers without it."""
    torch = sys.modules.get("torch")
    return torch if hasattr(torch, "get_num_threads") else None


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """It does nothing while torch is not loaded."""
    if (torch := _loaded_torch()) is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class _OneBlasThread:
    """BLAS's own threads spin while they wait, and so take the cores from ours. Its limit is the whole process's."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    @cached_property
    def libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = self.libraries.limit(limits=1)
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def n_threads() -> int:
    """The threads that heavy work may use. It follows `OMP_NUM_THREADS` and `torch.set_num_threads`."""
    if getattr(_thread, "is_worker", False):
        return 1
    if (torch := _loaded_torch()) is not None:
        return min(torch.get_num_threads(), _MOST_THREADS)
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(max(int(asked), 1) if asked.isdecimal() else _n_cores(), _MOST_THREADS)


@cache
def _n_cores() -> int:
    return int(cpu_count())


def _mark_worker() -> None:
    _thread.is_worker = True


def threads_for(n_rows: int) -> int:
    """For a library that divides `n_rows` between threads of its own."""
    # On macOS, torch and LightGBM each bring an OpenMP, and the threads of one can crash in the other.
    return n_threads() if n_rows > _ROWS_WORTH_A_THREAD and sys.platform != "darwin" else 1


def lightgbm_settings(seed: int, **settings: Any) -> dict[str, Any]:
    """Quiet and repeatable. One thread: on small tables more gain little, and stall on a busy machine.

    Sparse storage is off, because LightGBM 4.7 can crash on a subset of rows when it has bundled sparse columns.
    """
    repeatable = {"seed": seed, "deterministic": True, "force_col_wise": True, "num_threads": 1}
    return {"verbosity": -1, "is_enable_sparse": False, **repeatable, **settings}


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map`, side by side, for work that releases the interpreter lock. Each item gets one thread."""
    items, count = list(items), n_threads()
    if len(items) < 2 or count == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(count, initializer=_mark_worker) as pool, torch_threads(1), one_blas_thread:
        return list(pool.map(function, items))


def in_batches(work: Callable[[slice], Result], n_rows: int, size: int, side_by_side: bool = True) -> list[Result]:
    """`work` on each batch of rows. Batches side by side beat threads inside each library."""
    if not side_by_side:
        return [work(rows) for rows in batches(n_rows, size)]
    return in_threads(work, batches(n_rows, size))
