"""What befalls a plant, whatever it does: faults, orders and curtailments, in order of time."""

from __future__ import annotations

import heapq
import math
import random
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import count
from typing import NamedTuple

from simulator.plant.meters import FaultKind, MeterFault
from simulator.plant.order_sizes import resized
from simulator.plant.truth import draws, series_trace
from simulator.settings import SimulationSettings
from twin.control.inputs import Curtailment, JobChange, Notice
from twin.model.base import Moment
from twin.model.scenario import Job, Operation, Scenario
from twin.model.timebase import Timebase, interval_start

_RUSH_WEIGHT = 4
_RUSH_ALLOWANCE = 1.5
_MOMENTS = ("release", "start_by", "due", "deadline")
_UNTIED: dict[str, object] = dict.fromkeys(_MOMENTS) | {"release": 0.0, "after": []}


class Breakdown(NamedTuple):
    """A machine stops. Its operation resumes when it is repaired."""

    machine: str
    until_ts: float


class UnplannedRun(NamedTuple):
    """Work of one operation, of which no policy is told."""

    job: Job


Occurrence = Breakdown | MeterFault | UnplannedRun | Notice


class Happening(NamedTuple):
    """Something that becomes known, or begins, at `ts`."""

    ts: float
    what: Occurrence


def merged(*scripts: Iterable[Happening]) -> Iterator[Happening]:
    """Several scripts as one."""
    return heapq.merge(*scripts, key=lambda happening: happening.ts)


def shifted(job: Job, suffix: str, minutes: float, timebase: Timebase) -> Job:
    """A copy of `job` that is `minutes` later. Its id and those that it waits for get `suffix`."""

    def later(moment: Moment | None) -> float | None:
        return None if moment is None else timebase.minute(moment) + minutes

    operations = [
        each.model_copy(update={"planned_start": later(each.planned_start), "pinned": False})
        for each in job.operations
    ]
    moments = {key: later(getattr(job, key)) for key in _MOMENTS}
    ids = {"id": job.id[:190] + suffix, "after": [name[:190] + suffix for name in job.after]}
    return job.model_copy(update={"operations": operations, "progress": [], **ids, **moments})


def unplanned(job: Job) -> Job:
    """`job` without its current schedule and its progress."""
    blank = {"planned_start": None, "pinned": False}
    operations = [operation.model_copy(update=blank) for operation in job.operations]
    return job.model_copy(update={"operations": operations, "progress": []})


