"""Turns machines off and on as planned, within the rules that keep it safe."""

from __future__ import annotations

import math
from functools import cache

from twin.control.floor.floor import Floor, restart_of
from twin.control.floor.machines import MOST_WAKE_ATTEMPTS, Switch
from twin.control.floor.orders import Work
from twin.control.floor.switch_state import came_on
from twin.control.messages import Command, Message
from twin.control.planning.risk import kilowatts
from twin.control.safety import DAY_SECONDS, may_turn_off
from twin.control.view import OffView
from twin.model.timebase import local_iso
from twin.telemetry import Ack

GRACE_SECONDS = 300
"""How long a machine may take to show that it is on again."""
RUN_DOWN_SECONDS = 600
"""How long it may take to show that it is off."""
UNANSWERED_SECONDS = 1800
"""How long a machine that did not obey is left alone."""


def acknowledge(floor: Floor, ack: Ack, now_ts: float) -> None:
    """Take a machine's answer. One to any but the latest command is ignored."""
    switch = floor.state.machines[ack.machine].switch
    command = switch.pending
    if command is None or command.id != ack.id:
        return
    switch.pending = None
    if command.action == "turn_on":
        switch.wake_attempts = MOST_WAKE_ATTEMPTS
    elif ack.accepted:
        switch.state = "off"
    else:
        _stays_on(switch, now_ts + floor.settings.respect_minutes * 60, now_ts)
        floor.state.planned_offs = [
            off
            for off in floor.state.planned_offs
            if off.machine != ack.machine or off.off_ts >= switch.leave_until_ts
        ]
        floor.state.edit(f"{ack.machine} refused to turn off")


def _stays_on(switch: Switch, leave_until_ts: float, now_ts: float) -> None:
    switch.become_ready(now_ts)
    switch.leave_until_ts = leave_until_ts


def follow_up(floor: Floor, now_ts: float) -> list[Message]:
    """Settle commands that have expired and restarts that are due, from the meters.

    Only a reading from after a command says anything about it, and nothing but a refusal or the
    machine's being on again releases us from waking it.
    """
    messages: list[Message] = []
    alerts = floor.state.alerts
    for name, record in floor.state.machines.items():
        switch = record.switch
        if switch.state == "on":
            if alerts.raised:
                messages += alerts.clear("machine_not_ready", now_ts, name)
                messages += alerts.clear("command_ignored", now_ts, name, DAY_SECONDS)
            continue
        if switch.pending is not None and now_ts > switch.pending.expires_ts:
            switch.state, switch.pending = "off", None
        if switch.ready_ts is None:
            continue
        kw, reading_ts = floor.reading_kw(name, now_ts), floor.state.ledger.meter(name).reading_ts
        if kw is None or reading_ts is None or floor.holds_its_reading(name):
            reading_ts = now_ts
        looks_off = None if kw is None else floor.looks_off(name, kw)
        if looks_off and switch.powered_ts > switch.ready_ts - 60:
            looks_off = False  # A thermostat at rest draws little between its pulses.
        wake_ts = max(switch.ready_ts - restart_of(floor.machines[name]), switch.since_ts)
        shows_on = looks_off is False and switch.seen_off
        woken = kw is not None and not looks_off and (shows_on or switch.wake_attempts > 0)
        if switch.seen_off:
            messages += alerts.clear("command_ignored", now_ts, name)
        if now_ts >= switch.ready_ts and reading_ts > wake_ts and woken:
            if switch.ignored:
                switch.leave_until_ts = now_ts + UNANSWERED_SECONDS
            came_on(floor, name, switch.ready_ts, warm=True)
        elif now_ts > switch.ready_ts + GRACE_SECONDS:
            shown = kw is not None and reading_ts > wake_ts and switch.wake_attempts > 0
            if shown or alerts.get("stale_meter", name):
                what = "is still off. Start it by hand" if looks_off else "may be off. Look at it"
                due = floor.clock(switch.ready_ts, now_ts)
                text = f"{name} should have been warm at {due} and {what}."
                messages += alerts.raise_("machine_not_ready", text, now_ts, name, machine=name)
        elif looks_off is False and not switch.seen_off and not switch.wake_attempts:
            switch.ignored = reading_ts > switch.since_ts + RUN_DOWN_SECONDS
            if switch.ignored:
                text = f"{name} was asked to turn off and still draws {kilowatts(kw or 0.0)}."
                messages += alerts.raise_("command_ignored", text, now_ts, name, machine=name)
    return messages


