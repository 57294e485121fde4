"""Puts the next starts to the guard, and has the timetable carry out its ruling."""

from __future__ import annotations

import math
from typing import NamedTuple

from twin.control.admission.ceilings import Ceilings, Defences
from twin.control.admission.guard import Hold, Pressure, rule_on
from twin.control.admission.problem import AdmissionProblem, Hours, Start
from twin.control.admission.starts import NearWork, Starts
from twin.control.estimate.plant_state import PlantState
from twin.control.orders import Key
from twin.control.parameters import KEPT_START_SECONDS, LONGEST_DRAW_MINUTES, LONGEST_REACH_MINUTES
from twin.control.plan.timetable import Held, Timetable
from twin.control.predict.limits import grid_of
from twin.control.words import kilowatts, limited, some


class Admission(NamedTuple):
    """What one step has decided."""

    problem: AdmissionProblem
    pressures: list[Pressure]
    """How the committed load stands. The first is the demand's."""
    held: str | None
    """In words, if any start was held for power."""
    said: list[str]
    """All that was changed, in words."""


def admit(state: PlantState, timetable: Timetable, defences: Defences) -> Admission:
    near, now_ts = NearWork(state, timetable.entries), state.now_ts
    said = _keep_to_the_plan_and_the_rules(near, timetable)
    starts = Starts(near, timetable.entries)
    problem = _problem(near, starts, defences)
    ruling, held = rule_on(problem), None
    for hold in ruling.holds:
        until_ts = round(now_ts + hold.minute * 60, 3)
        why = Held(now_ts, "power", _why(hold))
        timetable.hold(starts.members[hold.start], until_ts, why, hold.start.neglected)
    for start in ruling.released:
        cause = (
            "its part cannot wait" if start.fixed else "there is room for it sooner than expected"
        )
        timetable.release(starts.members[start], grid_of(state).origin_ts, cause, now_ts)
    timetable.admit({key for start in ruling.admitted for key in starts.members[start]}, now_ts)
    if ruling.holds:
        for_the_bill = all(hold.breach.ceiling.what == "bill" for hold in ruling.holds)
        jobs = some((job for hold in ruling.holds for job, _ in starts.members[hold.start]), 10)
        held = f"Held {jobs} to {'avoid a new peak' if for_the_bill else 'keep the limit'}"
    if ruling.released:
        said.append(f"There was room to start {some(each.job for each in ruling.released)} sooner")
    return Admission(problem, ruling.pressures, held, [held, *said] if held else said)


def _keep_to_the_plan_and_the_rules(near: NearWork, timetable: Timetable) -> list[str]:
    """Publish the plan's starts that have come near, and put off those that would break a rule."""
    state, entries, said = near.state, timetable.entries, []
    window, constraints = state.model.window_seconds / 60, near.constraints
    notice = max(2 * window, state.model.settings.frozen_minutes)
    for key, part in near.parts.items():
        if (entry := entries[key]).is_outdated:
            free = min(
                near.soonest_free[near.machine_of(key, s.mode)]
                for s in (entry.planned, entry.published)
            )
            due = near.minute(min(entry.published.ts, entry.earliest_ts))
            if max(part.soonest, free, due) <= notice:
                _bring_up_to_date(near, timetable, key)
        entry = entries[key]
        if (
            max(part.soonest, near.minute(entry.published.ts)) > window
            or state.habits.ignores_plans
        ):
            continue
        machine = near.machine_of(key, entry.published.mode)
        rests = (state.machines[name].remainder for name in (machine, *part.after))
        minute = max(
            0.0, part.ready, near.minute(entry.published.ts), *(r.minutes for r in rests if r)
        )
        begin_ts, members = state.now_ts + 60 * minute, near.members(key)
        if minute > window or not state.model.calendars[machine].is_open(begin_ts):
            continue
        if found := list(filter(None, (constraints.hindrance(each, begin_ts) for each in members))):
            until_ts, why = max(found)
            until_ts = math.ceil(round(until_ts) / 60) * 60
            timetable.hold(members, until_ts, Held(state.now_ts, "rule", why))
            said.append(f"Put off {some(job for job, _ in members)}, as {why}")
    return said


