"""Rebuilds a period's jobs from its recorded runs."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple

from simulator.plant.truth import Delays, TrueRun
from simulator.replay.paperwork import KnownOrder, Paperwork, as_name
from simulator.replay.runs import RecordedRun
from simulator.trace import Trace
from twin.model.away import WorkingDays
from twin.model.jobs import operation_key
from twin.model.scenario import Job, Machine, Mode, Operation, Scenario
from twin.telemetry import Event

_HANDOVER_SECONDS = 12 * 3600
"""Typed jobs are handed over one to two such spans before they ran, not a month's all at once."""


class RecordedOperation(NamedTuple):
    """What one operation really did."""

    started: Event
    worked: RecordedRun
    run: TrueRun
    mode: Mode
    """The typed or estimated mode that it ran in."""
    delays: Delays
    ordered: Operation | None
    """As it was typed, with the schedule that its order came with."""


@dataclass
class Rebuilt:
    """Jobs whose schedule is what really happened."""

    orders: list[KnownOrder] = field(default_factory=list)
    operations: dict[tuple[str, int], RecordedOperation] = field(default_factory=dict)
    untyped: bool = False
    """Whether an estimate had to stand in for typed values."""


@dataclass
class _Step:
    """One job's part in a recorded run, and what was typed of it."""

    started: Event
    worked: RecordedRun
    run: TrueRun
    idle_seconds: float
    """How long its machine had been free."""
    job: Job | None
    position: int | None
    """In the typed route."""
    modes: list[Mode] = field(default_factory=list)
    mode: Mode | None = None
    takes_room: bool = True
    """False where the typed sizes would not have let its load run as it did."""

    @property
    def typed(self) -> Operation | None:
        return self.job.operations[self.position - 1] if self.job and self.position else None

    @property
    def outside_after(self) -> list[Operation]:
        """The outside steps that follow it directly in the typed route."""
        rest = self.job.operations[self.position :] if self.job and self.position else []
        return list(takewhile(lambda operation: operation.is_away, rest))

    def transfer_from(self, before: _Step) -> float | None:
        """Its typed transfer batch, or the smaller one that explains how the two really ran."""
        pieces = self.typed and self.typed.transfer_quantity
        if not (pieces and self.mode and before.mode and before.mode.minutes_each):
            return None
        if before.job is not self.job or (before.position or 0) + 1 != self.position:
            return None
        # Pauses are not known here, so all of the time in which they overlap counts as work.
        left = max(0.0, before.worked.end_ts - self.worked.start_ts) / before.run.seconds
        lead = (1 - left) * before.mode.run_minutes
        pieces = min(pieces, (lead - before.mode.fixed_minutes) / before.mode.minutes_each)
        tail = (self.run.seconds - max(0.0, before.worked.end_ts - self.worked.start_ts)) / 60
        if self.mode.minutes_each:
            pieces = min(pieces, tail / self.mode.minutes_each)
        return pieces if pieces > 0 and tail > 0 else None

    @property
    def name(self) -> str | None:
        """The operation's id as typed, or else as booked."""
        booked = self.started.operation_id or self.started.operation or self.position
        return (self.typed and self.typed.id) or (as_name(str(booked)) if booked else None)


def rebuild_jobs(
    scenario: Scenario,
    typed: Mapping[str, KnownOrder],
    runs: Mapping[str, Sequence[RecordedRun]],
    power: Mapping[str, Trace],
    since_ts: float,
    due_slack_minutes: float | None,
) -> Rebuilt:
    """A job that was never typed becomes known, and is released, when it really started."""
    builder = _Builder(scenario, Paperwork(scenario, typed), since_ts, due_slack_minutes)
    steps = [step for own in runs.values() for step in builder.steps(own, power)]
    steps.sort(key=lambda step: step.worked.start_ts)
    _place_unnumbered(steps)
    builder.choose_modes(steps)
    for name, route, is_last in _routes(steps):
        builder.add(name, route, is_last)
    return builder.rebuilt


