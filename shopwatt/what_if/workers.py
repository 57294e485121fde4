"""Where the runs of a sweep are done: on this computer's cores, or on a cluster."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass

from optimisers.methods import warm_up
from simulator.replay.sweep import Case, run_case
from simulator.replay.trial import Trial
from simulator.results import Score
from twin.errors import InputError
from twin.model.compile import compile_problem

_SAMPLE_JOBS = 200
_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 60


@dataclass(frozen=True)
class LocalCores:
    """Runs a sweep's cases in this process, or in `workers` others. Default: one for each core."""

    workers: int | None = None

    def __call__(self, trial: Trial, cases: Sequence[Case]) -> Iterator[tuple[Case, Score]]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        workers = min(len(cases), self.workers or cores or 1)
        if workers <= 1:
            yield from (run_case(trial, case) for case in cases)
            return
        if any(case.policy == "shopwatt" for case in cases):
            # Compile once here, not once in each worker. The first jobs show which rules it needs.
            sample = trial.scenario.model_copy(update={"jobs": trial.scenario.jobs[:_SAMPLE_JOBS]})
            with suppress(InputError):
                warm_up(trial.control.method, compile_problem(sample))
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            for future in as_completed([pool.submit(run_case, trial, case) for case in cases]):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Cluster:
    """Runs a sweep's cases on a Dask cluster whose workers have this version of shopwatt."""

    address: str

    def __call__(self, trial: Trial, cases: Sequence[Case]) -> Iterator[tuple[Case, Score]]:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "needs Dask: in shopwatt's repository, run pip install '.[cluster]'",
                place="--cluster",
            ) from None
        if not re.fullmatch(r"((tcp|tls|wss?)://)?[\w.:\[\]-]+:\d{1,5}", self.address):
            raise InputError(
                f"expected tcp://HOST:PORT, not {self.address!r:.80}", place="--cluster"
            )
        with distributed.Client(
            self.address, timeout=_CONNECT_SECONDS, set_as_default=False
        ) as client:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            # A task's result, unlike scattered data, is made again if its worker dies.
            shared = client.submit(pickle.loads, pickle.dumps(trial), pure=False)
            futures = [
                client.submit(run_case, shared, case, pure=False, priority=-number)
                for number, case in enumerate(cases)
            ]
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
