"""A period of history, rebuilt so that it can be run again."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from simulator.facts import Facts
from simulator.plant.crews import changed_capacity
from simulator.plant.levers import LeverTraces
from simulator.plant.logbook import Logbook, Ran
from simulator.plant.truth import series_trace, typed_other
from simulator.replay.changes import WhatIf
from simulator.replay.jobs import Rebuilt, rebuild_jobs
from simulator.replay.metered import Metered, metered
from simulator.replay.paperwork import KnownOrder
from simulator.replay.runs import as_metered, recorded_runs
from simulator.results import Downtime
from simulator.trace import Trace
from twin.control.inputs import Capacity, Curtailment, JobChange, Noticed, Withdrawal
from twin.errors import InputError
from twin.history import MemoryHistory
from twin.learning import Learner
from twin.model.base import validate
from twin.model.calendar import Span, gaps_between, merge_spans
from twin.model.problem import require_steps
from twin.model.scenario import Machine, Resource, Scenario
from twin.model.timebase import Timebase, interval_start, local_iso
from twin.tariff.caveats import measured_twice
from twin.tariff.day_ahead import with_prices
from twin.telemetry import (
    BATTERY,
    CHARGE,
    FEEDER,
    LEVERS,
    SITE,
    Event,
    History,
    PowerSeries,
    feeder_meter,
)

_LEARNT_FROM_SECONDS = 14 * 86_400
_START_REACH_SECONDS = 86_400
_SETTLING_SECONDS = 120
_COMPARED_STEPS = 1000
_CYCLES_SECONDS = 1200
"""Long enough for a few cycles of a thermostat."""


@dataclass(frozen=True)
class RecordedPeriod:
    """What happened, and the plant and jobs that would make it happen again."""

    scenario: Scenario
    """With a start, every metered machine, and the jobs that ran, planned where they ran."""
    jobs: Rebuilt
    facts: Facts
    past: MemoryHistory | None
    """The telemetry from before the period, which the controller may learn from."""
    notes: list[str]
    caveats: list[str]
    """What makes its bill doubtful."""


def rebuild(
    scenario: Scenario,
    history: History,
    what_if: WhatIf,
    notices: Sequence[Noticed] = (),
    commanded: Sequence[Downtime] = (),
) -> RecordedPeriod:
    """The period of `history` that `what_if` names. Raises InputError if it holds no readings.

    With `what_if.as_ordered`, the machines idle through the turn-offs that were `commanded`.
    """
    scenario, since_ts, until_ts = _period(scenario, history, what_if)
    scenario = with_prices(scenario, (each.notice for each in notices))
    series = {name: history.power(name, since_ts, until_ts) for name in history.machines()}
    meters = {name: metered(each, scenario.step_seconds, until_ts) for name, each in series.items()}
    silent = {name: meter.silent_seconds(since_ts, until_ts) for name, meter in meters.items()}
    meters = {name: meters[name] for name in meters if silent[name] < until_ts - since_ts}
    if not meters:
        times = (local_iso(ts, scenario.zone) for ts in (since_ts, until_ts))
        raise InputError("there are no readings from {} to {}".format(*times))
    site = meters.pop(SITE, None)
    of_feeders = {each.id: meters.get(feeder_meter(each.id)) for each in scenario.feeders}
    levers = _recorded_batteries(scenario, meters, since_ts) if site else LeverTraces()
    meters = {
        name: meter for name, meter in meters.items() if not name.startswith((FEEDER, *LEVERS))
    }
    earlier = history.events(since_ts - _LEARNT_FROM_SECONDS, since_ts)
    events = [e for e in earlier + history.events(since_ts, until_ts) if e.machine != SITE]
    notes = _notes_on_meters(scenario, meters, silent, until_ts - since_ts)
    typed = {machine.id: machine for machine in scenario.machines}
    names = dict.fromkeys([*typed, *meters, *(e.machine for e in events if e.ts >= since_ts)])
    machines = [typed.get(name) or validate(Machine, {"id": name}) for name in names]
    if meters and not any(event.type in ("started", "finished") for event in events):
        own = {name: series[name] for name in meters}
        events += _detected(scenario.model_copy(update={"machines": machines}), own, until_ts)
        notes.append("There are no events, so runs were told from the power alone.")

    by_machine = defaultdict(list)
    for event in events:
        by_machine[event.machine].append(event)
    drawn = {name: meters[name].filled() if name in meters else Trace.flat(0, 0) for name in names}
    runs, downs = {}, {}
    for machine in machines:
        name, batching = machine.id, machine.batch_capacity is not None
        booked, downs[name] = recorded_runs(by_machine[name], since_ts, until_ts, batching)
        runs[name] = as_metered(booked, drawn[name], scenario.calendar_of(machine))
    busy = {name: [span for run in own for span in run.spans] for name, own in runs.items()}
    for off in commanded if what_if.as_ordered else ():
        if off.machine in busy and off.from_ts < until_ts and off.to_ts > since_ts:
            busy[off.machine].append((max(since_ts, off.from_ts), min(until_ts, off.to_ts)))
    resting = {
        machine.id: _resting(machine, meters.get(machine.id), busy[machine.id], since_ts, until_ts)
        for machine in machines
    }
    machines = [
        machine.model_copy(
            update={"now": None}
            if machine.id in typed
            else {"idle_kw": _first_level(resting[machine.id], since_ts)}
        )
        for machine in machines
    ]
    orders = _orders(scenario, notices, until_ts)
    scenario = scenario.model_copy(update={"machines": machines})
    jobs = rebuild_jobs(scenario, orders, runs, drawn, since_ts, what_if.due_slack_minutes)
    notes += _notes_on_jobs(scenario, jobs)
    if site and (scenario.supply.base_kw is not None or scenario.supply.generation_kw is not None):
        notes.append("The main meter gives the rest of the site, not base_kw or generation_kw.")
    if site and scenario.loads:
        notes.append("Pauses that loads really made stay in the rest of the site's load.")
    log = _logbook(jobs, downs, scenario.timebase)
    log.turn_offs = _turn_offs(by_machine.values(), since_ts, until_ts)
    log.notices = _supply_notices(notices, since_ts, until_ts)

    def rest_of(meter: Metered | None, names: Iterable[str], typed: Trace) -> Trace:
        """A meter less the machines behind it. Where it is silent, what was typed."""
        if meter is None:
            return typed
        rest = _less(meter.trace, (drawn[name] for name in names))
        return _carried_on(rest.over(typed), since_ts, until_ts)

    other = rest_of(site, drawn, typed_other(scenario))
    feeder_bases = {
        f.id: rest_of(of_feeders[f.id], f.machines, series_trace(f.base_kw, scenario.timebase))
        for f in scenario.feeders
    }
    rebuilt: dict[str, object] = {
        "jobs": [order.job for order in jobs.orders],
        "end": None,
        "cover_until": None,
    }
    rebuilt["resources"] = [_as_staffed(each, scenario, notices) for each in scenario.resources]
    return RecordedPeriod(
        scenario.model_copy(update=rebuilt),
        jobs,
        Facts(since_ts, until_ts, drawn, resting, other, feeder_bases, log, levers=levers),
        _past(history, earlier, since_ts),
        notes,
        _added_twice(drawn, typed, since_ts, until_ts),
    )


def _recorded_batteries(
    scenario: Scenario, meters: Mapping[str, Metered], since_ts: float
) -> LeverTraces:
    """What the batteries that reported really did."""
    given, opening_kwh = {}, {}
    for battery in scenario.batteries:
        if meter := meters.get(BATTERY + battery.id):
            given[battery.id] = meter.trace.over(Trace.flat(0, 0))
            charge = meters.get(CHARGE + battery.id)
            kwh = _first_level(charge.filled(), since_ts) if charge else battery.opening_kwh
            opening_kwh[battery.id] = kwh
    return LeverTraces(given, opening_kwh)


def _added_twice(
    drawn: Mapping[str, Trace], typed: Container[str], since_ts: float, until_ts: float
) -> list[str]:
    """Only a meter that the scenario does not list as a machine can be a second one of a load."""
    edges = np.linspace(since_ts, until_ts, _COMPARED_STEPS)
    unlisted = [name for name in drawn if name not in typed]
    if not unlisted:
        return []
    return measured_twice({name: trace.means(edges) for name, trace in drawn.items()}, unlisted)


def _period(scenario: Scenario, history: History, what_if: WhatIf) -> tuple[Scenario, float, float]:
    """The scenario with a start, and the period, which opens on a step and has readings."""
    span = history.span()
    if span is None:
        raise InputError("there are no readings to replay")
    (first_ts, last_ts), zone, step = span, scenario.zone, scenario.step_seconds
    if scenario.start is None:
        opened_ts = interval_start(first_ts, scenario.supply.demand_minutes, zone)
        start = datetime.fromtimestamp(opened_ts + (first_ts - opened_ts) // step * step, UTC)
        scenario = scenario.model_copy(update={"start": start})
    timebase = scenario.timebase
    until_ts = last_ts + _last_reading_seconds(history, last_ts, step)
    since_ts, start_ts = first_ts, timebase.ts(0)
    if what_if.since is not None:
        since_ts = max(first_ts, timebase.ts(what_if.since))
    elif first_ts - _START_REACH_SECONDS <= start_ts < last_ts:
        since_ts = start_ts
    if what_if.until is not None:
        until_ts = min(until_ts, timebase.ts(what_if.until))
    elif scenario.end is not None and timebase.ts(scenario.end) > max(since_ts, first_ts):
        until_ts = min(until_ts, timebase.ts(scenario.end))
    if until_ts <= since_ts:
        first, last = (local_iso(ts, zone) for ts in span)
        raise InputError(f"the period is empty; there are readings from {first} to {last}")
    opened_ts = interval_start(since_ts, scenario.supply.demand_minutes, zone)
    since_ts = opened_ts + (since_ts - opened_ts) // step * step
    steps = math.ceil((until_ts - since_ts) / step - 1e-6)
    require_steps(steps)
    return scenario, since_ts, since_ts + max(1, steps) * step


def _last_reading_seconds(history: History, last_ts: float, step_seconds: int) -> float:
    """At an even pace the last reading lasts as long as those before it, and else just ends."""
    tails = (history.power(name, last_ts - 4 * 3600, last_ts + 1) for name in history.machines())
    ts, kw = max(tails, key=lambda tail: tail.ts[-1] if len(tail.ts) else -math.inf)
    gaps = np.diff(ts[-9:])
    if not len(gaps):
        return step_seconds
    if len(gaps) == 1 and kw[0] == kw[1] and gaps[0] % 60:
        return 0.0  # The two ends of a live counter's only span.
    return min(3600.0, float(np.median(gaps))) if gaps.max() < 1.5 * gaps.min() else 0.0


def _detected(
    scenario: Scenario, series: Mapping[str, PowerSeries], until_ts: float
) -> list[Event]:
    learner = Learner(scenario)
    learner.refresh(MemoryHistory(series), until_ts)
    return [
        event
        for run in learner.runs()
        for event in (
            Event(run.machine, run.start_ts, "started", None, run.operation, run.product),
            Event(run.machine, run.end_ts, "finished"),
        )
    ]


def _resting(
    machine: Machine,
    meter: Metered | None,
    spans: Sequence[Span],
    since_ts: float,
    until_ts: float,
) -> Trace:
    """The recorded power, with the usual idle power in `spans` and after the period."""
    if meter is None:
        return Trace.flat(0, 0)
    if not spans:
        return _carried_on(meter.filled(), since_ts, until_ts)
    idle_kw = _idle_kw(meter, gaps_between(merge_spans(spans), since_ts, until_ts), machine.idle_kw)
    hidden = Trace.during(merge_spans(spans), idle_kw, math.nan)
    return hidden.over(meter.filled()).then(until_ts, idle_kw)


def _idle_kw(meter: Metered, gaps: Sequence[Span], typed_kw: float) -> float:
    """Just after a run and just before one a machine is surely on, whatever it does at night.

    A thermostat is mostly between its pulses then, so the mean of the next minutes counts too.
    """
    since, until = np.array(gaps, dtype=float).reshape(-1, 2).T
    reach = np.minimum(_SETTLING_SECONDS + meter.lag_seconds, (until - since) / 2)
    since, until = since + reach, until - reach
    levels = meter.trace.at(np.concatenate((since, until)))
    if np.isnan(levels).all():
        return typed_kw
    power, long = meter.filled(), since[until - since >= _CYCLES_SECONDS]
    means = [power.means(ts + np.array([0.0, _CYCLES_SECONDS]))[0] for ts in long]
    return float(
        max(np.nanquantile(each, 0.5, method="lower") for each in (levels, means) if len(each))
    )


def _carried_on(trace: Trace, since_ts: float, until_ts: float) -> Trace:
    """Work that a policy pushes past the period meets the load of its last hour."""
    last_hour = np.array([max(since_ts, until_ts - 3600), until_ts])
    return trace.then(until_ts, float(trace.means(last_hour)[0]))


def _first_level(resting: Trace, since_ts: float) -> float:
    return max(0.0, float(np.median(resting.at(since_ts + np.arange(0.0, 3600, 60)))))


def _less(site: Trace, machines: Iterable[Trace]) -> Trace:
    """It stays NaN where the meter was silent."""
    for trace in machines:
        site = site.plus(trace, -1)
    return site


def _orders(
    scenario: Scenario, notices: Iterable[Noticed], until_ts: float
) -> dict[str, KnownOrder]:
    """Every job that was typed or announced, as it last stood."""
    orders = {job.id: KnownOrder(job, -math.inf) for job in scenario.jobs}
    for ts, notice in notices:
        for job in notice.add if isinstance(notice, JobChange) and ts < until_ts else ():
            with suppress(InputError):  # The daemon refused it too.
                orders[job.id] = KnownOrder(scenario.write_out(job), ts)
    return orders


def _as_staffed(resource: Resource, scenario: Scenario, notices: Iterable[Noticed]) -> Resource:
    """With the capacities that were announced, which the recorded starts already allow for."""
    capacity = typed = series_trace(resource.capacity, scenario.timebase)
    for ts, notice in notices:
        if isinstance(notice, Capacity) and notice.resource == resource.id:
            capacity = changed_capacity(capacity, typed, notice, ts)
    if capacity is typed:
        return resource
    minutes = (capacity.ts.clip(0) - scenario.timebase.ts(0)) / 60
    pairs = zip(minutes.tolist(), capacity.kw.tolist(), strict=True)
    return resource.model_copy(update={"capacity": [p for p in pairs if p[0] < math.inf]})


def _supply_notices(notices: Iterable[Noticed], since_ts: float, until_ts: float) -> list[Noticed]:
    """The curtailments that reach into the period, and whatever may have changed them."""
    supply = [n for n in notices if isinstance(n.notice, Curtailment | Withdrawal)]
    live = (n.ts for n in supply if isinstance(n.notice, Curtailment) and n.notice.to_ts > since_ts)
    first_ts = min(live, default=math.inf)
    return [Noticed(max(ts, since_ts), each) for ts, each in supply if first_ts <= ts < until_ts]


def _logbook(jobs: Rebuilt, downs: Mapping[str, list[Span]], timebase: Timebase) -> Logbook:
    log, by_id = Logbook(), {order.job.id: order.job for order in jobs.orders}
    for (job, number), (started, worked, run, _, _, ordered) in jobs.operations.items():
        span, shares_load = (worked.start_ts, worked.end_ts), started is not worked.members[0]
        log.ran.append(Ran(by_id[job], number, worked.machine, *span, run, shares_load))
        planned = ordered.planned_start if ordered else None
        log.first_planned_ts[job, number] = span[0] if planned is None else timebase.ts(planned)
    log.breakdowns = [
        Downtime(machine=name, from_ts=since, to_ts=until)
        for name, spans in downs.items()
        for since, until in spans
    ]
    return log


def _turn_offs(events: Iterable[list[Event]], since_ts: float, until_ts: float) -> list[Downtime]:
    pauses = []
    for own in filter(None, events):
        off_ts = None
        for event in [*sorted(own, key=lambda e: e.ts), Event(own[0].machine, until_ts, "on")]:
            if event.type == "off" and off_ts is None:
                off_ts = max(since_ts, event.ts)
            elif event.type in ("on", "started") and off_ts is not None:
                if event.ts > off_ts:
                    pauses.append(Downtime(machine=event.machine, from_ts=off_ts, to_ts=event.ts))
                off_ts = None
    return pauses


def _past(history: History, events: list[Event], since_ts: float) -> MemoryHistory | None:
    from_ts = since_ts - _LEARNT_FROM_SECONDS
    power = {name: history.power(name, from_ts, since_ts) for name in history.machines()}
    past = MemoryHistory(power, events)
    return past if past.machines() else None


def _notes_on_meters(
    scenario: Scenario, meters: Mapping[str, Metered], silent: Mapping[str, float], seconds: float
) -> list[str]:
    typed = [machine.id for machine in scenario.machines]
    about = {
        "These meters are not in the scenario, and were added as machines": [
            name for name in meters if typed and name not in typed
        ],
        "These machines have no readings, and count as drawing nothing": [
            name for name in typed if name not in meters
        ],
        "These meters were silent for part of the period, which counts as no energy": [
            f"{name} ({silent[name] / seconds:.0%})"
            for name in meters
            if silent[name] >= seconds / 100
        ],
    }
    return [f"{what}: {_listed(names)}." for what, names in about.items() if names]


def _notes_on_jobs(scenario: Scenario, jobs: Rebuilt) -> list[str]:
    ran = {each.started.job for each in jobs.operations.values()}
    notes = []
    if missing := [job.id for job in scenario.jobs if job.id not in ran]:
        notes.append(
            f"These jobs did not run in the period, and are left out: {_listed(missing)}. "
            "To try further jobs, add them as orders of the what-if."
        )
    if not jobs.orders:
        notes.append("No job ran in the period, so a policy has nothing to move.")
    if jobs.untyped:
        notes.append(
            "Some runs have no typed values. The controllers are given each one's size, and the "
            "power of its product's earlier runs. A product's first run is known in hindsight."
        )
    return notes


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
