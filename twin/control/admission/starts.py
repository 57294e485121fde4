"""The runs that the guard must count: what is running, and all that may start before long."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from twin.control.admission.courses import SOONEST_END
from twin.control.admission.gate import Draw, Standing, Start
from twin.control.admission.hindrances import is_fixed
from twin.control.floor.floor import Floor, restart_of
from twin.control.floor.lengths import spread_of
from twin.control.floor.orders import Order, Task, Work
from twin.control.floor.running import (
    METERED_KW_SPREAD,
    kw_spread_of,
    minute_profile,
    remainder,
    time_left,
)
from twin.control.planning.conditions import expected_up_ts
from twin.model.arrays import Floats
from twin.model.scenario import Mode

LONGEST_DRAW_MINUTES = 720
"""What a run draws later than this is the plan's concern."""
KEPT_PLACE_MINUTES = 45
MOST_PER_MACHINE = 6


class Starts:
    """Lists them, and remembers which operations each stands for."""

    def __init__(self, floor: Floor, now_ts: float, window_minutes: float) -> None:
        self.floor, self.now_ts, self.window_minutes = floor, now_ts, window_minutes
        self.all: list[Start] = []
        self.members: dict[Start, list[Work]] = {}
        self._soonest_end: dict[str, float] = {}
        self._doubted = floor.doubted()
        for name, record in floor.state.machines.items():
            if record.run:
                left, deviation = time_left(floor, name, now_ts)
                self._soonest_end[name] = max(0.0, left - SOONEST_END * deviation)
        self._find_waiting()

    def _minute(self, ts: float) -> float:
        return (ts - self.now_ts) / 60

    def with_running(self) -> list[Start]:
        """All of them. What is running is worked out only now, since that takes longest."""
        return [*(run for name in self._soonest_end for run in self._running(name)), *self.all]

    def _running(self, machine: str) -> list[Start]:
        floor, current = self.floor, self.floor.running(machine)
        rest, up_ts = (
            remainder(floor, machine, self.now_ts),
            expected_up_ts(floor, machine, self.now_ts),
        )
        draw = self._draw(machine, rest.kw, rest.minutes, rest.minutes_spread, rest.kw_spread)
        start = Start(
            "", 0, machine, draw, "running", 0.0 if up_ts is None else self._minute(up_ts)
        )
        if current:
            start.job, start.operation = current[1].key
            start.chain = self._chain(*current)
        if rest.surplus is None:
            return [start]
        kw, minutes, spread = rest.surplus
        surplus = Draw(np.array([kw]), minutes, spread, METERED_KW_SPREAD)
        return [replace(start, draw=surplus, chain=[]), start]

    def _draw(
        self, machine: str, kw: Floats, minutes: float, minutes_spread: float, kw_spread: float
    ) -> Draw:
        floor = self.floor
        if minutes > LONGEST_DRAW_MINUTES:
            kw, minutes = kw[:LONGEST_DRAW_MINUTES], LONGEST_DRAW_MINUTES
        added_kw = np.maximum(kw - floor.idle_kw(machine), 0)
        share = min(3.0, float(kw.sum()) / max(float(added_kw.sum()), 1e-9))
        draw = Draw(added_kw, minutes, minutes_spread, kw_spread * share)
        learnt, record = floor.learnt.machines.get(machine), floor.state.machines[machine]
        pause_seconds = max(
            record.rhythm.pause_seconds, record.run.pause_seconds if record.run else 0
        )
        if learnt and learnt.work_cycle:
            draw.swing_kw, draw.cycle_minutes = (
                learnt.work_cycle.swing_kw,
                learnt.work_cycle.seconds / 60,
            )
        elif pause_seconds:
            draw.swing_kw, draw.cycle_minutes = 0.8 * float(kw.mean()), 1.6 * pause_seconds / 60
        return draw

    def _draw_of(self, mode: Mode) -> Draw:
        kw = minute_profile(mode)
        if mode.profile_kw is None and (seen_kw := self._opening_kw(mode)) > 1.15 * kw[0]:
            kw[: math.ceil(len(kw) / 2)] = seen_kw
        return self._draw(mode.machine, kw, mode.run_minutes, spread_of(mode), kw_spread_of(mode))

    def _opening_kw(self, mode: Mode) -> float:
        """The most that work typed with the same power, and as unmeasured, opened with just now."""
        floor, seen_kw = self.floor, [0.0]
        for name in self._soonest_end:
            run, current = floor.state.machines[name].run, floor.running(name)
            if run and run.opening_kw and current and floor.mode_in_use(*current).kw == mode.kw:
                seen_kw.append(run.opening_kw)
        return max(seen_kw)

    def _chain(self, order: Order, task: Task) -> list[Start]:
        """The operations after `task` that cannot wait, so that their power is booked with its."""
        chain = []
        for later in order.tasks[task.number :]:
            operation = order.operation(later)
            if operation.max_wait_minutes is None or later.state != "waiting" or later.admitted:
                break
            mode = self.floor.mode_in_use(order, later)
            start = Start(later.job, later.number, mode.machine, self._draw_of(mode), "due")
            start.wait_minutes = operation.min_wait_minutes
            chain.append(start)
        return chain

    def _find_waiting(self) -> None:
        floor, due = self.floor, []
        window_ts = self.now_ts + self.window_minutes * 60
        place_ts = self.now_ts + KEPT_PLACE_MINUTES * 60
        forgotten_ts = self.now_ts - floor.state.punctuality.patience_seconds
        for order, task in floor.state.book.waiting():
            slot_ts = self._start_ts(order, task)
            if task.offer and task.offer.until_ts < forgotten_ts:
                task.offer = None
            elif task.offer and not (task.admitted and task.offer.mode == task.slot.mode):
                self._add_withdrawn(order, task)
            if slot_ts <= (place_ts if task.held_from_ts else window_ts):
                due.append((task.held_from_ts or slot_ts, order, task))
        due.sort(key=lambda row: row[0])
        loads: dict[object, Start] = {}
        counts: Counter[str] = Counter()
        for _, order, task in due:
            slot_ts, load = self._start_ts(order, task), floor.load_of(order, task)
            if load in loads:
                self.members[loads[load]].append((order, task))
                loads[load].fixed |= is_fixed(floor, order, task)
                loads[load].chain += self._chain(order, task)
                continue
            standing: Standing = "held" if slot_ts > window_ts else "due"
            standing = "admitted" if task.admitted and standing == "due" else standing
            machine = order.machine_of(task)
            if counts[machine] < MOST_PER_MACHINE and (
                start := self._start(order, task, task.slot.mode, slot_ts, standing)
            ):
                counts[machine] += 1
                self.all.append(start)
                self.members[start] = [(order, task)]
                if load:
                    loads[load] = start

    def _start_ts(self, order: Order, task: Task) -> float:
        """A line that ignores the plan starts by its own schedule."""
        if self.floor.state.line_ignores_plans and task.own.ts is not None:
            return min(task.own.ts, task.slot.ts or math.inf)
        return math.inf if task.slot.ts is None else task.slot.ts

    def _add_withdrawn(self, order: Order, task: Task) -> None:
        assert task.offer is not None
        if start := self._start(order, task, task.offer.mode, task.offer.from_ts, "withdrawn"):
            start.until_minute = self._minute(task.offer.until_ts)
            self.all.append(start)

    def _start(
        self, order: Order, task: Task, choice: int, from_ts: float, standing: Standing
    ) -> Start | None:
        """The start of a task, unless its part or its machine cannot be free in time."""
        floor, operation = self.floor, order.operation(task)
        machine, wait = operation.modes[choice].machine, operation.min_wait_minutes
        record = floor.state.machines[machine]
        limit = KEPT_PLACE_MINUTES if standing == "held" else self.window_minutes
        if self._soonest_end.get(machine, 0.0) > limit:
            return None
        ready_ts = max(record.finished_ts, record.switch.since_ts, self._usable_ts(machine))
        if task.told and standing != "withdrawn" and task.told == task.slot:
            ready_ts = max(ready_ts, task.told_ts)
        elif standing != "withdrawn":
            ready_ts = max(ready_ts, self.now_ts)
        ready, after = self._minute(max(ready_ts, floor.job_free_ts(order, task) or 0.0)), []
        ready = max(ready, self._minute(floor.timebase.ts(order.job.release)))
        for other, before in floor.predecessors(order, task):
            if before.state == "running":
                after.append(str(before.machine))
                if self._soonest_end.get(after[-1], 0.0) + wait > limit:
                    return None
            elif before.state == "waiting":
                ready = max(ready, self._soonest_finish(other, before) + wait)
        if ready > limit:
            return None
        mode = floor.mode(order, task, choice)
        start = Start(task.job, task.number, machine, self._draw_of(mode), standing)
        start.from_minute, start.ready_minute = self._minute(from_ts), ready
        start.planned_minute = task.held_from_ts and self._minute(task.held_from_ts)
        start.after_machines, start.wait_minutes = after, wait
        start.fixed, start.chain = is_fixed(floor, order, task), self._chain(order, task)
        if standing == "admitted" and -max(ready, start.from_minute) > floor.patience_minutes:
            start.standing, start.neglected = "due", True
        elif standing == "admitted" and max(ready, start.from_minute) <= 0 and not after:
            start.fixed |= record.run is None  # It is too late to stop it.
        weight = floor.scenario.objective.weighted_tardiness_minutes
        start.late_cost_per_minute = weight * order.job.weight
        if (due := order.job.deadline or order.job.due) is not None:
            left = sum(floor.mode_in_use(order, each).run_minutes for each in order.ahead)
            start.slack_minutes = max(0.0, self._minute(floor.timebase.ts(due)) - left)
        return start

    def _usable_ts(self, machine: str) -> float:
        """A machine that is down may be repaired at any time, and one that is off must warm up."""
        floor, switch = self.floor, self.floor.state.machines[machine].switch
        for since, until in floor.machines[machine].unavailable:
            if floor.timebase.ts(since) <= self.now_ts < floor.timebase.ts(until):
                return floor.timebase.ts(until)
        if switch.state == "on" or not switch.seen_off:
            return 0.0
        return min(switch.ready_ts or math.inf, self.now_ts + restart_of(floor.machines[machine]))

    def _soonest_finish(self, order: Order, task: Task) -> float:
        """When an operation that we take to be waiting may be done."""
        floor, machine = self.floor, order.machine_of(task)
        if task.key in self._doubted:
            run = floor.state.machines[machine].run
            in_doubt_now = run is not None and task.key in dict(run.guesses)
            return self._soonest_end.get(machine, 0.0) if in_doubt_now else 0.0
        if task.slot.ts is None or any(
            before.state == "waiting" and before.key not in self._doubted
            for _, before in floor.predecessors(order, task)
        ):
            return math.inf
        minutes = 0.7 * floor.mode_in_use(order, task).run_minutes
        if self._goes_unseen(machine):
            return max(0.0, self._minute(task.slot.ts) + minutes)
        return max(self._minute(task.slot.ts), self._soonest_end.get(machine, 0.0)) + minutes

    def _goes_unseen(self, machine: str) -> bool:
        return not self.floor.sees(machine, self.now_ts)

    def unseen_minutes(self) -> dict[str, float]:
        """Per machine, how long a run may have gone on without our noticing."""
        floor, found = self.floor, {}
        for machine in {start.machine for start in self.all}:
            activity, since_ts = floor.activity[machine], self.now_ts - 300
            if floor.sees(machine, self.now_ts):
                since_ts = min(activity.rising_ts or math.inf, activity.ts) - 20
            found[machine] = float(np.clip(-self._minute(since_ts), 0, 15))
        return found
