"""Says which runs fit no shift, and what is in their way."""

from __future__ import annotations

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from twin.errors import InputError
from twin.model.calendar import Calendar, Shift, Span, without_breaks
from twin.model.problem import Problem
from twin.model.scenario import Machine, Mode, Scenario

_UTC = ZoneInfo("UTC")
_FORTNIGHT = (14 * 86_400.0, 28 * 86_400.0)
_REMEDY = (
    'Give the machine `at_shift_end = "pause"` if its runs can wait for the next shift, or '
    '`"run_on"` if they go on unattended.'
)


def require_runnable(problem: Problem) -> None:
    """Raise an InputError that names every operation that can run in none of its modes."""
    if problem.usable.all():
        return
    scenario = problem.scenario
    machines = {machine.id: machine for machine in scenario.machines}
    runnable = np.logical_or.reduceat(problem.usable, problem.operations.first_mode[:-1])
    obstacles: dict[tuple[str, float], str] = {}
    lines = []
    for index, (job, _, operation) in enumerate(problem.listed()):
        if runnable[index]:
            continue
        roomy = [
            mode
            for mode in operation.modes
            if job.batch_size <= (machines[mode.machine].batch_capacity or job.batch_size)
        ]
        mode = min(roomy or operation.modes, key=lambda mode: mode.run_minutes)
        key = mode.machine, mode.run_minutes
        if key not in obstacles:
            obstacles[key] = _obstacle(scenario, machines[mode.machine], mode)
        cause = obstacles[key] if roomy else f"is too large for a load of {mode.machine}"
        lines.append(f"{problem.label(index)} {cause}.")
    if lines:
        head = "1 run fits no shift:" if len(lines) == 1 else f"{len(lines):,} runs fit no shift:"
        raise InputError("\n  ".join([head, *lines, _REMEDY]), place="jobs")


def why_it_fits_no_shift(scenario: Scenario, machine: Machine, mode: Mode) -> str | None:
    """What keeps a mode out of every shift of its machine, and the remedy. None if it fits."""
    calendar = Calendar(scenario.shifts_of(machine), _UTC, machine.at_shift_end)
    if calendar.next_start(_FORTNIGHT[0], mode.run_minutes * 60) is not None:
        return None
    return f"{_obstacle(scenario, machine, mode)}. {_REMEDY}"


def _obstacle(scenario: Scenario, machine: Machine, mode: Mode) -> str:
    shifts = scenario.shifts_of(machine)
    takes = f"takes {mode.run_minutes:g} minutes on {machine.id}"
    longest = _longest_stretch(shifts)
    if longest is None:
        return f"{takes}, whose shifts are never open"
    minutes = (longest[1] - longest[0]) / 60
    if mode.run_minutes <= minutes:
        return f"{takes}, and `step_seconds` leaves too few whole steps between its breaks"
    unbroken = without_breaks(shifts)
    opens, closes = _longest_stretch(unbroken) or longest
    breaks = dict.fromkeys(map(_hours, Calendar(shifts, _UTC).closed(opens, closes)))
    in_the_way = [f"the break {hours}" for hours in list(breaks)[:4]]
    if mode.run_minutes * 60 > closes - opens or not breaks:
        in_the_way.append(f"closing time at {datetime.fromtimestamp(closes, _UTC):%H:%M}")
    most = f"which works at most {minutes:g} minutes at a stretch"
    return f"{takes}, {most} because of {' and '.join(in_the_way)}"


def _longest_stretch(shifts: list[Shift]) -> Span | None:
    spans = Calendar(shifts, _UTC).open_spans(*_FORTNIGHT)
    whole = [span for span in spans if span[0] > _FORTNIGHT[0] and span[1] < _FORTNIGHT[1]]
    return max(whole or spans, key=lambda span: span[1] - span[0], default=None)


def _hours(span: Span) -> str:
    return "from {:%H:%M} to {:%H:%M}".format(*(datetime.fromtimestamp(ts, _UTC) for ts in span))
