"""Incidents on the floor: work that waits for a person, and work that nobody has vouched for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from twin.control.admission.permits import absent_mates
from twin.control.alerts.incidents import Condition
from twin.control.estimate.plant_state import MachineState, PlantState
from twin.control.messages import Alert
from twin.control.orders import Key
from twin.control.parameters import (
    FADED_STEPS,
    IDLE_WAITING_SECONDS,
    STOPPED_SECONDS,
    UNNAMED_SECONDS,
    WAITING_SECONDS,
    WAKING_SECONDS,
)
from twin.control.predict.prediction import Prediction
from twin.control.switching.turn_off import Switch
from twin.control.words import some

KINDS = (
    *("work_waits", "work_unnamed", "work_in_doubt", "plan_ignored", "drift"),
    *("command_ignored", "machine_not_ready"),
)
_JOBS_NAMED = 20


def floor_conditions(
    prediction: Prediction, switches: Mapping[str, Switch], waits: Mapping[str, Alert]
) -> Iterator[Condition]:
    """`waits` are the open alerts of work that waits, by their keys."""
    state, settings = prediction.state, prediction.state.model.settings
    faded_seconds = FADED_STEPS * settings.every_seconds
    yield from _switching(state, switches)
    reported: set[str] = set()
    for key, alert in waits.items():  # Other work on its machine, or a new plan, does not end one.
        if key.endswith("/idle") and (jobs := _not_begun_since(state, alert)):
            reported.update(jobs)
            yield Condition("work_waits", key, alert.message)
    yield from _waiting(prediction, reported)
    yield from _doubts(prediction)
    unnamed = [
        name
        for name, each in state.machines.items()
        if each.run
        and not each.run.keys
        and not each.run.job
        and each.run.start_ts < state.now_ts - UNNAMED_SECONDS
    ]
    if unnamed and state.orders:
        message = (
            f"Work that nobody has named is running on {some(unnamed, _JOBS_NAMED)}. It is taken "
            "to "
            "last as long as the machine's work usually does. Book its start on the page."
        )
        yield Condition("work_unnamed", "", message, {}, WAITING_SECONDS / 2)
    if state.habits.ignores_plans:
        message = (
            "The line starts work ahead of the plan, so forecasts now follow its own schedule. "
            "Check that the start times reach the machines."
        )
        yield Condition("plan_ignored", "", message, {}, faded_seconds)
    for drift in state.model.learnt.drifts:
        message = f"{drift.message} Have the machine looked at."
        calm_seconds = 2 * settings.calibrate_seconds
        yield Condition("drift", drift.key, message, {"machine": drift.machine}, calm_seconds)


def _switching(state: PlantState, switches: Mapping[str, Switch]) -> Iterator[Condition]:
    for name, switch in switches.items():
        machine, off = state.machines[name], switch.under_way
        if switch.ignored_ts > state.now_ts - 86_400 and machine.off_ts is None:
            message = (
                f"{name} was asked to turn off at {state.clock(switch.ignored_ts)}, and did not. "
                "Check that commands reach it, or take `turn_off` out of its settings."
            )
            yield Condition("command_ignored", name, message, {"machine": name})
        if off and state.now_ts > off.ready_ts + WAKING_SECONDS and machine.kw is not None:
            message = (
                f"{name} should have been warm at {state.clock(off.ready_ts)} and is still off. "
                "Start it by hand."
            )
            yield Condition("machine_not_ready", name, message, {"machine": name})


def _not_begun_since(state: PlantState, alert: Alert) -> list[str]:
    orders = (order for order in map(state.orders.get, alert.jobs) if order and order.ahead)
    return [
        order.job.id
        for order in orders
        if all(stage.end_ts and stage.end_ts < alert.raised_ts for stage in order.stages)
    ]


def _waiting(prediction: Prediction, reported: set[str]) -> Iterator[Condition]:
    """Work whose part is there starts within a bounded time, or is reported with what it awaits."""
    state, found = prediction.state, dict[tuple[str, str], tuple[str, list[str]]]()
    for name, machine in state.machines.items():
        outage, run = machine.outage, machine.run
        if (
            outage
            and run
            and run.keys
            and not outage.booked
            and _lasts(state, name, outage.since_ts, STOPPED_SECONDS)
        ):
            words = (
                f"{name} stopped at {state.clock(outage.since_ts)}, before "
                f"{state.operation_name(run.keys[0])} "
                "could have been done. Book it as finished, or the machine as down."
            )
            found[name, "stopped"] = words, [job for job, _ in run.keys]
    for order in state.with_work_ahead:
        key = order.job.id, order.ahead[0]
        placed, entry = prediction.of.get(key), prediction.entries.get(key)
        if key[0] in reported:
            continue
        if placed is None or entry is None or (placed.there > 0 and len(placed.keys) == 1):
            continue
        machine = state.machines[placed.machine]
        if machine.run and not machine.outage and not entry.pin:
            continue
        part_ts = state.part_ts(key)
        if part_ts is not None and (cause := _cause(prediction, key, machine, part_ts)):
            found.setdefault((machine.id, cause[0]), (cause[1], []))[1].append(key[0])
    for (name, why), (words, jobs) in found.items():
        details = {"machine": name, "jobs": jobs[:_JOBS_NAMED]}
        calm_seconds = (
            FADED_STEPS * state.model.settings.every_seconds * (why in ("idle", "batch", "off"))
        )
        yield Condition("work_waits", f"{name}/{why}", words, details, calm_seconds)


def _lasts(state: PlantState, machine: str, since_ts: float, seconds: float) -> bool:
    long_ago = since_ts <= state.now_ts - seconds
    return long_ago and state.model.open_seconds(machine, since_ts, state.now_ts) >= seconds


def _cause(
    prediction: Prediction, key: Key, machine: MachineState, part_ts: float
) -> tuple[str, str] | None:
    state = prediction.state
    entry = prediction.entries[key]
    run = prediction.of[key]
    name = machine.id
    work, last_ts = state.operation_name(key), machine.last_run.end_ts if machine.last_run else None
    ready_ts = max(part_ts, last_ts or 0.0, entry.entered_ts)
    due_ts = max(ready_ts, min(entry.leave_ts or math.inf, entry.permitted_ts))
    if entry.pin and entry.held and not entry.admitted:
        return (
            "pinned",
            f"{work} cannot start at its pinned time: {entry.held.reason}. Move it, or shed other "
            "load.",
        )
    if machine.outage:
        if machine.outage.booked and _lasts(
            state, name, max(ready_ts, machine.outage.since_ts), 2 * WAITING_SECONDS
        ):
            since = state.clock(machine.outage.since_ts)
            return (
                "down",
                f"{work} waits for {name}, which has been down since {since}. Book it as up once "
                "it is repaired.",
            )
        return None
    if machine.off_ts is not None:
        ours = machine.warm_ts < math.inf
        if ours and (
            machine.soonest_ts < machine.warm_ts or machine.warm_ts < state.now_ts + WAITING_SECONDS
        ):
            return None
        # Each new plan allows for its warm-up afresh, so the work may never come due.
        soon = ours or entry.permitted_ts < state.now_ts + WAITING_SECONDS
        overdue = not ours and _lasts(state, name, max(due_ts, machine.off_ts), WAITING_SECONDS / 4)
        if overdue or (
            soon and _lasts(state, name, max(ready_ts, machine.off_ts), WAITING_SECONDS)
        ):
            why = (
                "may have been touched since shopwatt turned it off"
                if ours
                else "shopwatt did not turn off"
            )
            return (
                "off",
                f"{work} waits for {name}, which is off, and which {why}. Switch it on by hand.",
            )
        return None
    if absent := absent_mates(state, key, prediction.entries):
        if _lasts(state, name, due_ts, 2 * WAITING_SECONDS):
            return (
                "batch",
                f"{work} waits at {name} for the rest of its batch: {some(absent)}. See what "
                "holds that up.",
            )
    elif (
        entry.leave_ts
        and _lasts(state, name, due_ts, WAITING_SECONDS)
        and (entry.admitted or not entry.held)
    ):
        lacks = next((each for each in run.waits if each not in ("power", "hours")), None)
        advice = (
            f"It needs {lacks}, of which there are too few."
            if lacks
            else "Start it, or book it if it has been done."
        )
        return (
            "idle",
            f"{work} could have started on {name} since {state.clock(due_ts)}, and has not. "
            f"{advice}",
        )
    order = state.orders[key[0]]
    late = order.due_ts is not None and (prediction.finish_ts(key[0]) or 0.0) > order.due_ts
    curtailed = state.supply.curtailment_at(ready_ts, state.now_ts + 1, None)
    since_ts = max(ready_ts, curtailed.to_ts if curtailed else 0.0)
    if (
        (late or entry.held)
        and not entry.pin
        and _lasts(state, name, since_ts, IDLE_WAITING_SECONDS)
    ):
        start = state.clock(prediction.grid.ts(run.start))
        why = entry.held.reason if entry.held else f"the plan has no room for it before {start}"
        return (
            "idle",
            f"{work} has waited at {name} since {state.clock(ready_ts)}: {why}. Check the limits "
            "and the crews.",
        )
    return None


def _doubts(prediction: Prediction) -> Iterator[Condition]:
    """A line that obeys only permits cannot object to a wrong guess, so a person is asked."""
    state, jobs = prediction.state, []
    for name, order in state.orders.items():
        if order.stages and (stage := order.stages[-1]).doubtful:
            entry = prediction.entries.get((name, len(order.stages)))
            if (
                state.now_ts
                > max(stage.end_ts or 0.0, entry.published.ts if entry else 0.0) + STOPPED_SECONDS
            ):
                jobs.append(name)
    if jobs:
        message = (
            f"Work on {some(jobs, _JOBS_NAMED)} is presumed done, but no meter or booking showed "
            "that. Confirm or correct it on the page."
        )
        yield Condition("work_in_doubt", "", message, {"jobs": jobs[:_JOBS_NAMED]})
