"""Prepares a replay: joins the history and the optimiser to the simulator."""

from __future__ import annotations

import math
from contextlib import closing
from datetime import UTC, datetime

from connectors.storage import open_store
from connectors.storage.state.folder import STATE_FILE, StateFolder
from optimisers.methods import optimiser
from shopwatt.settings import Configuration
from simulator.replay.changes import WhatIf
from simulator.replay.record import rebuild
from simulator.replay.trial import Progress, Trial
from simulator.results import ReplayResult
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.telemetry import History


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
