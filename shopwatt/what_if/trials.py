"""Prepares a replay: joins the history and the optimiser to the simulator."""

from __future__ import annotations

import math
from contextlib import closing
from datetime import UTC, datetime

from connectors.storage import open_store
from connectors.storage.state import journal
from connectors.storage.state.folder import STATE_FILE, StateFolder
from optimisers.methods import optimiser
from shopwatt.settings import Configuration
from simulator.replay.changes import WhatIf
from simulator.replay.record import rebuild
from simulator.replay.trial import Progress, Trial
from simulator.results import Downtime, ReplayResult
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.tariff.savings import SavingsRecord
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
                scenario, commanded = as_the_daemon_ran_it(configuration)
                if what_if.as_ordered is None and commanded is not None:
                    what_if = _undoing_the_daemon(what_if, scenario, store)
                notices = store.notices(-math.inf, math.inf)
                record = rebuild(scenario, store, what_if, notices, commanded or ())
    except InputError as error:
        raise error.in_file(configuration.path) from None
    return Trial(record, configuration.control, what_if, optimiser)


def as_the_daemon_ran_it(configuration: Configuration) -> tuple[Scenario, list[Downtime] | None]:
    """The scenario, and the turn-offs that the daemon commanded. None if it has never run.

    Without `start`, the scenario's minutes have counted from when the daemon first ran.
    """
    scenario = configuration.scenario
    path = configuration.storage.folder(scenario.name)
    if not (path / STATE_FILE).exists():
        return scenario, None
    with closing(StateFolder(path)) as folder:
        start_ts, snapshot = folder.get("first_run"), journal.recover(folder).snapshot
    if scenario.start is None and start_ts is not None:
        scenario = scenario.model_copy(update={"start": datetime.fromtimestamp(start_ts, UTC)})
    if snapshot is None:
        return scenario, None
    savings = SavingsRecord.model_validate(snapshot.get("state", {}).get("savings", {}))
    return scenario, [
        Downtime(machine=m, from_ts=off, to_ts=on) for m, off, on in savings.commanded
    ]


def _undoing_the_daemon(what_if: WhatIf, scenario: Scenario, history: History) -> WhatIf:
    """History from before the daemon's start was imported, and nobody steered it."""
    timebase, (_, last_ts) = scenario.timebase, history.span() or (0.0, 0.0)
    until_ts = last_ts if what_if.until is None else min(last_ts, timebase.ts(what_if.until))
    return what_if.model_copy(update={"as_ordered": until_ts > (timebase.start_ts or math.inf)})


def replay_stored(
    configuration: Configuration, what_if: WhatIf, progress: Progress | None = None
) -> ReplayResult:
    """Replay a period of the configured store. The arguments can be pickled for a subprocess."""
    if progress:
        progress(0.0, "Reading the history")
    return prepare(configuration, what_if).replay(progress)
