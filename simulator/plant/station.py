"""One simulated machine: its state, its queue and what it has drawn."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from simulator.plant.meters import Meter
from simulator.plant.truth import Delays, Run
from simulator.trace import Trace
from twin.model.calendar import Calendar, Span
from twin.model.scenario import Job, Machine, Mode, Operation
from twin.telemetry import Event, EventType

State = Literal["idle", "working", "off", "warming"]
_RESTING = math.nan
_SHORTEST_RESTART_SECONDS = 60
_DAY_SECONDS = 86_400


@dataclass(eq=False)
class Task:
    """One operation on the floor."""

    job: Job
    number: int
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
    following: Task | None = None
    run: Run | None = None
    start_ts: float = math.inf
    end_ts: float = math.inf

    @property
    def key(self) -> tuple[str, int]:
        return self.job.id, self.number

    @property
    def operation(self) -> Operation:
        return self.job.operations[self.number - 1]

    @property
    def cannot_wait(self) -> bool:
        """Whether its part spoils if it is kept waiting."""
        limit = self.job.start_by if self.number == 1 else self.operation.max_wait_minutes
        return limit is not None

    def event(self, kind: EventType, ts: float) -> Event:
        """Its start or finish, booked under the operation's id if it has one."""
        job, name = self.job, self.operation.id or str(self.number)
        is_number = name.isascii() and name.isdecimal() and len(name) < 10 and int(name) > 0
        number, text = (int(name), None) if is_number else (None, name)
        return Event(self.mode.machine, ts, kind, job.id, number, job.product, text, job.quantity)


@dataclass(eq=False)
class Station:
    """A machine. `until_ts` is when its state next changes by itself."""

    machine: Machine
    resting: Callable[[float, float], Trace]
    """Its power at rest, over at least the span between two instants."""
    restart_kwh: float
    meter: Meter
    calendar: Calendar
    state: State = "idle"
    until_ts: float = math.inf
    down_until_ts: float | None = None
    load: list[Task] = field(default_factory=list)
    """What it is working on: one operation, or on a batch machine several."""
    fetched: Task | None = None
    """The work that its operator has decided on, and not yet started."""
    queue: list[Task] = field(default_factory=list)
    last_product: str | None = None
    free_ts: float = -math.inf
    """When its last run ended."""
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

    def changeover_seconds(self, task: Task) -> float:
        """How long it needs between its last run and `task`."""
        for rule in self.machine.changeovers:
            if rule.from_ == self.last_product and rule.to == task.job.product:
                return min(rule.minutes * 60, task.delays.most_changeover_seconds)
        return 0.0

    def working_spans(self, until_seconds: float) -> list[Span]:
        """When its run works, from its latest start or repair until it has worked this long."""
        spans, left = [], until_seconds - self._done_seconds
        for since, until in self._spans:
            if left > 0:
                spans.append((since, min(until, since + left)))
            left -= until - since
        return spans

    def start(self, load: list[Task], run: Run, ts: float) -> None:
        for task in load:
            self.queue.remove(task)
            task.run, task.start_ts = run, ts
        self.load, self.fetched, self.state, self._done_seconds = load, None, "working", 0.0
        self._work(run, ts)

    def finish(self, ts: float) -> list[Task]:
        load, self.load, self.free_ts = self.load, [], ts
        for task in load:
            task.end_ts = ts
        self.last_product, self.idle_after_kw = load[0].job.product, load[0].mode.idle_after_kw
        self.rest(ts)
        return load

    def rest(self, ts: float) -> None:
        """Be on with nothing to do. Unpowered outside its work, a machine draws as if off."""
        self.state, self.until_ts = "idle", math.inf
        between_runs = self.queue and self.free_ts > -math.inf
        if self.machine.powered == "first_to_last" and not between_runs:
            self._draw(ts, self.machine.off_kw)
        else:
            self._draw(ts, _RESTING if self.idle_after_kw is None else self.idle_after_kw)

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
            self._done_seconds += sum(min(b, ts) - a for a, b in self._spans if a < ts)
            self.until_ts, self._spans = math.inf, []
            self._draw(ts, _RESTING)
        self.down_until_ts = max(until_ts, self.down_until_ts or ts)

    def repair(self, ts: float) -> None:
        self.down_until_ts = None
        if self.task and self.task.run:
            self._work(self.task.run, ts)

    def _work(self, run: Run, ts: float) -> None:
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