class _Builder:
    def __init__(
        self, scenario: Scenario, paperwork: Paperwork, since_ts: float, slack_minutes: float | None
    ) -> None:
        self.rebuilt, self._paperwork = Rebuilt(), paperwork
        self._timebase, self._step_seconds = scenario.timebase, scenario.step_seconds
        self._machines = {machine.id: machine for machine in scenario.machines}
        self._since_ts, self._slack_minutes = since_ts, slack_minutes
        self._days = WorkingDays(scenario)
        self._finished_ts: dict[str, float] = {}

    def steps(self, runs: Sequence[RecordedRun], power: Mapping[str, Trace]) -> Iterator[_Step]:
        """Those of one machine's runs."""
        free_ts = -math.inf
        for worked in runs:
            run = worked.drawn(power[worked.machine])
            for started in worked.members:
                job = self._paperwork.typed_job(started)
                position = job.position_of(started.operation, started.operation_id) if job else None
                yield _Step(started, worked, run, worked.start_ts - free_ts, job, position)
            free_ts = worked.end_ts

    def choose_modes(self, in_order: Iterable[_Step]) -> None:
        """Each step ran in the typed mode on its machine that is nearest in length, if any is."""
        loads = defaultdict(list)
        for step in in_order:
            typed = step.typed.modes if step.typed else []
            step.modes = [mode.model_copy(update={"idle_after_kw": None}) for mode in typed]
            step.mode = min(
                (mode for mode in step.modes if mode.machine == step.worked.machine),
                key=lambda mode: abs(mode.run_minutes * 60 - step.run.seconds),
                default=None,
            )
            loads[id(step.worked)].append(step)
        for number, load in enumerate(loads.values(), 1):
            machine = self._machines[load[0].worked.machine]
            if _ran_as_typed(load, machine):
                continue
            self.rebuilt.untyped = True
            mode = self._paperwork.estimate(load[0].started, load[0].run)
            if len(load) > 1:
                mode = mode.model_copy(update={"recipe": f"recorded load {number}"})
            for step in load:
                step.modes = [*(m for m in step.modes if m.machine != machine.id), mode]
                step.mode, step.takes_room = mode, machine.batch_capacity is None

    def add(self, name: str, route: list[_Step], is_last: bool) -> None:
        """Add a job. Jobs must be added in order of their first start."""
        first, timebase = route[0], self._timebase
        order = self._paperwork.orders.get(name)
        began_ts = self._on_grid(first.worked.start_ts)
        typed = first.job or Job(id=name, quantity=first.started.quantity or None)
        release_ts = min(began_ts, timebase.ts(typed.release)) if order else began_ts
        ends = {other: self._finished_ts.get(other, math.inf) for other in typed.after}
        after = [other for other, end_ts in ends.items() if end_ts <= first.worked.start_ts]
        free_ts = max([release_ts, *(ends[other] for other in after)])
        keys: dict[str, Any] = {
            "id": name,
            "product": typed.product or as_name(first.started.product or "") or None,
            "release": self._minute(release_ts),
            "start_by": typed.start_by if order and first.position == 1 else None,
            "after": after,
            "progress": [],
            "operations": self._operations(name, route, free_ts),
        }
        if not all(step.takes_room for step in route):
            keys["size"] = 0.0
        if not is_last:
            keys |= {"due": None, "deadline": None}
        elif typed.due is None and self._slack_minutes is not None:
            keys["due"] = self._minute(route[-1].worked.end_ts) + self._slack_minutes
        elif outside := route[-1].outside_after:
            # What is promised is the part's return, so its last run is due that much sooner.
            end_ts = route[-1].worked.end_ts
            away_minutes = (self._days.back_ts(outside, end_ts) - end_ts) / 60
            for key in ("due", "deadline"):
                if (moment := getattr(typed, key)) is not None:
                    keys[key] = timebase.minute(moment) - away_minutes
        known_ts = began_ts
        if order:
            handovers = (began_ts - self._since_ts) // _HANDOVER_SECONDS - 1
            handed_ts = self._since_ts + handovers * _HANDOVER_SECONDS
            known_ts = min(known_ts, max(order.known_ts, handed_ts))
        self.rebuilt.orders.append(KnownOrder(typed.model_copy(update=keys), known_ts))
        self._finished_ts[name] = route[-1].worked.end_ts

    def _operations(self, name: str, route: list[_Step], free_ts: float) -> list[Operation]:
        """Planned where they ran. No wait is longer than the one that they really kept."""
        ids, operations = _ids(route), list[Operation]()
        for place, step in enumerate(route):
            assert step.mode is not None
            start_ts, typed = step.worked.start_ts, step.typed
            grid_ts, keys = self._on_grid(start_ts), dict[str, Any]()
            before, wait_minutes = route[place - 1], typed.min_wait_minutes if typed else 0.0
            outside = before.outside_after if place else []
            is_next = place and (before.position or 0) + len(outside) + 1 == step.position
            if (back_ts := self._days.back_ts(outside, free_ts)) <= grid_ts:
                operations += [each.model_copy(update={"id": None}) for each in outside]
                free_ts = back_ts
            elif outside:  # It came back sooner than typed, so that is how long it takes.
                wait_minutes, is_next = math.inf, False
            if typed:
                keys["family"] = typed.family
                keys["min_wait_minutes"] = min(wait_minutes, max(0.0, grid_ts - free_ts) / 60)
                if is_next:
                    keys["max_wait_minutes"] = typed.max_wait_minutes
                    keys["transfer_quantity"] = step.transfer_from(before)
            if keys.get("max_wait_minutes") is not None:
                # A part that cannot wait is due whenever it arrives, not at a time of day.
                grid_ts = self._on_grid(before.worked.start_ts)
            operations.append(
                Operation(
                    id=ids[place],
                    modes=step.modes,
                    planned_start=self._minute(grid_ts),
                    planned_mode=step.modes.index(step.mode) + 1,
                    **keys,
                )
            )
            self.rebuilt.operations[name, len(operations)] = RecordedOperation(
                step.started,
                step.worked,
                step.run,
                step.mode,
                Delays(start_ts - grid_ts, grid_ts, step.idle_seconds),
                typed,
            )
            free_ts = step.worked.end_ts
        return operations

    def _on_grid(self, ts: float) -> float:
        return self._since_ts + (ts - self._since_ts) // self._step_seconds * self._step_seconds

    def _minute(self, ts: float) -> float:
        return (ts - self._timebase.ts(0)) / 60