def commands(floor: Floor, now_ts: float, turn_off: bool) -> tuple[list[Message], float | None]:
    """The commands that are due, and when the next one will be.

    What we turned off is woken in any mode. `turn_off` says whether anything may be turned off.
    """
    sent: list[Message] = []
    due: list[float] = []
    upcoming = cache(
        lambda: floor.state.book.next_on_machines(now_ts - floor.patience_minutes * 60)
    )
    for name, record in floor.state.machines.items():
        if record.switch.ready_ts is not None and record.switch.state != "on":
            wake_ts, reason = _wake(floor, name, upcoming().get(name), now_ts)
            if wake_ts > now_ts:
                due.append(wake_ts)
            elif _may_wake(floor, name, now_ts):
                ready_ts = now_ts + restart_of(floor.machines[name])
                if record.switch.wake_attempts == 0:
                    record.switch.ready_ts = min(record.switch.ready_ts, ready_ts)
                record.switch.wake_attempts += 1
                sent.append(_send(floor, name, reason, now_ts))
    for off in floor.state.planned_offs if turn_off else ():
        if off.off_ts > now_ts:
            due.append(off.off_ts)
        elif off.machine not in floor.machines or (off.ready_ts or math.inf) <= now_ts:
            continue
        elif may_turn_off(floor, off.machine, now_ts) and (
            command := _turn_off(floor, off, upcoming().get(off.machine), now_ts)
        ):
            sent.append(command)
    return sent, min(due, default=None)


def _needed(floor: Floor, name: str, upcoming: Work | None, now_ts: float) -> tuple[float, str]:
    """When a machine must be warm for its next operation and the changeover before it."""
    if upcoming is None:
        return math.inf, "no work is planned for it"
    if floor.state.line_ignores_plans:
        return now_ts, "the line starts work ahead of the plan"
    (order, task), last_product = upcoming, floor.state.machines[name].last_product
    if task.slot.ts is None:
        return now_ts, f"{task.job} is waiting for it"
    rules = floor.machines[name].changeovers
    pair = (last_product, order.job.product)
    setup = next((rule.minutes for rule in rules if (rule.from_, rule.to) == pair), 0.0)
    return task.slot.ts - setup * 60, f"{task.job} starts at {floor.clock(task.slot.ts, now_ts)}"


def _wake(floor: Floor, name: str, upcoming: Work | None, now_ts: float) -> tuple[float, str]:
    """When the warm-up must begin, and why."""
    switch, machine = floor.state.machines[name].switch, floor.machines[name]
    assert switch.ready_ts is not None
    needed_ts, why = _needed(floor, name, upcoming, now_ts)
    unplanned = upcoming and upcoming[1].slot.ts is None
    if upcoming and unplanned and (floor.job_free_ts(*upcoming) or math.inf) > now_ts:
        needed_ts = math.inf  # Its part is not there, so its plan will come in time.
    planned = [
        off.ready_ts
        for off in floor.state.planned_offs
        if off.machine == name and off.off_ts <= now_ts and off.ready_ts is not None
    ]
    wanted_ts = min([needed_ts, *(ts for ts in planned if ts > switch.since_ts)])
    earliest_ts = switch.since_ts + _shortest_off_seconds(floor, name) * (not switch.ignored)
    ready_ts = min(switch.ready_ts, max(wanted_ts, earliest_ts))
    why = why if needed_ts <= ready_ts + GRACE_SECONDS else "its time off is over"
    reason = (
        f"Be ready at {floor.clock(ready_ts, now_ts)}, after {restart_of(machine) / 60:.0f} min of "
        f"warm-up: {why}."
    )
    # A warm-up that was learnt too long must not cut the least time off short.
    typed = next(each for each in floor.scenario.machines if each.id == name)
    soonest_ts = min(earliest_ts, switch.ready_ts) - min(restart_of(typed), restart_of(machine))
    return max(ready_ts - restart_of(machine), soonest_ts), reason


def _may_wake(floor: Floor, name: str, now_ts: float) -> bool:
    record = floor.state.machines[name]
    return (
        record.switch.pending is None
        and record.switch.wake_attempts < MOST_WAKE_ATTEMPTS
        and record.down_ts is None
        and floor.reading_kw(name, now_ts) is not None
    )


