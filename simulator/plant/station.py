"""One simulated machine: its state, its queue and what it has drawn."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from simulator.plant.meters import SimulatedMeter
from simulator.plant.truth import Delays, TrueRun
from simulator.trace import Trace
from twin.model.calendar import Calendar, Span
from twin.model.changeovers import Changeover, Setup, changeover_between
from twin.model.scenario import Job, Machine, Mode, Operation
from twin.telemetry import Event, EventType

State = Literal["idle", "working", "off", "warming"]
_RESTING = math.nan
_SHORTEST_RESTART_SECONDS = 60
_DAY_SECONDS = 86_400
_REMEMBERED_CHANGEOVERS = 10_000


@dataclass(eq=False)
class Task:
    """One operation on the floor."""

    job: Job
    number: int
    operation: Operation
    """Its modes are what is left to do, if it was begun before."""
    mode: Mode
    planned_ts: float
    delays: Delays
    free_ts: float
    """When its job is free for it: infinite until the operation before it has ended."""
    scheduled: bool = False
    """Whether `planned_ts` comes from a schedule, or is only the floor's own "when we can"."""
    published: tuple[Mode, float] | None = None
    """The mode and start of the latest schedule, which people may not have read yet."""
    listed: bool = False
    """Whether a published plan has held it."""
    booked: bool = True
    """Whether anyone books its start and finish."""
    fetched_ts: float | None = None
    """When the operator, who has decided on it, is back at the machine."""
    expedited: bool = False
    resumes: bool = False
    """Whether it was already running when the plant began."""
    following: Task | None = None
    feeder: Task | None = None
    """The operation before it, if that hands its pieces over in transfer batches."""
    supplied_ts: float = -math.inf
    """When the last of those pieces is expected."""
    run: TrueRun | None = None
    start_ts: float = math.inf
    end_ts: float = math.inf
    changeover_seconds: float = 0.0

    @property
    def key(self) -> tuple[str, int]:
        return self.job.id, self.number

    @property
    def setup(self) -> Setup:
        return Setup.of(self.job, self.operation)

    @property
    def tail_seconds(self) -> float:
        """How long it works on its last transfer batch."""
        return self.mode.minutes_of(self.operation.transfer_quantity or 0) * 60

    @property
    def cannot_wait(self) -> bool:
        """Whether its part spoils if it is kept waiting."""
        limit = self.job.start_by if self.number == 1 else self.operation.max_wait_minutes
        return limit is not None or self.resumes

    def event(self, kind: EventType, ts: float) -> Event:
        """Its start or finish, booked under the operation's id if it has one."""
        job, name = self.job, self.operation.id or str(self.number)
        is_number = name.isascii() and name.isdecimal() and len(name) < 10 and int(name) > 0
        number, text = (int(name), None) if is_number else (None, name)
        return Event(self.mode.machine, ts, kind, job.id, number, job.product, text, job.quantity)


class CrewedChangeover(NamedTuple):
    """A changeover that holds people, and so has a time of its own."""

    task: Task
    rule: Changeover
    since_ts: float