def _place_unnumbered(in_order: Iterable[_Step]) -> None:
    """A run of a typed job whose events name no operation is the one after its last."""
    reached: dict[str | None, int] = {}
    for step in in_order:
        started = step.started
        if step.job and not (started.operation or started.operation_id):
            following = reached.get(started.job, 0) + (not step.worked.resumed)
            step.position = following if 0 < following <= len(step.job.operations) else None
        if started.job and step.position:
            reached[started.job] = step.position


def _ran_as_typed(load: Sequence[_Step], machine: Machine) -> bool:
    """Whether the typed modes, recipes and sizes allow what was recorded."""
    if not all(step.mode for step in load):
        return False
    recipes = {step.mode.recipe for step in load if step.mode}
    size = sum(step.job.batch_size for step in load if step.job)
    fits = size <= (machine.batch_capacity or math.inf) + 1e-6
    return len(load) == 1 or (fits and len(recipes) == 1 and None not in recipes)


def _ids(route: Sequence[_Step]) -> list[str | None]:
    """The operations keep the names under which the controller has learnt them."""
    names = [step.name for step in route]
    positions = [str(number) for number in range(1, len(route) + 1)]
    distinct = {operation_key(name) for name in names if name}
    return names if len(distinct) == len(route) and names != positions else [None] * len(route)


def _routes(in_order: Iterable[_Step]) -> list[tuple[str, list[_Step], bool]]:
    """Each job's name, its steps, and whether it is the last under its recorded id.

    An id that is used again, or whose runs overlap, makes several jobs, but for transfer batches.
    """
    parts: dict[str, list[list[_Step]]] = defaultdict(list)
    unnamed: Counter[str] = Counter()
    for step in in_order:
        machine, job = step.started.machine, step.started.job
        if not job:
            unnamed[machine] += 1
            job = f"{machine[:170]} run {unnamed[machine]}"
        routes = parts[job]
        if not routes or not _follows(routes[-1][-1], step):
            routes.append([])
        routes[-1].append(step)
    named, taken = [], set[str]()
    for job, routes in parts.items():
        turn = 0
        for route in routes:
            name = as_name(job)
            while name in taken or (name in parts and (turn or name != job)):
                turn += 1
                name = f"{as_name(job)[:180]} ({turn + 1})"
            taken.add(name)
            named.append((name, route, route is routes[-1]))
    return sorted(named, key=lambda each: each[1][0].worked.start_ts)


def _follows(before: _Step, step: _Step) -> bool:
    if before.worked.end_ts > step.worked.start_ts:
        return step.transfer_from(before) is not None
    if before.position and step.position:
        return before.position < step.position
    earlier, number = before.started.operation, step.started.operation
    return earlier < number if earlier and number else not step.name or before.name != step.name
