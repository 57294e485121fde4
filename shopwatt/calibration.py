"""One calibration, from tables or from a scenario's store."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from connectors.storage import open_store
from connectors.tables import TableOptions, read_history
from shopwatt.reports.costing import JobEnergy, job_energies
from shopwatt.settings import load_configuration
from twin.errors import InputError
from twin.learning import Learner, Learnt
from twin.learning.learner import FoundRun
from twin.model.scenario import Scenario
from twin.model.timebase import epoch_seconds, local_iso
from twin.telemetry import SITE, Event, History, PowerSeries

_SETTLE_SECONDS = 3600
"""The learner looks this far past the last reading, to be sure that the last run is over."""


@dataclass(frozen=True)
class Calibration:
    """What was learnt, from which runs, and what had to be assumed."""

    scenario: Scenario
    learnt: Learnt
    runs: list[FoundRun]
    notes: list[str]

    @property
    def jobs(self) -> list[JobEnergy]:
        """The energy of each job that a run is known to be of."""
        products = {job.id: job.product for job in self.scenario.jobs}
        return [
            replace(job, product=products.get(job.job) or job.product)
            for job in job_energies(self.runs)
        ]

    def document(self) -> dict[str, Any]:
        """What `calibrate --json` prints."""
        zone = self.scenario.zone
        jobs = [asdict(job) | {"kwh_per_piece": job.kwh_per_piece} for job in self.jobs]
        runs = [
            {
                "machine": run.machine,
                "start": local_iso(run.start_ts, zone),
                "end": local_iso(run.end_ts, zone),
                "product": run.product,
                "operation": run.operation,
                "operation_id": run.operation_id,
                "jobs": [part.job for part in run.jobs],
                "kwh": run.kwh,
                "set_aside": run.set_aside,
            }
            for run in self.runs
        ]
        left_out = {"machines": {"__all__": {"levels"}}, "profiles": {"__all__": {"recent"}}}
        return self.learnt.model_dump(exclude=left_out) | {"runs": runs, "jobs": jobs}


def calibrate(
    power: Path | None,
    events: Path | None,
    scenario_path: Path | None,
    options: TableOptions,
    since: str | None = None,
    until: str | None = None,
) -> Calibration:
    """Learn from the tables or, without `power`, from the store of the scenario."""
    configuration = load_configuration(scenario_path) if scenario_path else None
    scenario = (
        configuration.scenario if configuration else Scenario(timezone=options.timezone or "UTC")
    )
    period = (
        _moment(since, "--from", scenario, -math.inf),
        _moment(until, "--to", scenario, math.inf),
    )
    notes: list[str] = []
    if power is not None:
        options = options.in_zone(scenario.timezone) if configuration else options
        machines = [machine.id for machine in scenario.machines]
        history = read_history(power, events, options, notes, machines)
        return _learn(scenario, _Part(history, *period), str(power), notes)
    if configuration is None or events is not None:
        raise InputError("give a table of readings, or only --scenario to read its store")
    with open_store(configuration.storage, scenario.name) as store:
        return _learn(scenario, _Part(store, *period), store.place, notes)


def _moment(text: str | None, flag: str, scenario: Scenario, default: float) -> float:
    try:
        return (
            default if text is None else epoch_seconds(datetime.fromisoformat(text), scenario.zone)
        )
    except (ValueError, OverflowError):
        raise InputError(f"expected an ISO 8601 time, not {text!r:.60}", place=flag) from None


def _learn(scenario: Scenario, history: _Part, source: str, notes: list[str]) -> Calibration:
    span, typed = history.span(), [machine.id for machine in scenario.machines]
    if span is None:
        raise InputError(
            "holds no readings in that period" if history.is_cut else "holds no readings",
            file=source,
        )
    meters = set(history.machines()) - {SITE}
    if typed and (strangers := sorted(meters - set(typed))):
        names = ", ".join(strangers[:10])
        if len(strangers) == len(history.machines()):
            raise InputError(f"has none of the scenario's machines, only {names}", file=source)
        notes.append(f"Left out, as the scenario has no such machine: {names}")
    told_of = {event.machine for event in history.events(-math.inf, math.inf)}
    if unmetered := sorted(told_of - meters):
        notes.append(f"Events but no readings for: {', '.join(unmetered[:10])}")
    learner = Learner(scenario)
    learnt = learner.refresh(history, min(span[1] + _SETTLE_SECONDS, history.until_ts))
    return Calibration(scenario, learnt, learner.runs(), notes)


class _Part:
    """A period of a history."""

    def __init__(self, whole: History, since_ts: float, until_ts: float) -> None:
        self._whole, self.since_ts, self.until_ts = whole, since_ts, until_ts
        self.is_cut = math.isfinite(since_ts) or math.isfinite(until_ts)

    def machines(self) -> list[str]:
        return self._whole.machines()

    def span(self) -> tuple[float, float] | None:
        first_ts, last_ts = self._whole.span() or (math.inf, -math.inf)
        first_ts, last_ts = max(first_ts, self.since_ts), min(last_ts, self.until_ts)
        return (first_ts, last_ts) if first_ts <= last_ts else None

    def power(self, machine: str, since_ts: float, until_ts: float) -> PowerSeries:
        ts, kw = self._whole.power(machine, *self._cut(since_ts, until_ts))
        first = int(ts.searchsorted(self.since_ts))
        return PowerSeries(ts[first:], kw[first:])

    def events(self, since_ts: float, until_ts: float) -> list[Event]:
        return self._whole.events(*self._cut(since_ts, until_ts))

    def _cut(self, *times: float) -> list[float]:
        return [min(max(ts, self.since_ts), self.until_ts) for ts in times]
