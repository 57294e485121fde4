"""Which operation a run may be, when only the meter has shown that one began.

The line takes the first operation on its schedule that is due and whose part is there. Each of
those conditions is known only with some chance, so the answer is a few weighted guesses.
"""

from __future__ import annotations

import math

from twin.control.floor import lengths
from twin.control.floor.floor import Floor
from twin.control.floor.machines import Run
from twin.control.floor.orders import Key, Order, Task
from twin.control.floor.punctuality import LONGEST_READING_SECONDS

UNKNOWN_WORK = 0.01
"""The weight of work that is on no schedule."""
AHEAD_OF_TIME = 0.04
MATCH_SECONDS = 30 * 60
"""An operation that is due within this may have been started ahead of its time."""
EARLY_SECONDS = 90
"""A start or a restart is early when it is ahead of its time by more than this."""
GUESSES_KEPT = 5
FOLLOWED_KEPT = 8


def guesses_for(floor: Floor, machine: str, ts: float) -> list[tuple[Key | None, float]]:
    """What a run that began at `ts` may be, the likeliest first."""
    listed = []
    for order in floor.state.book.orders.values():
        for task in order.tasks:
            if task.state == "waiting" and (due := _due(floor, order, task, machine, ts)):
                listed.append((*due, task.key, _part_is_there(floor, order, task, ts), order, task))
    listed.sort(key=lambda row: row[:3:2])
    found: list[tuple[Key | None, float]] = []
    none_before, loads = 1.0, set()
    for _, due_chance, key, ready_chance, order, task in listed:
        if (load := floor.load_of(order, task)) and load in loads:
            continue
        loads.add(load)
        chance = due_chance * ready_chance * _not_long_overdue(floor, order, task, machine, ts)
        found.append((key, round(chance * none_before, 6)))
        none_before *= 1 - 0.97 * chance
    found.append((None, UNKNOWN_WORK * none_before))
    return sorted(found, key=lambda guess: -guess[1])[:GUESSES_KEPT]


def _due(
    floor: Floor, order: Order, task: Task, machine: str, ts: float
) -> tuple[float, float] | None:
    """Where the task stood in this machine's list, and the chance that the line saw it as due."""
    modes, slack = order.operation(task).modes, floor.blur_seconds(machine)
    told, offer = task.told or task.slot, task.offer
    if floor.state.line_ignores_plans:
        told = task.own._replace(ts=task.own.ts or told.ts)
    here = told.ts is not None and modes[told.mode].machine == machine
    if here and told.ts is not None and told.ts <= ts + slack:
        return told.ts, 1.0
    if offer and modes[offer.mode].machine == machine and offer.from_ts <= ts + slack:
        delays = floor.state.punctuality.expected_delays_seconds
        still = sum(delay >= ts - offer.until_ts - slack for delay in delays) / len(delays)
        if still:
            return offer.from_ts, 0.5 * still
    if here and told.ts is not None and told.ts <= ts + MATCH_SECONDS:
        return told.ts, AHEAD_OF_TIME
    return None


def _part_is_there(floor: Floor, order: Order, task: Task, ts: float) -> float:
    """The chance that the operation could be started at `ts`, and had not been done already."""
    if floor.timebase.ts(order.job.release) > ts + 2 * EARLY_SECONDS:
        return 0.02
    chance = 0.2 if task.number < order.begun else 1.0
    for _, before in floor.predecessors(order, task):
        if before.state == "done":
            blur = floor.blur_seconds(str(before.machine))
            early = (before.finished_ts - ts) / blur
            chance *= max(0.03, 1 / (1 + math.exp(min(3 * early - 3, 50))))
        elif before.state == "running":
            share = lengths.share_done(floor, str(before.machine), ts)
            chance *= (0.1 if share > 0.85 else 0.03) if before.presumed or share > 0.85 else 0.005
        else:
            chance *= 0.3 if before.key in floor.doubted() else 0.02
    return chance


def could_start_ts(floor: Floor, order: Order, task: Task, machine: str) -> float:
    """From when the line could have begun an operation, as far as we know."""
    record, told = floor.state.machines[machine], task.told or task.slot
    free_ts = floor.job_free_ts(order, task) or 0.0
    return max(told.ts or 0.0, task.told_ts, free_ts, record.finished_ts, record.switch.since_ts)


def _not_long_overdue(floor: Floor, order: Order, task: Task, machine: str, ts: float) -> float:
    """A line that leaves an operation for so long is probably doing another."""
    waited = ts - could_start_ts(floor, order, task, machine)
    return 0.15 if waited > floor.state.punctuality.patience_seconds else 1.0


def note_start(floor: Floor, machine: str, run: Run, order: Order, task: Task) -> None:
    """Learn from a start how late the line reads and begins, and whether it follows at all."""
    state, told, offer = floor.state, task.told, task.offer
    if told is None or told.ts is None or state.revision is None:
        return
    ts, record = run.started_ts, state.machines[machine]
    early = ts < told.ts - max(EARLY_SECONDS, floor.blur_seconds(machine))
    if not early and floor.calendars[machine].is_open(told.ts):
        could_ts = could_start_ts(floor, order, task, machine)
        if not floor.calendars[machine].closed(could_ts, ts):
            state.punctuality.note_delay(ts - could_ts)
    own_ts = task.own.ts or floor.timebase.ts(order.job.release)
    free_ts = max(own_ts, floor.job_free_ts(order, task) or 0.0, record.finished_ts)
    if early and offer and ts < offer.until_ts + state.punctuality.patience_seconds:
        delay_seconds = state.punctuality.expected_delays_seconds[-1]
        if ts - delay_seconds > offer.until_ts:
            state.punctuality.note_unread(ts - delay_seconds - offer.withdrawn_ts)
        if ts - delay_seconds <= offer.until_ts:
            return
    elif early and run.booked and 0 < ts - task.told_ts < LONGEST_READING_SECONDS:
        state.punctuality.note_unread(ts - task.told_ts)
    # Only a start that the line would have made sooner on its own tells whether it listens.
    if told.ts > free_ts + 2 * EARLY_SECONDS and not (early and ts < task.told_ts + 30):
        state.followed = [*state.followed[1 - FOLLOWED_KEPT :], not early]