@dataclass(eq=False)
class Station:
    """A machine. `until_ts` is when its state next changes by itself."""

    machine: Machine
    idling: Callable[[float, float], Trace]
    """Its power while it is on and at rest, over at least the span between two instants."""
    restart_kwh: float
    meter: SimulatedMeter
    calendar: Calendar
    powered_hours: Calendar | None = None
    """When people have it on, if not always."""
    state: State = "idle"
    until_ts: float = math.inf
    down_until_ts: float | None = None
    load: list[Task] = field(default_factory=list)
    """What it is working on: one operation, or on a batch machine several."""
    fetched: Task | None = None
    """The work that its operator has decided on, and not yet started."""
    queue: list[Task] = field(default_factory=list)
    setup: Setup | None = None
    """What it is set up for."""
    setting: CrewedChangeover | None = None
    """The changeover that setters have begun, until the next run starts."""
    free_ts: float = -math.inf
    """When its last run ended, or its setters are done."""
    on_ts: float = -math.inf
    """When it last became ready after a turn-off."""
    off_times: list[float] = field(default_factory=list)
    idle_after_kw: float | None = None
    _ts: list[float] = field(default_factory=lambda: [-math.inf])
    _kw: list[float] = field(default_factory=lambda: [_RESTING])
    _resting_piece: tuple[float, float, float] = (0.0, 0.0, 0.0)
    _resting_day: tuple[float, Trace] | None = None
    _done_seconds: float = 0.0
    """How much of the run was worked before `_spans`."""
    _spans: list[Span] = field(default_factory=list)
    _changeovers: dict[tuple[Setup | None, Setup], Changeover | None] = field(default_factory=dict)

    @property
    def task(self) -> Task | None:
        """The running operation whose mode the machine follows."""
        return self.load[0] if self.load else None

    @property
    def restart_seconds(self) -> float:
        rule = self.machine.turn_off
        return max(_SHORTEST_RESTART_SECONDS, rule.minutes * 60) if rule else 0.0

    @property
    def earliest_restart_ts(self) -> float:
        """The soonest that warming may begin, if the machine is to stay off long enough."""
        rule = self.machine.turn_off
        if not (rule and self.off_times):
            return -math.inf
        return self.off_times[-1] + rule.min_gap_minutes * 60 - self.restart_seconds

    def resting(self, since_ts: float, until_ts: float) -> Trace:
        """Its power at rest, over at least the days of this span."""
        idling = self.idling(since_ts, until_ts)
        if self.powered_hours is None:
            return idling
        closed = self.powered_hours.closed(since_ts - _DAY_SECONDS, until_ts + _DAY_SECONDS)
        return Trace.during(closed, self.machine.off_kw, math.nan).over(idling)

    def kw(self, ts: float) -> float:
        """Its true power at an instant."""
        kw = self._kw[bisect_right(self._ts, ts) - 1]
        if not math.isnan(kw):
            return kw
        since_ts, until_ts, kw = self._resting_piece
        if not since_ts <= ts < until_ts:
            day_ts = ts // _DAY_SECONDS * _DAY_SECONDS
            if self._resting_day is None or self._resting_day[0] != day_ts:
                self._resting_day = day_ts, self.resting(ts, ts)
            _, until_ts, kw = self._resting_day[1].piece(ts)
            self._resting_piece = ts, min(until_ts, day_ts + _DAY_SECONDS), kw
        return kw

    def trace(self, since_ts: float, until_ts: float) -> Trace:
        """Its true power, over at least this span."""
        return Trace(np.array(self._ts), np.array(self._kw)).over(self.resting(since_ts, until_ts))

    def forget(self, before_ts: float) -> None:
        """Drop its past, so that a plant can run for ever."""
        keep = bisect_right(self._ts, before_ts) - 1
        del self._ts[:keep], self._kw[:keep]
        del self.off_times[: max(0, bisect_left(self.off_times, before_ts - _DAY_SECONDS) - 1)]

    def changeover(self, task: Task) -> Changeover | None:
        """The changeover that it still needs for `task`."""
        if task.resumes or not self.machine.changeovers:
            return None
        if self.setting and self.setting.task is task:
            return None
        if (pair := (self.setup, task.setup)) not in self._changeovers:
            if len(self._changeovers) >= _REMEMBERED_CHANGEOVERS:
                self._changeovers.clear()
            self._changeovers[pair] = changeover_between(self.machine.changeovers, *pair)
        return self._changeovers[pair]

    def changeover_seconds(self, task: Task) -> float:
        """How long it needs between its last run and `task`."""
        rule = self.changeover(task)
        return min(rule.minutes * 60, task.delays.most_changeover_seconds) if rule else 0.0

    def setters_for(self, task: Task) -> Changeover | None:
        """That changeover, if it holds people. A recorded run shows that they were there."""
        rule = self.changeover(task)
        needed = rule and rule.needs and rule.minutes
        return rule if needed and not task.delays.is_recorded(task.planned_ts) else None

    def worked_by_ts(self, seconds: float) -> float:
        """When its run will have worked so long. Never, while a breakdown holds it back."""
        if seconds <= self._done_seconds + 1e-3:
            return -math.inf
        spans = self.working_spans(seconds)
        return round(spans[-1][1], 3) if spans else math.inf

    def working_spans(self, until_seconds: float) -> list[Span]:
        """When its run works, from its latest start or repair until it has worked this long."""
        spans, left = [], until_seconds - self._done_seconds
        for since, until in self._spans:
            if left > 0:
                spans.append((since, min(until, since + left)))
            left -= until - since
        return spans

    def change_over(self, task: Task, rule: Changeover, ts: float) -> None:
        self.setup, self.setting = task.setup, CrewedChangeover(task, rule, ts)
        self.free_ts = ts + rule.minutes * 60

    def start(self, load: list[Task], run: TrueRun, ts: float) -> None:
        changeover_seconds = self.changeover_seconds(load[0])
        if self.setting and self.setting.task is load[0]:
            changeover_seconds = self.setting.rule.minutes * 60
        for task in load:
            self.queue.remove(task)
            task.run, task.start_ts = run, ts
            task.changeover_seconds = changeover_seconds
        self.setup, self.setting = load[0].setup, None
        self.load, self.fetched, self.state, self._done_seconds = load, None, "working", 0.0
        self._work(run, ts)

    def finish(self, ts: float) -> list[Task]:
        load, self.load, self.free_ts = self.load, [], ts
        for task in load:
            task.end_ts = ts
        self.idle_after_kw = load[0].mode.idle_after_kw
        self.rest(ts)
        return load

    def starve(self, ts: float, until_ts: float) -> None:
        """Keep the run on the machine, idle, until its last pieces have come and are done."""
        self._interrupt(ts)
        self.until_ts = until_ts

    def give_up(self, ts: float) -> float:
        """Let a run go that a breakdown holds. Returns how long it had worked."""
        self.load, self.state = [], "idle"
        self.rest(ts)
        return self._done_seconds

    def rest(self, ts: float) -> None:
        """Be on with nothing to do. Unpowered outside its work, a machine draws as if off."""
        self.state, self.until_ts = "idle", math.inf
        between_runs = self.queue and self.free_ts > -math.inf
        if self.machine.powered == "first_to_last" and not between_runs:
            self._draw(ts, self.machine.off_kw)
        else:
            self._draw(ts, _RESTING if self.idle_after_kw is None else self.idle_after_kw)
        if self.idle_after_kw is not None and self.powered_hours:
            for since_ts, _ in self.powered_hours.closed(ts, ts + 7 * _DAY_SECONDS)[:1]:
                self._draw(since_ts, _RESTING)

    def turn_off(self, ts: float, ready_ts: float | None, run_down_seconds: float = 0.0) -> None:
        self.state = "off"
        self.off_times.append(ts)
        self.wake_by(ts, ready_ts)
        self._draw(ts + run_down_seconds, self.machine.off_kw)

    def wake_by(self, ts: float, ready_ts: float | None) -> None:
        self.until_ts = math.inf if ready_ts is None else max(ts, ready_ts - self.restart_seconds)

    def warm(self, ts: float) -> None:
        self.state, self.until_ts = "warming", ts + self.restart_seconds
        self._draw(ts, self.restart_kwh * 3600 / max(1.0, self.restart_seconds))

    def break_down(self, ts: float, until_ts: float) -> None:
        if self.state == "working" and self.down_until_ts is None:
            self._interrupt(ts)
        self.down_until_ts = max(until_ts, self.down_until_ts or ts)

    def repair(self, ts: float) -> None:
        self.down_until_ts = None
        if self.task and self.task.run:
            self._work(self.task.run, ts)

    def _interrupt(self, ts: float) -> None:
        self._done_seconds += sum(min(b, ts) - a for a, b in self._spans if a < ts)
        self.until_ts, self._spans = math.inf, []
        self._draw(ts, _RESTING)

    def _work(self, run: TrueRun, ts: float) -> None:
        """Lay out what is left of `run` from `ts`. In a pause the machine idles."""
        done, left = self._done_seconds, run.seconds - self._done_seconds
        self._spans = self.calendar.working_spans(ts, left) if run.pauses else [(ts, ts + left)]
        for since, until in self._spans:
            first = int(run.offsets.searchsorted(done, "right"))
            last = int(run.offsets.searchsorted(done + until - since))
            self._draw(since, float(run.kw[first - 1]))
            self._ts += (run.offsets[first:last] + (since - done)).tolist()
            self._kw += run.kw[first:last].tolist()
            done += until - since
            if until < self._spans[-1][1]:
                self._draw(until, _RESTING)
        # Rounded, so that a run ends at the very instant at which the next was recorded to start.
        self.until_ts = max(ts, round(self._spans[-1][1], 3))

    def _draw(self, ts: float, kw: float) -> None:
        keep = bisect_left(self._ts, ts)
        self._ts[keep:], self._kw[keep:] = [ts], [kw]
