"""Running one function on each of many parts, in this process or on Dask."""

import logging
import pickle
import re
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from superlevel.errors import InputError, collected_warnings, warn

Result = TypeVar("Result")
logger = logging.getLogger(__name__)

_TASKS_PER_THREAD = 3  # enough to keep a worker busy while its last result travels, and few enough to bound memory


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('scheduler needs Dask. Install it with: pip install "dask[distributed]".') from None
    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Start one: dask scheduler.") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            logger.info("Waiting for workers. Start some with: dask worker %s --nthreads 1", address)
        yield client


def map_in_order(
    function: Callable[[Any, Any], Result], shared: Any, parts: Iterable[Any], scheduler: str | None = None
) -> Iterator[Result]:
    """`function(shared, part)` for each part. With a `scheduler`, each is a Dask task, and `shared` is sent once.

    Only a few parts are held at a time. A warning that several parts give is shown once, at the end.
    """
    if scheduler is None:
        outcomes: Iterable[tuple[Result, list[str]]] = (_with_warnings(function, shared, part) for part in parts)
    else:
        outcomes = _on_dask(function, shared, parts, scheduler)
    first: dict[str, str] = {}
    counts: Counter[str] = Counter()
    n_parts = 0
    for result, messages in outcomes:
        kinds = {re.sub(r"\d+|'[^']*'", "", message): message for message in messages}
        first = kinds | first
        counts.update(kinds.keys())
        n_parts += 1
        yield result
    for kind, count in counts.items():
        warn(first[kind] if n_parts == 1 else f"In {count} of {n_parts} batches, such as this one: {first[kind]}")


def _with_warnings(function: Callable[[Any, Any], Result], shared: Any, part: Any) -> tuple[Result, list[str]]:
    with collected_warnings() as messages:
        return function(shared, part), messages


def _on_dask(function: Callable, shared: Any, parts: Iterable[Any], address: str) -> Iterator[Any]:
    """Everything travels as bytes, which the scheduler passes on without importing a model's libraries."""
    with connected(address) as client:
        from distributed import KilledWorker
        from distributed.protocol.pickle import dumps

        # A task, not scattered data: the scheduler can then send it again when its holder dies.
        job = client.submit(bytes, dumps((function, shared)), pure=False)
        running: deque[Any] = deque()
        try:
            for part in parts:
                running.append(client.submit(_run_task, job, dumps(part), pure=False))
                while len(running) >= _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1):
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except KilledWorker:
            raise InputError("Several workers died on the same part, perhaps out of memory. Give them more.") from None


_loaded_job = lru_cache(maxsize=1)(pickle.loads)


def _run_task(job: bytes, part: bytes) -> Any:
    function, shared = _loaded_job(job)
    return _with_warnings(function, shared, pickle.loads(part))
