"""How long a run may be, if some shift is to hold it."""

from __future__ import annotations

import math
from collections.abc import Collection
from zoneinfo import ZoneInfo

from twin.model.calendar import Calendar, closed_spans
from twin.model.changeovers import Setup
from twin.model.problem import Grid
from twin.model.scenario import Machine, Mode, Scenario
from twin.model.timebase import interval_start

WEEK_SECONDS = 7 * 86_400


def room_minutes(scenario: Scenario, machine: Machine, setups: Collection[Setup]) -> float:
    """The whole steps that the longest shift has for a run, after the longest changeover."""
    shifts = scenario.shifts_of(machine)
    if not shifts or machine.at_shift_end != "avoid":
        return math.inf
    spans = Calendar(shifts, ZoneInfo("UTC")).open_spans(2 * WEEK_SECONDS, 4 * WEEK_SECONDS)
    open_minutes = max((until - since for since, until in spans), default=0.0) / 60
    if open_minutes * 60 >= 2 * WEEK_SECONDS:
        return math.inf
    grid = Grid(scenario.step_seconds / 60)
    rules = (rule for rule in machine.changeovers if any(s.matches(rule.to) for s in setups))
    setup = max((rule.minutes for rule in rules), default=0.0)
    split = 0 if _shifts_lie_on_the_grid(scenario, machine) else 1
    return grid.minutes(grid.down(open_minutes) - grid.up(setup) - split)


def _shifts_lie_on_the_grid(scenario: Scenario, machine: Machine) -> bool:
    """In summer and in winter, and whether steps follow the start or the metering intervals."""
    start_ts, step, zone = scenario.timebase.ts(0.0), scenario.step_seconds, scenario.zone
    closed = closed_spans(scenario.shifts_of(machine), zone, start_ts, start_ts + WEEK_SECONDS)
    edges = [interval_start(start_ts, 60, zone), *(ts for span in closed for ts in span)]
    return 3600 % step == 0 and all((ts - start_ts) % step == 0 for ts in edges)


def cut_to(mode: Mode, minutes: float) -> Mode:
    """`mode` without what comes after `minutes`."""
    if mode.run_minutes <= minutes:
        return mode
    profile_kw = mode.profile_kw and mode.profile_kw[: math.ceil(minutes)]
    return mode.model_copy(update={"minutes": minutes, "profile_kw": profile_kw})
