"""Turns an event, a correction or a pin into a fact, or refuses it."""

from __future__ import annotations

from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.facts import Fact
from twin.control.estimate.guessing import Guesser
from twin.control.estimate.lengths import RunLength
from twin.control.estimate.progress import OrderState
from twin.control.inputs import Correction, Pin
from twin.control.orders import Key, operation_name
from twin.control.parameters import (
    EARLY_END_DEVIATIONS,
    FURTHEST_PIN_SECONDS,
    LULL_SECONDS,
    STAMP_SECONDS,
    UNDO_SECONDS,
)
from twin.errors import InputError
from twin.telemetry import Event


def fact_of_event(beliefs: Beliefs, event: Event, guesser: Guesser, now_ts: float) -> Fact | None:
    """None for one that only repeats the last, or that is history."""
    ts, machine = min(event.ts, now_ts), event.machine
    if event.type not in ("started", "finished"):
        if event.type in ("down", "up"):
            last = beliefs.log.latest(machine, "down", "up", "started")
        else:
            last = beliefs.log.latest(machine, "off", "on", "started")
        ended = event.type == "down" and not beliefs.is_down(machine)
        came_on = beliefs.machines[machine].level.came_on_ts > (last.ts if last else ts)
        repeats = last and last.type == event.type and not (ended or came_on)
        return None if repeats else Fact(event.type, ts, machine)
    key = _named(beliefs, event._replace(ts=ts), guesser)
    if key is None and ts < now_ts - UNDO_SECONDS:
        return None
    fact = Fact(event.type, ts, machine, *(key or (event.job, None)))
    last = beliefs.log.latest(machine, "started", "finished", "down")
    if last and (last.type, last.job, last.key) == (fact.type, fact.job, key) and fact.job:
        return None if 0 <= ts - last.ts < LULL_SECONDS and beliefs.counts(last) else fact
    return fact


def _named(beliefs: Beliefs, event: Event, guesser: Guesser) -> Key | None:
    """The operation that a booking means, however little it says."""
    order, machine = beliefs.orders.get(event.job or ""), event.machine
    if event.job is not None and order is None:
        return None
    if order and (event.operation is not None or event.operation_id is not None):
        position = order.job.position_of(event.operation, event.operation_id)
        if position:
            _require_run(order, position)
        return (order.job.id, position) if position else None
    runs = beliefs.runs[machine][-2:]
    if event.type == "finished" and len(runs) == 2 and runs[1].end_ts is None:
        just_begun = event.ts - runs[1].start_ts <= STAMP_SECONDS * 2
        if just_begun or not RunLength(beliefs, runs[1]).may_be_over(
            event.ts, EARLY_END_DEVIATIONS
        ):
            runs = runs[:1] if runs[0].finish_ts is None or just_begun else runs
    last = runs[-1] if runs else None
    if last and (event.type == "finished" or (last.end_ts is None and not last.start_fact)):
        own = [key for key in last.keys if event.job in (None, key[0])]
        if own or order is None:
            return own[0] if own else None
    if order is None:
        keys = guesser.guesses(event.ts)[0].keys if event.type == "started" else ()
        return keys[0] if keys else None
    return _first_open(beliefs, order, event)


def _first_open(beliefs: Beliefs, order: OrderState, event: Event) -> Key | None:
    """With only a job, its first open operation that suits the machine."""

    def unsuited(number: int) -> tuple[bool, bool]:
        stage, run = order.stage(number), beliefs.run_of.get((order.job.id, number))
        modes = order.job.operations[number - 1].modes
        machines = [stage.machine] if stage else [mode.machine for mode in modes]
        begun = event.type == "started" and bool(run and run.start_fact and run.end_ts)
        return event.machine not in machines, begun

    numbers = [
        number
        for number in range(1, len(order.job.operations) + 1)
        if not ((stage := order.stage(number)) and stage.confirmed_done)
        and not order.job.operations[number - 1].is_away
    ]
    return (order.job.id, min(numbers, key=unsuited)) if numbers else None


def _order_of(beliefs: Beliefs, job: str, number: int) -> OrderState:
    order = beliefs.orders.get(job)
    if order is None or not 1 <= number <= order.last:
        raise InputError(f"there is no open operation {job}/{number}")
    _require_run(order, number)
    return order


def _require_run(order: OrderState, number: int) -> None:
    if order.job.operations[number - 1].is_away:
        raise InputError(
            f"{operation_name(order.job, number)} is an outside step, so no machine books it; "
            "send the order with its `progress`, or book the next operation"
        )


def fact_of_correction(beliefs: Beliefs, correction: Correction, now_ts: float) -> Fact:
    """It overrules the bookings that it contradicts. Raises InputError."""
    key, log = (correction.job, correction.operation), beliefs.log
    order = _order_of(beliefs, *key)
    stage, run = order.stage(key[1]), beliefs.run_of.get(key)
    machine = stage.machine if stage else beliefs.planned_machine(key)
    if correction.state == "done":
        if stage and stage.confirmed_done:
            raise InputError(f"{operation_name(order.job, key[1])} is finished already")
        return Fact("finished", now_ts, machine, *key)
    said = [f for f in log.of_job(key[0]) if f.type in ("started", "finished", "presumed")]
    if later := [f for f in said if (f.operation or 0) > key[1] and f.type != "presumed"]:
        name = operation_name(order.job, later[0].operation or 0)
        raise InputError(f"{name} has been booked since; correct that first")
    if correction.state == "waiting":
        wrong = [fact for fact in said if (fact.operation or 0) >= key[1]]
        return Fact("waiting", now_ts, machine, *key, overrules=tuple(f.id for f in wrong))
    wrong = [fact for fact in said if fact.key == key and fact.type != "started"]
    since_ts = run.start_ts if run else now_ts
    for fact in log.on_machine(machine):
        other = fact.type == "started" and fact.key not in (run.keys if run else ())
        if (other or fact.type == "timed_out") and fact.ts > since_ts:
            wrong.append(fact)
    overrules = tuple(fact.id for fact in wrong)
    return Fact("started", now_ts, machine, *key, still_going=True, overrules=overrules)


def fact_of_pin(beliefs: Beliefs, pin: Pin, now_ts: float) -> Fact:
    """Raises InputError."""
    key, entry = (pin.job, pin.operation), beliefs.timetable.entries.get((pin.job, pin.operation))
    order = _order_of(beliefs, *key)
    name, machine = operation_name(order.job, pin.operation), beliefs.planned_machine(key)
    if not pin.pinned:
        return Fact("unpinned", now_ts, machine, *key)
    if pin.operation not in order.ahead:
        raise InputError(f"{name} has already started")
    if pin.start_ts is None and entry is None:
        raise InputError(f"{name} has no planned start yet; give one")
    if pin.start_ts is not None and not -3600 < pin.start_ts - now_ts < FURTHEST_PIN_SECONDS:
        raise InputError(f"{name} can only be pinned within the next 31 days")
    machines = [mode.machine for mode in order.job.operations[pin.operation - 1].modes]
    if pin.machine and pin.machine not in machines:
        raise InputError(f"{name} can run on {', '.join(dict.fromkeys(machines))} only")
    start_ts = entry.permitted_ts if entry and pin.start_ts is None else pin.start_ts
    return Fact("pinned", now_ts, pin.machine or machine, *key, start_ts=start_ts)
