"""Rebuilds a period's jobs from its recorded runs."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from simulator.plant.truth import Delays, Run
from simulator.replay.stints import Stint
from simulator.trace import Trace
from twin.model.scenario import LONGEST_RUN_MINUTES, Job, Mode, Operation, Scenario

_BATCH_SECONDS = 12 * 3600
"""Typed jobs are handed over one to two such spans before they ran, not a month's all at once."""


class Order(NamedTuple):
    """A job as it was typed, and since when it was known."""

    job: Job
    known_ts: float


class Recorded(NamedTuple):
    """What one operation really did."""

    stint: Stint
    run: Run
    mode: Mode
    """The typed mode that it ran in."""
    delays: Delays
    planned_ts: float
    """Where the scenario had planned it, or else where it ran."""


@dataclass
class Rebuilt:
    """Jobs whose schedule is what really happened."""

    orders: list[Order] = field(default_factory=list)
    operations: dict[tuple[str, int], Recorded] = field(default_factory=dict)
    untyped: bool = False
    """Whether a recorded length and mean power had to stand in for typed values."""


def rebuild_jobs(
    scenario: Scenario,
    typed: Mapping[str, Order],
    stints: Mapping[str, Sequence[Stint]],
    power: Mapping[str, Trace],
    since_ts: float,
    due_slack_minutes: float | None,
) -> Rebuilt:
    """A job that was never typed becomes known, and is released, when it really started."""
    timebase, step, rebuilt = scenario.timebase, scenario.step_seconds, Rebuilt()
    in_order = sorted((s for own in stints.values() for s in own), key=lambda s: s.start_ts)
    runs = {id(stint): stint.run(power[stint.started.machine]) for stint in in_order}
    idle_seconds = {
        id(stint): stint.start_ts - before.end_ts
        for own in stints.values()
        for before, stint in pairwise(own)
    }
    nominal: dict[object, Mode] = {}
    for stint in in_order:
        nominal.setdefault(_kind(stint), _nominal(stint.started.machine, runs[id(stint)]))

    def minute(ts: float) -> float:
        return (ts - timebase.ts(0)) / 60

    for name, route, is_last in _routes(in_order):
        order = typed.get(route[0].started.job or "")
        operations = []
        for number, stint in enumerate(route, 1):
            run, grid_ts = runs[id(stint)], since_ts + (stint.start_ts - since_ts) // step * step
            operation = _typed_operation(order, stint, number)
            modes = (
                [m.model_copy(update={"idle_after_kw": None}) for m in operation.modes]
                if operation
                else []
            )
            if not any(mode.machine == stint.started.machine for mode in modes):
                modes.append(nominal[_kind(stint)])
                rebuilt.untyped = True
            used = min(
                (n for n, mode in enumerate(modes) if mode.machine == stint.started.machine),
                key=lambda n: abs(modes[n].run_minutes * 60 - run.seconds),
            )
            operations.append(
                Operation(modes=modes, planned_start=minute(grid_ts), planned_mode=used + 1)
            )
            planned = operation.planned_start if operation else None
            rebuilt.operations[name, number] = Recorded(
                stint,
                run,
                modes[used],
                Delays(stint.start_ts - grid_ts, grid_ts, idle_seconds.get(id(stint), math.inf)),
                stint.start_ts if planned is None else timebase.ts(planned),
            )
        began = timebase.minute(operations[0].planned_start or 0.0)
        job = order.job if order else Job(id=name, operations=operations)
        whole = order is not None and name == order.job.id
        keys = {
            "id": name,
            "product": job.product or _name(route[0].started.product or "") or None,
            "release": min(began, timebase.minute(job.release)) if whole else began,
            "operations": operations,
        }
        if not is_last:
            keys |= {"due": None, "deadline": None}
        elif job.due is None and due_slack_minutes is not None:
            keys["due"] = minute(route[-1].end_ts) + due_slack_minutes
        known_ts = timebase.ts(began)
        if order and whole:
            batch_ts = since_ts + ((known_ts - since_ts) // _BATCH_SECONDS - 1) * _BATCH_SECONDS
            known_ts = min(known_ts, max(order.known_ts, batch_ts))
        rebuilt.orders.append(Order(job.model_copy(update=keys), known_ts))
    return rebuilt


def _routes(in_order: Iterable[Stint]) -> list[tuple[str, list[Stint], bool]]:
    """Each job's name, its runs, and whether it is the last under its recorded id.

    An id that is used again, or whose runs overlap, makes several jobs: a route does neither.
    """
    parts: dict[str, list[list[Stint]]] = defaultdict(list)
    unnamed: Counter[str] = Counter()
    for stint in in_order:
        machine, job = stint.started.machine, stint.started.job
        if not job:
            unnamed[machine] += 1
            job = f"{machine[:170]} run {unnamed[machine]}"
        routes = parts[job]
        if not routes or not _follows(routes[-1][-1], stint):
            routes.append([])
        routes[-1].append(stint)
    named, taken = [], set[str]()
    for job, routes in parts.items():
        turn = 0
        for route in routes:
            name = _name(job)
            while name in taken or (name in parts and (turn or name != job)):
                turn += 1
                name = f"{_name(job)[:180]} ({turn + 1})"
            taken.add(name)
            named.append((name, route, route is routes[-1]))
    return sorted(named, key=lambda each: each[1][0].start_ts)


def _follows(before: Stint, stint: Stint) -> bool:
    earlier, number = before.started.operation, stint.started.operation
    return before.end_ts <= stint.start_ts and (not (earlier and number) or earlier < number)


def _name(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)[:200]


def _typed_operation(order: Order | None, stint: Stint, place: int) -> Operation | None:
    number = stint.started.operation or place
    if order is None or not 1 <= number <= len(order.job.operations):
        return None
    return order.job.operations[number - 1]


def _kind(stint: Stint) -> object:
    """Runs of one kind share their typed values. With no product, each is a kind of its own."""
    started = stint.started
    return (started.machine, started.product, started.operation) if started.product else started


def _nominal(machine: str, run: Run) -> Mode:
    """What an order's paperwork would have said: a length and a mean power, but no shape."""
    minutes = min(LONGEST_RUN_MINUTES, max(0.1, round(run.seconds / 60, 1)))
    return Mode(
        machine=machine, minutes=minutes, kw=max(0, round(run.kwh() * 3600 / run.seconds, 3))
    )