def _bring_up_to_date(near: NearWork, timetable: Timetable, key: Key) -> None:
    """Leave the line with what it was told, if that does as well as the plan."""
    entry, members = timetable.entries[key], near.members(key)
    modes = near.state.orders[key[0]].job.operations[key[1] - 1].modes
    told_end, planned_end = (
        max(near.parts[key].soonest, near.soonest_free[modes[mode].machine])
        + modes[mode].run_minutes
        for _, mode in (entry.published, entry.planned)
    )
    as_soon = told_end <= planned_end + KEPT_START_SECONDS / 60
    if as_soon and near.may_go_early(key, entry.published.mode):
        timetable.let_stand(members, with_machine=True)
        return
    if near.may_go_early(key, entry.planned.mode):
        timetable.let_stand(members, with_machine=False)
    timetable.bring_up_to_date(members, near.state.now_ts)


def _problem(near: NearWork, starts: Starts, defences: Defences) -> AdmissionProblem:
    state, settings, grid = near.state, near.state.model.settings, grid_of(near.state)
    now_ts, waiting = state.now_ts, [*starts.members, *starts.others]
    running = max((each.draw.minutes for each in starts.running), default=0)
    reach = min(
        1.2 * running + 2 * state.model.scenario.supply.demand_minutes, LONGEST_REACH_MINUTES
    )
    minutes = settings.watch_minutes
    if longest := max(map(_minutes_with_chain, waiting), default=0.0):
        minutes = max(minutes, reach + min(1.3 * longest, LONGEST_DRAW_MINUTES))
    hours, closed_spans = {}, {}
    for name, calendar in state.model.calendars.items():
        if calendar.shifts:
            if id(calendar.shifts) not in closed_spans:
                closed = calendar.closed(now_ts - 86_400, now_ts + minutes * 60)
                spans = [(near.minute(a), near.minute(b)) for a, b in closed if b > now_ts - 3600]
                closed_spans[id(calendar.shifts)] = spans
            hours[name] = Hours(closed_spans[id(calendar.shifts)], calendar.rule)
    starting = {start.machine for start in starts.members}
    return AdmissionProblem(
        ts=now_ts,
        starts=[*starts.running, *waiting],
        ceilings=Ceilings(state, minutes, starting).all(defences),
        hours=hours,
        delays_minutes=[seconds / 60 for seconds in state.habits.expected_delays_seconds],
        unseen_minutes={name: each.unseen_seconds / 60 for name, each in state.machines.items()},
        window_minutes=state.model.window_seconds / 60,
        reach_minutes=reach,
        first_step_minute=near.minute(grid.origin_ts),
        step_minutes=grid.seconds / 60,
        level=settings.guard_level,
        longest_delay_minutes=state.habits.longest_delay_seconds / 60,
        move_cost=settings.move_cost,
        unbidden_chance=state.habits.unbidden_chance,
        free_minutes={
            name: max(-1e4, near.minute(each.free_ts)) for name, each in state.machines.items()
        },
        every_minutes=settings.every_seconds / 60,
    )


def _minutes_with_chain(start: Start) -> float:
    return start.draw.minutes + sum(run.wait_minutes + run.draw.minutes for run in start.chain)


def _why(hold: Hold) -> str:
    breach, ceiling = hold.breach, hold.breach.ceiling
    if hold.behind:
        return f"it keeps its place behind {hold.behind.job}, which is held"
    limit = (
        f"{'a billed peak' if ceiling.what == 'bill' else 'a limit'} of "
        f"{kilowatts(breach.limit_kw)}"
    )
    if breach.reserve:
        return (
            f"it is held to keep a reserve under {limit}, as work is at times started without leave"
        )
    chance = f"{breach.chance:.0%}" if breach.chance >= 0.01 else "under 1%"
    return (
        f"it is held, as the {limited(ceiling.what, ceiling.feeder)} could have reached "
        f"{kilowatts(breach.kw)} against {limit} ({chance} likely)"
    )
