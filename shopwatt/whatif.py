"""Replays and sweeps: joins the history, the optimiser and the workers to the simulator."""

from __future__ import annotations

import math
import multiprocessing
import os
import pickle
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime

from connectors.storage import open_store
from connectors.storage.state.folder import STATE_FILE, StateFolder
from optimisers.methods import optimiser, warm_up
from shopwatt.settings import Configuration
from simulator.replay.record import rebuild
from simulator.replay.sweep import Case, run_case
from simulator.replay.trial import Progress, Trial
from simulator.replay.what_if import WhatIf
from simulator.results import ReplayResult, Score
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.telemetry import History

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 60


def prepare(configuration: Configuration, what_if: WhatIf, history: History | None = None) -> Trial:
    """Rebuild the period from `history`, or else from the configured store, and change it."""
    scenario = configuration.scenario
    try:
        if history is not None:
            record = rebuild(scenario, history, what_if)
        else:
            with open_store(configuration.storage, scenario.name) as store:
                if store.span() is None:
                    raise InputError(
                        f"{store.place} holds no readings of {scenario.name!r}; "
                        "give tables with --power and --events"
                    )
                scenario = _as_the_daemon_ran_it(configuration)
                record = rebuild(scenario, store, what_if, store.notices(-math.inf, math.inf))
    except InputError as error:
        raise error.in_file(configuration.path) from None
    return Trial(record, configuration.control, what_if, optimiser)


def _as_the_daemon_ran_it(configuration: Configuration) -> Scenario:
    """Without `start`, the scenario's minutes have counted from when the daemon first ran."""
    scenario = configuration.scenario
    path = configuration.storage.folder(scenario.name)
    if scenario.start is None and (path / STATE_FILE).exists():
        with closing(StateFolder(path)) as folder:
            if (start_ts := folder.get("first_run")) is not None:
                return scenario.model_copy(update={"start": datetime.fromtimestamp(start_ts, UTC)})
    return scenario


def replay_stored(
    configuration: Configuration, what_if: WhatIf, progress: Progress | None = None
) -> ReplayResult:
    """Replay a period of the configured store. The arguments can be pickled for a subprocess."""
    if progress:
        progress(0.0, "Reading the history")
    return prepare(configuration, what_if).replay(progress)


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
            warm_up(trial.control.method)  # Compile once here, not once in each worker.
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
