"""When a machine may start a run, by its shifts, its unavailable spans and its pinned work."""

from __future__ import annotations

import math
from bisect import bisect_right, insort
from typing import NamedTuple

from twin.control.plant_model import PlantModel
from twin.model.calendar import Calendar, merge_spans

Steps = tuple[int, int]


class StepGrid(NamedTuple):
    """Steps of so many seconds from an instant."""

    origin_ts: float
    seconds: int

    def ts(self, step: float) -> float:
        return self.origin_ts + float(step) * self.seconds

    def up(self, ts: float) -> int:
        return math.ceil((ts - self.origin_ts) / self.seconds - 1e-6)

    def down(self, ts: float) -> int:
        return math.floor((ts - self.origin_ts) / self.seconds + 1e-6)

    def steps(self, minutes: float) -> int:
        return math.ceil(minutes * 60 / self.seconds - 1e-7)


class ClosedSteps:
    """A calendar's closed spans on a grid, laid out as far as they are asked for."""

    def __init__(self, calendar: Calendar, grid: StepGrid) -> None:
        self._calendar, self._grid = calendar, grid
        self.spans: list[Steps] = []
        self._ends: list[int] = []
        self._until = 0

    def first_after(self, step: int) -> Steps | None:
        """The first span that ends after `step`, unless there is none for weeks."""
        place, week = bisect_right(self._ends, step), 7 * 86_400 // self._grid.seconds
        while place >= len(self._ends) - 1 and self._until < step + 9 * week:
            self._until = max(step, self._until) + max(self._until, 2 * week // 7, 2)
            closed = self._calendar.closed(self._grid.ts(0), self._grid.ts(self._until))
            self.spans = merge_spans((self._grid.down(a), self._grid.up(b)) for a, b in closed)
            self._ends = [until for _, until in self.spans]
            place = bisect_right(self._ends, step)
        return self.spans[place] if place < len(self.spans) else None


class MachineHours:
    """Machines with the same shifts share their closed spans through `shared`."""

    def __init__(
        self, model: PlantModel, name: str, grid: StepGrid, shared: dict[int, ClosedSteps]
    ) -> None:
        calendar, self._reach = model.calendars[name], grid.down(grid.ts(0) + model.reach_seconds)
        self.rule, self._closed = calendar.rule, None
        if calendar.shifts:
            self._closed = shared.setdefault(id(calendar.shifts), ClosedSteps(calendar, grid))
        spans = ((grid.down(a), min(grid.up(b), self._reach)) for a, b in model.unavailable[name])
        self._unavailable = merge_spans(span for span in spans if span[1] > 0)
        self._pinned: list[Steps] = []

    def keep_for_pin(self, start: int, length: int) -> None:
        insort(self._pinned, (start, self.working(start, length)[-1][1]))

    def has_pin_between(self, since: int, until: int) -> bool:
        return any(since <= start < until for start, _ in self._pinned)

    def working(self, start: int, length: int) -> list[Steps]:
        """The spans in which a run works."""
        spans = []
        while self._closed and self.rule == "pause" and start < self._reach:
            closed = self._closed.first_after(start)
            if closed is None or closed[0] >= start + length:
                break
            if closed[0] > start:
                spans.append((start, closed[0]))
                length -= closed[0] - start
            start = closed[1]
        return [*spans, (start, start + length)]

    def first_start(self, start: int, setup: int, length: int, pinned: bool = False) -> int:
        """The first start from `start` for a run, after a changeover of `setup` steps."""
        blocked = self._unavailable if pinned else [*self._unavailable, *self._pinned]
        while start < self._reach and (self._closed or blocked):
            begin = start - setup
            closed = self._closed.first_after(begin) if self._closed else None
            if closed and closed[0] < start + (length if self.rule == "avoid" else 1):
                start = closed[1] + setup
                continue
            end = self.working(start, length)[-1][1] if blocked else 0
            met = next((until for since, until in blocked if since < end and until > begin), None)
            if met is None:
                break
            start = met + setup
        return start
