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
from twin.model.scenario import Job, Machine, Mode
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

    def event(self, kind: EventType, ts: float) -> Event:
        """Its start or finish, as it is booked."""
        return Event(self.mode.machine, ts, kind, self.job.id, self.number, self.job.product)


@dataclass(eq=False)
class Station:
    """A machine. `until_ts` is when its state next changes by itself."""

    machine: Machine
    resting: Callable[[float, float], Trace]
    """Its power at rest, over at least the span between two instants."""
    restart_kwh: float
    meter: Meter
    state: State = "idle"
    until_ts: float = math.inf
    down_until_ts: float | None = None
    task: Task | None = None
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
    _resumed_ts: float = 0.0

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

    def start(self, task: Task, run: Run, ts: float) -> None:
        self.queue.remove(task)
        task.run, task.start_ts, self.fetched = run, ts, None
        self.task, self.state, self._done_seconds = task, "working", 0.0
        self._work(run, ts)

    def finish(self, ts: float) -> Task:
        task = self.task
        assert task is not None
        task.end_ts = self.free_ts = ts
        self.task, self.last_product = None, task.job.product
        self.idle_after_kw = task.mode.idle_after_kw
        self.rest(ts)
        return task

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
            self._done_seconds += ts - self._resumed_ts
            self.until_ts = math.inf
            self._draw(ts, _RESTING)
        self.down_until_ts = max(until_ts, self.down_until_ts or ts)

    def repair(self, ts: float) -> None:
        self.down_until_ts = None
        if self.task and self.task.run:
            self._work(self.task.run, ts)

    def _work(self, run: Run, ts: float) -> None:
        """Lay out what is left of `run` from `ts`."""
        first = int(run.offsets.searchsorted(self._done_seconds, "right"))
        self._draw(ts, float(run.kw[first - 1]))
        self._ts += (run.offsets[first:] + (ts - self._done_seconds)).tolist()
        self._kw += run.kw[first:].tolist()
        self._resumed_ts = ts
        # Rounded, so that a run ends at the very instant at which the next was recorded to start.
        self.until_ts = max(ts, round(ts + run.seconds - self._done_seconds, 3))

    def _draw(self, ts: float, kw: float) -> None:
        keep = bisect_left(self._ts, ts)
        self._ts[keep:], self._kw[keep:] = [ts], [kw]
