"""Running jobs in local processes or on Dask. Either way, results come back to the driver as they finish."""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from typing import Any

import torch

from superlevel.datasets.named import Problem
from superlevel.experiments.cells import Job, failed_rows, run_job
from superlevel.pipelines.cluster import connected
from superlevel.support.devices import means_cuda

Rows = list[dict[str, Any]]


def gpus_for(device: str) -> list[str]:
    """The cards to share out, as CUDA_VISIBLE_DEVICES names them. None if one card, or no card, was asked for."""
    if not means_cuda(device) or ":" in device:
        return []
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",") if visible else [str(number) for number in range(torch.cuda.device_count())]


def _start_worker(gpu: str | None) -> None:
    if gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu  # before CUDA starts, which is at its first use

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _rows_of(future: Any, job: Job) -> Rows:
    try:
        return list(future.result())
    except Exception as error:  # the job caught its own errors, so the worker itself was lost
        return failed_rows(job, f"The worker failed or died, perhaps out of memory: {error!r}")


def run_locally(problems: dict[str, Problem], jobs: list[Job], n_workers: int) -> Iterator[Rows]:
    """Each worker is a pool of its own, so that one that dies takes only its job with it."""
    waiting = list(reversed(jobs))
    gpus = gpus_for(jobs[0].settings.device) if jobs else []
    cards: dict[ProcessPoolExecutor, str | None] = {}
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future, tuple[ProcessPoolExecutor, Job]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < n_workers:
                if not idle:
                    taken = [cards[pool] for pool, _ in running.values()]
                    gpu = min(gpus, key=taken.count, default=None)
                    idle.append(ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker, (gpu,)))
                    cards[idle[-1]] = gpu
                pool = idle.pop()
                job = waiting.pop()
                running[pool.submit(run_job, problems[job.dataset], job)] = pool, job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, job = running.pop(future)
                if future.exception() is None:
                    idle.append(pool)
                yield _rows_of(future, job)
    finally:
        for pool in idle + [pool for pool, _ in running.values()]:
            pool.shutdown(wait=False, cancel_futures=True)


def _identity(problem: Problem) -> Problem:
    return problem


def run_on_dask(problems: dict[str, Problem], jobs: list[Job], address: str) -> Iterator[Rows]:
    with connected(address) as client:
        from distributed import as_completed

        # A task, not scattered data: the scheduler can then send a table again when its holder dies.
        tables = {name: client.submit(_identity, problems[name], pure=False) for name in {j.dataset for j in jobs}}
        futures = {client.submit(run_job, tables[job.dataset], job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            yield _rows_of(future, futures[future])
