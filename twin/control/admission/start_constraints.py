"""The rules of a works that keep a start waiting, whatever the supply, once the day has drifted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from twin.control.estimate.plant_state import PlantState
from twin.control.orders import Key
from twin.control.parameters import OVERHANG_SECONDS, OVERHANG_SHARE
from twin.control.plan.timetable import Entry
from twin.control.predict.hours import ClosedSteps, MachineHours, StepGrid
from twin.control.supply import capacity_key

_MOST_TRIES = 12


class Hindrance(NamedTuple):
    """A run should not begin before `until_ts`."""

    until_ts: float
    reason: str


class StartConstraints:
    """It counts in seconds from now."""

    def __init__(self, state: PlantState, entries: Mapping[Key, Entry]) -> None:
        self._state, self._entries, self._grid = state, entries, StepGrid(state.now_ts, 1)
        self._shared: dict[int, ClosedSteps] = {}
        self._hours: dict[str, MachineHours] = {}

    def _run(self, key: Key) -> tuple[str, int]:
        """An operation's machine, and its seconds."""
        model = self._state.model
        job = self._state.orders[key[0]].job
        entry = self._entries.get(key)
        run = model.expected(job, key[1], entry.planned.mode if entry else 0)
        return run.machine, round(60 * min(run.minutes, model.room_minutes(run.machine, job)))

    def _hours_of(self, machine: str) -> MachineHours:
        if machine not in self._hours:
            hours = MachineHours(self._state.model, machine, self._grid, self._shared)
            for key, pin in self._state.pins.items():
                if pin.machine == machine and (start := self._grid.up(pin.start_ts or 0.0)) > 0:
                    hours.keep_for_pin(start, self._run(key)[1])
            self._hours[machine] = hours
        return self._hours[machine]

    def _first_start(self, key: Key, begin: int) -> int:
        machine, seconds = self._run(key)
        overhang = round(min(OVERHANG_SHARE * seconds, OVERHANG_SECONDS))
        return self._hours_of(machine).first_start(begin, 0, max(1, seconds - overhang))

    def hindrance(self, key: Key, begin_ts: float) -> Hindrance | None:
        """Why a run should begin later than `begin_ts`. Nothing, if no later time is any better."""
        if self._state.orders[key[0]].cannot_wait(key[1]) or key in self._state.pins:
            return None
        begin, reason = self._grid.up(begin_ts), None
        for _ in range(_MOST_TRIES):
            found = self._first_hindrance(key, begin)
            if found is None:
                return Hindrance(self._grid.ts(begin), reason) if reason else None
            begin, reason = found[0], reason or found[1]
        return None

    def _first_hindrance(self, key: Key, begin: int) -> tuple[int, str] | None:
        state, order, (own, seconds) = self._state, self._state.orders[key[0]], self._run(key)
        if (start := self._first_start(key, begin)) > begin:
            return (
                start,
                f"it would not be over before {own} closes, is unavailable or has pinned work",
            )
        end = self._hours_of(own).working(begin, seconds)[-1][1]
        for later in ((key[0], number) for number in order.ahead if number > key[1]):
            operation = order.job.operations[later[1] - 1]
            if operation.max_wait_minutes is None or order.job.operations[later[1] - 2].is_away:
                break
            name, seconds = self._run(later)
            machine, there = state.machines[name], end + round(60 * operation.min_wait_minutes)
            if machine.outage and (up := self._grid.up(machine.outage.expected_end_ts)) > begin:
                return up, f"{name} is down, and the part could not wait for it"
            busy = round(60 * machine.remainder.minutes) if machine.remainder and name != own else 0
            start = self._first_start(later, max(there, busy))
            if start > end + 60 * operation.max_wait_minutes + 60:
                return (
                    begin + start - there,
                    f"{name} would not be free in time for a part that cannot wait",
                )
            end = self._hours_of(name).working(start, seconds)[-1][1]
        return None


class CrewsNow:
    """What is free of each resource, as running work and then each permit takes its share."""

    def __init__(self, state: PlantState) -> None:
        self._state = state
        self._taken: dict[str, dict[str, float]] = {}
        for name, machine in state.machines.items() if state.model.scenario.resources else ():
            rest = machine.remainder
            if rest and rest.expected and not machine.outage:
                needs = rest.expected.mode.needs_after(rest.worked_minutes)
                self._taken[name] = {need.resource: need.amount for need in needs}

    def take(self, key: Key, mode: int) -> str | None:
        """Take what a start needs, or else name the resource that it has to wait for."""
        state = self._state
        typed = self._state.orders[key[0]].job.operations[key[1] - 1].modes[mode]
        for need in typed.needs:
            others = (own for name, own in self._taken.items() if name != typed.machine)
            taken = sum(own.get(need.resource, 0.0) for own in others)
            if (
                taken + need.amount
                > state.supply.now(capacity_key(need.resource), state.now_ts) + 1e-6
            ):
                return need.resource
        if typed.needs and not state.machines[typed.machine].run:
            self._taken[typed.machine] = {need.resource: need.amount for need in typed.needs}
        return None
