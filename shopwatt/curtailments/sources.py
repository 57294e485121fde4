"""Gathers an account of curtailments from a plant's store or tables, and replays for lateness."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from connectors.storage import open_store
from optimisers.methods import optimiser
from shopwatt.assess.meters import choose_meters
from shopwatt.assess.readings import Readings, StoredReadings
from shopwatt.curtailments.account import Curtailed, accounts, curtailments_in, lateness
from shopwatt.curtailments.results import CurtailmentAccounts, Lateness
from shopwatt.settings import Configuration
from shopwatt.what_if.trials import as_the_daemon_ran_it
from simulator.replay.changes import WhatIf
from simulator.replay.record import rebuild
from simulator.replay.trial import Trial
from twin.control.inputs import Noticed
from twin.errors import InputError
from twin.model.calendar import Span
from twin.model.scenario import Scenario
from twin.tariff.local_time import DAY_SECONDS
from twin.telemetry import History

LATEST = 10
"""Unless a period is asked for, this many curtailments are accounted for."""
_REPLAYED_BEFORE_SECONDS, _REPLAYED_AFTER_SECONDS = 4 * 3600, DAY_SECONDS


def from_the_store(
    configuration: Configuration, typed: Sequence[Noticed] = (), period: Span | None = None
) -> CurtailmentAccounts:
    """The curtailments that the daemon was told of, and the `typed` ones. Raises InputError."""
    scenario, _ = as_the_daemon_ran_it(configuration)
    with open_store(configuration.storage, scenario.name) as store:
        if (stored := store.span()) is None:
            raise InputError(f"{store.place} holds no readings of {scenario.name!r}")
        notices = [*store.notices(-math.inf, math.inf), *typed]
        readings = StoredReadings(store)
        readings.span = stored
        return from_history(configuration, scenario, readings, store, notices, period)


def from_history(
    configuration: Configuration,
    scenario: Scenario,
    readings: Readings,
    history: History | None,
    notices: Sequence[Noticed],
    period: Span | None = None,
    main: Sequence[str] = (),
) -> CurtailmentAccounts:
    """Those that ended within the readings. Without a `history` of jobs there is no lateness."""
    first_ts, last_ts = readings.span or (0.0, 0.0)
    if scenario.start is None:
        scenario = scenario.model_copy(update={"start": datetime.fromtimestamp(first_ts, UTC)})
    since_ts, until_ts = period or (-math.inf, math.inf)
    every = curtailments_in(scenario, notices)
    ended = [each for each in every if first_ts < each.span[1] <= last_ts]
    wanted = [each for each in ended if since_ts <= each.span[0] < until_ts]
    meters = choose_meters(readings.names, [each.id for each in scenario.machines], [*main], None)
    shown = wanted if period else wanted[:LATEST]
    found = accounts(scenario, readings, meters, every, shown)
    notes, rows = [*found.notes], []
    if len(shown) < len(wanted):
        notes.append(
            f"These are the latest {LATEST} of {len(wanted)}. The command shopwatt curtailments "
            "gives the others with --from and --to."
        )
    for curtailed, row in zip(shown, found.curtailments, strict=True):
        cost = history and _lateness(curtailed, configuration, scenario, history, notices)
        rows.append(row.model_copy(update={"lateness": cost or None}))
    return found.model_copy(update={"curtailments": rows, "notes": notes})


def _lateness(
    curtailed: Curtailed,
    configuration: Configuration,
    scenario: Scenario,
    history: History,
    notices: Sequence[Noticed],
) -> Lateness | None:
    """None where no job of those hours has an order that says when it could have run."""
    since_ts, until_ts = span = curtailed.span
    what_if = WhatIf(
        since=datetime.fromtimestamp(since_ts - _REPLAYED_BEFORE_SECONDS, UTC),
        until=datetime.fromtimestamp(until_ts + _REPLAYED_AFTER_SECONDS, UTC),
        as_ordered=True,
    )
    if not scenario.machines:
        return None
    try:
        record = rebuild(scenario, history, what_if, notices)
    except InputError:  # No meter reported in those hours.
        return None
    if not any(run.ordered for run in record.jobs.operations.values()):
        return None
    trial = Trial(record, configuration.control, what_if, optimiser)
    return lateness(span, trial.scenario, trial.recorded(), trial.run("none"))
