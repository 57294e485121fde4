"""Puts the floor to the guard at each step, and carries out its ruling."""

from __future__ import annotations

import math
from collections.abc import Callable

from twin.control.admission.ceilings import Ceilings
from twin.control.admission.gate import Gate, Hours, Start
from twin.control.admission.guard import Hold, Pressure, rule_on
from twin.control.admission.hindrances import hindrance, is_fixed
from twin.control.admission.starts import LONGEST_DRAW_MINUTES, Starts
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Slot, Task
from twin.control.floor.running import time_left
from twin.control.planning.residual import grid_now
from twin.control.planning.risk import kilowatts, subject

LONGEST_REACH_MINUTES = 240


class Admission:
    """A budget for the open metering interval and those that the next runs would reach into."""

    def __init__(self, floor: Floor) -> None:
        self.floor = floor
        self.on_hold: Callable[[Gate, str], None] | None = None
        self.pressures: list[Pressure] = []
        """How the committed load stood at the last step. The first is the demand's."""
        self.pressures_ts, self.upset_the_plan = -math.inf, False
        self.jobs: list[tuple[str, str]] = []
        """The committed jobs with their machines, the heaviest first."""

    @property
    def window_minutes(self) -> float:
        return (self.floor.notice_seconds + self.floor.settings.every_seconds) / 60

    def decide(self, now_ts: float, may_hold: bool) -> str | None:
        """Judge the committed load. Returns what was held, in words, if anything was."""
        floor = self.floor
        if may_hold:
            self._hurry_what_cannot_wait(now_ts)
        starts = Starts(floor, now_ts, self.window_minutes)
        hindered = self._put_off_what_is_hindered(starts, now_ts) if may_hold else []
        if hindered:
            starts = Starts(floor, now_ts, self.window_minutes)
        gate = self._gate(starts, now_ts)
        ruling = rule_on(gate)
        self.pressures, self.pressures_ts = ruling.pressures, now_ts
        committed = [each for each in gate.starts if each.standing == "running"] + ruling.admitted
        committed.sort(key=lambda start: -start.draw.kw[:15].sum())
        self.jobs = list(dict.fromkeys((each.job, each.machine) for each in committed if each.job))
        self.upset_the_plan = bool(hindered) or (
            may_hold and any(hold.start.chain for hold in ruling.holds)
        )
        if not may_hold:
            return None
        admitted = {task for start in ruling.admitted for _, task in starts.members[start]}
        for hold in ruling.holds:
            for _, task in starts.members[hold.start]:
                self._put_off(task, hold, now_ts)
        for _, task in floor.state.book.waiting():
            task.admitted = task in admitted
        released = [task for start in ruling.released for _, task in starts.members[start]]
        for task in released:
            task.slot = Slot(grid_now(floor, now_ts)[0], task.slot.mode)
            task.hold_reason = "there is room for it sooner than expected"
        sooner = ", ".join(task.job for task in released)
        others = [*hindered, *([f"There was room to start {sooner} sooner"] if released else [])]
        if not ruling.holds:
            return ". ".join(others) or None
        jobs = dict.fromkeys(
            task.job for each in ruling.holds for _, task in starts.members[each.start]
        )
        for_the_bill = all(
            each.breach and each.breach.ceiling.what == "bill" for each in ruling.holds
        )
        reason = (
            f"Held {', '.join(jobs)} to {'avoid a new peak' if for_the_bill else 'keep the limit'}"
        )
        if self.on_hold:
            self.on_hold(gate, reason)
        return ". ".join([reason, *others])

    def _put_off_what_is_hindered(self, starts: Starts, now_ts: float) -> list[str]:
        """Put off the next starts that would break a rule of the works, and say so."""
        floor, said = self.floor, []
        for start, members in starts.members.items():
            if start.standing == "held" or floor.state.line_ignores_plans:
                continue
            busy = (m for m in (start.machine, *start.after_machines) if floor.running(m))
            left = (time_left(floor, machine, now_ts)[0] for machine in busy)
            minute = max(0.0, start.from_minute, start.ready_minute, *left)
            begin_ts = now_ts + 60 * minute
            if minute > self.window_minutes or not floor.calendars[start.machine].is_open(begin_ts):
                continue
            if any(is_fixed(floor, *work) for work in members):
                continue
            if found := list(
                filter(None, (hindrance(floor, *w, begin_ts, now_ts) for w in members))
            ):
                until_ts, why = max(found)
                for _, task in members:
                    task.slot = Slot(math.ceil(until_ts / 60 - 1e-6) * 60, task.slot.mode)
                    task.held_from_ts, task.hold_reason, task.admitted = None, why, False
                said.append(f"Put off {', '.join(task.job for _, task in members)}, as {why}")
        return said

    def _gate(self, starts: Starts, now_ts: float) -> Gate:
        floor, settings, everything = self.floor, self.floor.settings, starts.with_running()
        running = [each.draw.minutes for each in everything if each.standing == "running"]
        length = floor.scenario.supply.demand_minutes
        reach = min(1.2 * max(running, default=0) + 2 * length, LONGEST_REACH_MINUTES)
        longest = max(map(_minutes_with_chain, starts.all), default=0.0)
        minutes = settings.watch_minutes
        if longest:
            minutes = max(minutes, reach + min(1.3 * longest, LONGEST_DRAW_MINUTES))
        ceilings = Ceilings(floor, now_ts, minutes, {start.machine for start in starts.all})
        for start in starts.all:
            ceilings.will_wake(start.machine, max(start.ready_minute, start.from_minute))
        hours = {}
        for machine in {run.machine for start in everything for run in (start, *start.chain)}:
            calendar = floor.calendars[machine]
            if calendar.shifts and (
                closed := calendar.closed(now_ts - 3600, now_ts + minutes * 60)
            ):
                spans = [((since - now_ts) / 60, (until - now_ts) / 60) for since, until in closed]
                hours[machine] = Hours(spans, calendar.rule)
        origin_ts, step_seconds = grid_now(floor, now_ts)
        demand = ceilings.demand()
        return Gate(
            ts=now_ts,
            starts=everything,
            ceilings=[demand, *ceilings.caps(), *ceilings.bills(demand)],
            hours=hours,
            delays_minutes=[each / 60 for each in floor.state.punctuality.expected_delays_seconds],
            unseen_minutes=starts.unseen_minutes(),
            window_minutes=self.window_minutes,
            reach_minutes=reach,
            first_step_minute=(origin_ts - now_ts) / 60,
            step_minutes=step_seconds / 60,
            level=settings.guard_level,
            longest_delay_minutes=floor.state.punctuality.longest_delay_seconds / 60,
            move_cost=settings.move_cost,
        )

    def _put_off(self, task: Task, hold: Hold, now_ts: float) -> None:
        task.held_from_ts = task.held_from_ts or task.slot.ts
        task.slot = Slot(round(now_ts + hold.minute * 60, 3), task.slot.mode)
        if hold.behind:
            task.hold_reason = f"it keeps its place behind {hold.behind.job}, which is held"
        elif (breach := hold.breach) is not None:
            ceiling = breach.ceiling
            against = "a billed peak" if ceiling.what == "bill" else "a limit"
            chance = f"{breach.chance:.0%}" if breach.chance >= 0.01 else "under 1%"
            task.hold_reason = (
                f"it is held, as the {subject(ceiling.what, ceiling.feeder)} could have reached "
                f"{kilowatts(breach.kw)} against {against} of {kilowatts(breach.limit_kw)} "
                f"({chance} likely)"
            )

    def _hurry_what_cannot_wait(self, now_ts: float) -> None:
        """A part with a maximum wait may go on as soon as it is there, whatever the plan said."""
        floor, hurried = self.floor, []
        for order in floor.state.book.orders.values():
            begun = order.begun
            if not 0 < begun < len(order.tasks):
                continue
            before, task = order.tasks[begun - 1 : begun + 1]
            operation = order.operation(task)
            if operation.max_wait_minutes is None or task.slot.ts is None or task.pin_ts:
                continue
            end_ts = before.finished_ts
            if before.state == "running":
                left, deviation = time_left(floor, str(before.machine), now_ts)
                end_ts = now_ts + max(0.0, left - 3 * deviation) * 60
            slack_seconds = 60 * operation.max_wait_minutes - floor.notice_seconds - 300
            latest_ts = end_ts + max(60 * operation.min_wait_minutes, slack_seconds)
            if task.slot.ts > max(latest_ts, now_ts) + 120 and end_ts < now_ts + 600:
                task.slot = Slot(max(now_ts, latest_ts) // 60 * 60, task.slot.mode)
                task.hold_reason = "its part will be there sooner than planned, and cannot wait"
                hurried.append(task.job)
        if hurried:
            floor.state.edit(f"Brought {', '.join(hurried)} forward, as the parts cannot wait")


def _minutes_with_chain(start: Start) -> float:
    return start.draw.minutes + sum(run.wait_minutes + run.draw.minutes for run in start.chain)
