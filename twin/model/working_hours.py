"""Shifts and unavailable spans on the planning grid."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Sequence
from datetime import date

import numpy as np

from twin.errors import InputError
from twin.model.arrays import NEVER, Blocked, Ints
from twin.model.calendar import Shift, closed_spans, merge_spans, without_breaks
from twin.model.grid import Grid, ints, offsets, require_steps
from twin.model.machines import Machine, Resource
from twin.model.scenario import Scenario
from twin.model.timebase import Timebase

StepSpans = list[tuple[int, int]]

_WEEK_MINUTES = 7 * 1440
_MOST_SHIFT_MINUTES = 20 * 366 * 1440


class WorkingHours:
    """Lays each list of shifts out once, as far as it is asked. A step counts as open if all is."""

    def __init__(self, scenario: Scenario, timebase: Timebase, grid: Grid) -> None:
        self._scenario, self._timebase, self._grid = scenario, timebase, grid
        self._laid_out: dict[int, tuple[int, StepSpans]] = {}
        self._unpowered: dict[int, tuple[int, StepSpans]] = {}
        self._longest: dict[int, int] = {}

    def unavailable(self, machine: Machine) -> StepSpans:
        """The steps that a machine's `unavailable` spans touch."""
        minute = self._timebase.minute
        return self._touched((minute(since), minute(until)) for since, until in machine.unavailable)

    def closed(self, owner: Machine | Resource, until: int, since: int = 0) -> StepSpans:
        """The breaks and closed hours between two steps."""
        shifts = self._scenario.shifts_of(owner)
        if not shifts:
            return []
        reach, spans = self._laid_out.get(id(shifts), (-1, []))
        if until > reach:
            reach = max(until, min(2 * reach, until + self._grid.up(4 * _WEEK_MINUTES)))
            spans = self._lay_out(shifts, reach, self._scenario.holidays)
            self._laid_out[id(shifts)] = reach, spans
        first = bisect_right(spans, since, key=lambda span: span[1])
        last = bisect_left(spans, until, key=lambda span: span[0])
        return [(max(a, since), min(b, until)) for a, b in spans[first:last]]

    def unpowered(self, machine: Machine, steps: int) -> StepSpans:
        """The steps outside the shifts of a machine that is on only during them."""
        shifts = self._scenario.shifts_of(machine)
        if machine.powered != "in_shifts" or not shifts:
            return []
        reach, spans = self._unpowered.get(id(shifts), (-1, []))
        if steps > reach:
            spans = self._lay_out(without_breaks(shifts), 2 * steps, self._scenario.holidays)
            self._unpowered[id(shifts)] = 2 * steps, spans
        return [(since, min(until, steps)) for since, until in spans if since < steps]

    def longest_open_steps(self, machine: Machine) -> int:
        """The longest stretch without a break in three ordinary weeks; NEVER if there is none."""
        shifts, steps = self._scenario.shifts_of(machine), self._grid.up(3 * _WEEK_MINUTES)
        if id(shifts) not in self._longest:
            closed = self._lay_out(shifts, steps, ()) if shifts else []
            opens, closes = _between(closed, steps)
            self._longest[id(shifts)] = int((closes - opens).max()) if closed else NEVER
        return self._longest[id(shifts)]

    def end(self, machine: Machine, start: int, steps: int) -> int:
        """Where one run ends that works `steps` steps from `start`."""
        if machine.at_shift_end != "pause":
            return start + steps
        return int(self.paused_ends(machine, ints([start]), ints([steps]))[0])

    def working_steps(self, machine: Machine, since: int, until: int) -> int:
        """How long a run on `machine` works between two steps."""
        paused = self.closed(machine, until, since) if machine.at_shift_end == "pause" else []
        return max(0, until - since - sum(b - a for a, b in paused))

    def resumes(self, machine: Machine, step: int, steps: int) -> int:
        """The first step from `step` at which a started run can go on for its last `steps`."""
        unavailable = self.unavailable(machine)
        while True:
            if step or machine.at_shift_end != "run_on":
                step = int(self.paused_ends(machine, ints([step]), ints([1]))[0]) - 1
            end = self.end(machine, step, steps)
            in_the_way = [until for since, until in unavailable if since < end and step < until]
            if not in_the_way:
                return step
            step = in_the_way[0]
            require_steps(step, f"machines[{machine.id!r}].unavailable")

    def paused_ends(self, machine: Machine, start: Ints, steps: Ints) -> Ints:
        """Where runs end that work `steps` open steps from `start`."""
        reach = int((start + steps).max()) + self._grid.up(1440)
        while True:
            opens, closes = self._open(machine, reach)
            worked_by_close = np.cumsum(closes - opens)
            span = np.searchsorted(closes, start, side="right")
            worked = worked_by_close[span] - (closes[span] - np.maximum(start, opens[span])) + steps
            if worked.max() <= worked_by_close[-1]:
                last = np.searchsorted(worked_by_close, worked)
                return closes[last] - (worked_by_close[last] - worked)
            if worked_by_close[-1] == 0 and self.longest_open_steps(machine) == 0:
                place = f"machines[{machine.id!r}]"
                raise InputError("has shifts that are never open for a whole step", place=place)
            require_steps(reach)
            reach *= 2

    def _open(self, machine: Machine, steps: int) -> tuple[Ints, Ints]:
        return _between(self.closed(machine, steps), steps)

    def _lay_out(
        self, shifts: Sequence[Shift], steps: int, holidays: Collection[date]
    ) -> StepSpans:
        start_ts, minutes = self._timebase.start_ts, steps * self._grid.step_minutes
        if start_ts is None:
            raise InputError("is needed to place the weekly shifts", place="start")
        if minutes > _MOST_SHIFT_MINUTES:
            years = math.ceil(minutes / (366 * 1440))
            raise InputError(f"would have to be laid out for {years:,} years", place="shifts")
        zone = self._timebase.zone
        spans = closed_spans(shifts, zone, start_ts, start_ts + minutes * 60, set(holidays))
        return self._touched(((a - start_ts) / 60, (b - start_ts) / 60) for a, b in spans)

    def _touched(self, minutes: Iterable[tuple[float, float]]) -> StepSpans:
        grid = self._grid
        return merge_spans((max(0, grid.down(a)), grid.up(b)) for a, b in minutes if a < b)


def _between(closed: StepSpans, steps: int) -> tuple[Ints, Ints]:
    """The edges of the open spans. The first and the last may be empty."""
    edges = [0, *(edge for span in closed for edge in span), steps]
    return np.array(edges[::2], np.int64), np.array(edges[1::2], np.int64)


def as_blocked(spans_by_machine: Iterable[StepSpans]) -> Blocked:
    """Each machine's spans as flat arrays."""
    lists = list(spans_by_machine)
    joined = [span for spans in lists for span in spans]
    since, until = np.array(joined, dtype=np.int64).reshape(-1, 2).T.copy()
    return Blocked(offsets(map(len, lists)), since, until)