def _shortest_off_seconds(floor: Floor, name: str) -> float:
    rule = floor.machines[name].turn_off
    return 60 * max(rule.min_gap_minutes, rule.minutes) if rule else 0.0


def _is_offered_work(floor: Floor, name: str) -> bool:
    """Someone may be fetching a part for a start that was put off a moment ago."""
    return any(
        task.offer and order.operation(task).modes[task.offer.mode].machine == name
        for order, task in floor.state.book.waiting()
    )


def _first_told(floor: Floor, name: str) -> tuple[float, str]:
    """The first start on the machine's published schedule, which may lag behind the plan."""
    starts = (
        (task.told.ts, task.job)
        for order, task in floor.state.book.waiting()
        if task.told and task.told.ts is not None
        if order.operation(task).modes[task.told.mode].machine == name
    )
    return min(starts, default=(math.inf, ""))


def _turn_off(floor: Floor, off: OffView, upcoming: Work | None, now_ts: float) -> Command | None:
    """The command for a planned turn-off, if the rest of its gap is long enough and worth it."""
    name, machine = off.machine, floor.machines[off.machine]
    switch, rule = floor.state.machines[name].switch, machine.turn_off
    assert rule is not None
    needed_ts, why = _needed(floor, name, upcoming, now_ts)
    told_ts, told_job = _first_told(floor, name)
    if told_ts < needed_ts:
        needed_ts, why = told_ts, f"{told_job} may start at {floor.clock(told_ts, now_ts)}"
    shortest_seconds = _shortest_off_seconds(floor, name)
    if _is_offered_work(floor, name):
        return None
    longest_seconds = max(floor.settings.longest_off_minutes * 60, shortest_seconds)
    ready_ts = min(off.ready_ts or math.inf, needed_ts, math.ceil(now_ts + longest_seconds))
    if ready_ts - now_ts < max(min(60, floor.scenario.step_seconds), shortest_seconds):
        return None

    saved_kw = floor.idle_kw(name) - machine.off_kw

    def saving_kwh(seconds: float) -> float:
        return (
            (saved_kw * seconds + machine.off_kw * restart_of(machine)) / 3600
            if seconds < math.inf
            else seconds
        )

    break_even_kwh = (1 + rule.allowance) * rule.kwh
    hours = f"until {floor.clock(ready_ts, now_ts)}"
    curtailed = any(each.from_ts < ready_ts for each in floor.state.supply.ahead(now_ts))
    planned_for_a_limit = saving_kwh((off.ready_ts or math.inf) - off.off_ts) <= break_even_kwh
    worth_it = saving_kwh(ready_ts - now_ts) > break_even_kwh
    if worth_it and needed_ts == math.inf:
        reason = f"No work is planned for it: being off saves {kilowatts(saved_kw)}."
    elif worth_it:
        reason = (
            f"Idle {hours} ({why}): being off saves {saving_kwh(ready_ts - now_ts):.2f} kWh, "
            f"and the restart takes {rule.kwh:.2f} kWh."
        )
    elif curtailed or planned_for_a_limit:
        reason = f"Idle {hours} ({why}): the plan needs its {kilowatts(saved_kw)} under the limit."
    else:
        return None
    switch.state, switch.since_ts, switch.ready_ts = "asked", now_ts, ready_ts
    recent = [ts for ts in switch.turned_off_at if ts > now_ts - DAY_SECONDS]
    switch.turned_off_at, switch.dark_ts = [*recent, now_ts], None
    return _send(floor, name, reason, now_ts, ready_ts)


def _send(
    floor: Floor, name: str, reason: str, now_ts: float, ready_ts: float | None = None
) -> Command:
    """A turn-off if it has a time to be ready again, else a turn-on."""
    state, zone = floor.state, floor.timebase.zone
    state.commands_sent += 1
    expires_ts = now_ts + floor.settings.command_seconds
    if ready_ts is not None:
        expires_ts = min(expires_ts, max(now_ts + 5, ready_ts - restart_of(floor.machines[name])))
    command = Command(
        id=f"{int(now_ts)}-{state.commands_sent}",
        machine=name,
        action="turn_on" if ready_ts is None else "turn_off",
        expires=local_iso(expires_ts, zone),
        expires_ts=expires_ts,
        reason=reason,
        ready=None if ready_ts is None else local_iso(ready_ts, zone),
        ready_ts=ready_ts,
    )
    state.machines[name].switch.pending = command
    state.recent_commands.append(command)
    return command
