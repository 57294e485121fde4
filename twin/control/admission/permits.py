"""One go or wait for each machine, so that a lamp or an interlock needs no schedule."""

from __future__ import annotations

import math
from collections.abc import Mapping

from twin.control.admission.start_constraints import CrewsNow
from twin.control.estimate.plant_state import MachineState, PlantState
from twin.control.messages import Permit
from twin.control.orders import Key
from twin.control.plan.timetable import Entry
from twin.control.words import some
from twin.model.timebase import local_iso


class Permits:
    """Says a permit again when it changes, and when half of its life is over."""

    def __init__(self) -> None:
        self.latest: dict[str, Permit] = {}
        self.next_due_ts = math.inf
        """When an admitted start comes due."""

    def renew(self, state: PlantState, entries: Mapping[Key, Entry]) -> list[Permit]:
        settings, zone, now_ts = state.model.settings, state.model.timebase.zone, state.now_ts
        life_seconds = max(settings.permit_seconds, 3 * settings.every_seconds)
        upcoming, crews, said = _upcoming(state, entries), CrewsNow(state), []
        self.next_due_ts = math.inf
        for name in dict.fromkeys([*upcoming, *state.machines]):
            key, known = upcoming.get(name), self.latest.get(name)
            go, reason = self._verdict(state, state.machines[name], key, entries, crews)
            job, number = key or (None, None)
            if (
                known
                and (known.permit, known.job, known.operation, known.reason)
                == (go, job, number, reason)
                and life_seconds / 2 < known.expires_ts - now_ts <= life_seconds
            ):
                continue
            self.latest[name] = Permit(
                machine=name,
                permit=go,
                job=job,
                operation=number,
                operation_id=key and state.orders[key[0]].job.operations[key[1] - 1].id,
                start=key and local_iso(entries[key].permitted_ts, zone),
                expires=local_iso(now_ts + life_seconds, zone),
                expires_ts=now_ts + life_seconds,
                reason=reason,
            )
            said.append(self.latest[name])
        return said

    def _verdict(
        self,
        state: PlantState,
        machine: MachineState,
        key: Key | None,
        entries: Mapping[Key, Entry],
        crews: CrewsNow,
    ) -> tuple[bool, str]:
        name, now_ts = machine.id, state.now_ts
        if machine.activity == "down":
            return False, f"{name} is down."
        if key is None:
            return False, _nothing_listed(state, machine, entries)
        job, entry, part_ts = key[0], entries[key], state.part_ts(key)
        due_ts = max(entry.permitted_ts, part_ts or 0.0, machine.soonest_ts)
        if entry.admitted and due_ts > now_ts:
            self.next_due_ts = min(self.next_due_ts, due_ts)
        if entry.permitted_ts > now_ts:
            why = f": {entry.held.reason}" if entry.held else ""
            return False, f"{job} may start at {state.clock(entry.permitted_ts)}{why}."
        if not state.model.calendars[name].is_open(now_ts):
            return False, f"{job} waits for the end of the break, or for the next shift."
        if until_ts := state.model.unavailable_until_ts(name, now_ts):
            return False, f"{job} waits, as {name} is unavailable until {state.clock(until_ts)}."
        if machine.off_ts is not None or machine.warm_ts > now_ts:
            return False, f"{job} waits until {name} is on and warm."
        if part_ts is not None and part_ts > now_ts:
            return False, f"{job} must wait until {state.clock(part_ts)}."
        awaited = None
        if machine.run:
            awaited = (
                f"{machine.run.keys[0][0] if machine.run.keys else 'the present run'} has finished"
            )
        elif part_ts is None:
            awaited = "its part is there"
        elif absent := absent_mates(state, key, entries):
            return False, f"{job} waits for the rest of its batch: {some(absent)}."
        elif entry.admitted and (resource := crews.take(key, entry.published.mode)):
            return False, f"{job} waits for {resource}."
        if entry.admitted:
            return True, f"{job} may start {f'as soon as {awaited}' if awaited else 'now'}."
        return False, f"{job} waits until {awaited or 'the work before it is done'}."


def absent_mates(state: PlantState, key: Key, entries: Mapping[Key, Entry]) -> list[str]:
    """The jobs of an operation's batch whose parts are not there yet."""
    mates = (each for each in entries[key].mates if state.is_waiting(each))
    return [each[0] for each in mates if (state.part_ts(each) or math.inf) > state.now_ts]


def _upcoming(state: PlantState, entries: Mapping[Key, Entry]) -> dict[str, Key]:
    """Each machine's next run, the soonest first: one that may go and is there, or its first."""
    best: dict[str, tuple[tuple[int, float], Key]] = {}
    for order in state.with_work_ahead:
        name, operations = order.job.id, order.job.operations
        for number in order.ahead:
            if entry := entries.get((name, number)):
                go = entry.admitted and entry.published.ts <= state.now_ts
                tier = int(state.part_ts((name, number)) is None) if go else 2
                machine = operations[number - 1].modes[entry.planned.mode].machine
                rank = (tier, entry.planned.ts)
                if entry.admitted or entry.held:
                    rank = tier, entry.published.ts
                if machine not in best or rank < best[machine][0]:
                    best[machine] = rank, (name, number)
    return {machine: key for machine, (_, key) in sorted(best.items(), key=lambda each: each[1])}


def _nothing_listed(state: PlantState, machine: MachineState, entries: Mapping[Key, Entry]) -> str:
    for job, number in machine.last_run.keys if machine.last_run else ():
        if (stage := state.orders[job].stage(number)) and stage.doubtful:
            return f"{job} is presumed done. If it has not run, correct that."
    return "No work is planned."