def drawn_script(
    scenario: Scenario, settings: SimulationSettings, since_ts: float, until_ts: float = math.inf
) -> Iterator[Happening]:
    """Seeded happenings at the settings' rates."""
    timebase, supply = scenario.timebase, scenario.supply
    machines = [machine.id for machine in scenario.machines]

    models = [job for job in scenario.jobs if any(each.modes for each in job.operations)]

    def minutes_to(ts: float) -> float:
        return (ts - timebase.ts(0)) / 60

    def seconds(draw: random.Random, minutes: float) -> float:
        return draw.uniform(0.5, 1.5) * minutes * 60

    def breakdown(ts: float, draw: random.Random) -> Breakdown:
        return Breakdown(draw.choice(machines), ts + seconds(draw, settings.breakdown_minutes))

    def dropout(ts: float, draw: random.Random, kind: FaultKind = "silent") -> MeterFault:
        return MeterFault(draw.choice(machines), ts + seconds(draw, settings.dropout_minutes), kind)

    def stuck_meter(ts: float, draw: random.Random) -> MeterFault:
        return dropout(ts, draw, "stuck")

    def clock_step(ts: float, draw: random.Random) -> MeterFault:
        return dropout(ts, draw, "clock_back")

    def unplanned_run(ts: float, draw: random.Random) -> UnplannedRun:
        model = unplanned(draw.choice(models))
        runs = [each for each in model.operations if not each.is_away]
        operation = Operation(modes=[draw.choice(draw.choice(runs).modes)])
        keys = {"id": f"unplanned-{draw.randrange(16**6):06x}", "operations": [operation]}
        return UnplannedRun(model.model_copy(update=keys | _UNTIED))

    def rush_order(ts: float, draw: random.Random) -> JobChange:
        model = unplanned(draw.choice(scenario.jobs))
        name = f"rush-{draw.randrange(16**6):06x}"
        model = resized(model.model_copy(update={"id": name}), settings)
        work = sum(mode.run_minutes for each in model.operations for mode in each.modes[:1]) * 60
        work += sum(each.away_days or 0 for each in model.operations) * 86_400
        order = _UNTIED | {
            "release": minutes_to(ts),
            "due": minutes_to(ts + _RUSH_ALLOWANCE * work),
            "weight": _RUSH_WEIGHT * max(1.0, model.weight),
        }
        return JobChange(add=[dated(model.model_copy(update=order), timebase)])

    def curtailment(ts: float, draw: random.Random) -> Curtailment:
        length = supply.demand_minutes * 60
        opens = ts + seconds(draw, settings.curtailment_notice_minutes)
        opens = interval_start(opens, supply.demand_minutes, scenario.zone) + length
        intervals = max(1, round(seconds(draw, settings.curtailment_minutes) / length))
        key = "limit_kw" if supply.demand_limit_kw is None else "demand_limit_kw"
        usual_kw = series_trace(getattr(supply, key), timebase).now(opens) or _busy_kw(scenario)
        limit = {key: round(usual_kw * settings.curtailment_share, 1)}
        return Curtailment.model_validate(
            {"from_ts": opens, "to_ts": opens + intervals * length, **limit}
        )

    def arrivals(
        per_day: float, make: Callable[[float, random.Random], Occurrence]
    ) -> Iterator[Happening]:
        draw = draws(settings.seed, make.__name__, round(minutes_to(since_ts)), *first_job)
        ts = since_ts
        while per_day and (ts := ts + round(draw.expovariate(per_day) * 86_400)) < until_ts:
            yield Happening(ts, make(ts, draw))

    def repeats(every_minutes: float) -> Iterator[Happening]:
        for turn in count(1):
            ts = since_ts + turn * every_minutes * 60
            if ts >= until_ts:
                return
            jobs = [shifted(job, f".{turn + 1}", minutes_to(ts), timebase) for job in scenario.jobs]
            yield Happening(
                ts, JobChange(add=[dated(resized(j, settings), timebase) for j in jobs])
            )

    # Days with other orders get other faults, though the plant and its seed are the same.
    first_job = [job.id for job in scenario.jobs[:1]]
    return merged(
        arrivals(settings.breakdowns_per_day if machines else 0, breakdown),
        arrivals(settings.dropouts_per_day if machines else 0, dropout),
        arrivals(settings.stuck_meters_per_day if machines else 0, stuck_meter),
        arrivals(settings.clock_steps_per_day if machines else 0, clock_step),
        arrivals(settings.unplanned_runs_per_day if models else 0, unplanned_run),
        arrivals(settings.rush_orders_per_day if scenario.jobs else 0, rush_order),
        arrivals(settings.curtailments_per_day, curtailment),
        repeats(settings.repeat_minutes) if settings.repeat_minutes and scenario.jobs else (),
    )


def dated(job: Job, timebase: Timebase) -> Job:
    """`job` with times in place of minutes, so that it means the same to any reader."""

    def time(moment: Moment | None) -> datetime | None:
        if moment is None:
            return None
        return datetime.fromisoformat(str(timebase.iso(timebase.minute(moment))))

    operations = [
        each.model_copy(update={"planned_start": time(each.planned_start)})
        for each in job.operations
    ]
    moments = {key: time(getattr(job, key)) for key in _MOMENTS}
    return job.model_copy(update={"operations": operations, **moments})


def _busy_kw(scenario: Scenario) -> float:
    """What stands in for the usual limit where there is none: every machine at its most."""
    most = {machine.id: machine.idle_kw for machine in scenario.machines}
    for _, _, operation in scenario.operations():
        for mode in operation.modes:
            most[mode.machine] = max(most[mode.machine], *(mode.profile_kw or [mode.kw or 0.0]))
    return sum(most.values())
