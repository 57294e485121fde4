"""Writes the timetable out as a revision, with what the prediction expects of each operation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from twin.control.estimate.plant_state import PlantState
from twin.control.estimate.progress import OrderState
from twin.control.messages import MachineSchedule, Message, Move, Revision, ScheduledOperation
from twin.control.orders import Key
from twin.control.plan.timetable import Change, OffSpan
from twin.control.predict.prediction import Prediction
from twin.model.plan import Figures, OutsideStep, Pause, PlannedChangeover, TurnOff, Violation
from twin.model.timebase import local_iso

_iso = lru_cache(maxsize=100_000)(local_iso)


class Rows:
    """A plan's rows. Most are the same as at the last revision, and are not made again."""

    def __init__(self) -> None:
        self._known: dict[Key, tuple[tuple[Any, ...], ScheduledOperation]] = {}

    def of(self, prediction: Prediction) -> list[ScheduledOperation]:
        """All that is planned and not surely finished."""
        known, self._known, batches = self._known, {}, dict[object, int]()
        for order in prediction.state.orders.values():
            name, first = order.job.id, len(order.stages) + 1
            begun = (n for n, stage in enumerate(order.stages, 1) if not stage.confirmed_done)
            for number in (*begun, *order.ahead) if first > 1 and order.is_open else order.ahead:
                if facts := _facts(prediction, order, number, batches):
                    row = known.get((name, number))
                    if row is None or row[0] != facts:
                        row = facts, _row(prediction.state, order, number, *facts)
                    self._known[name, number] = row
        return [row for _, row in self._known.values()]


def _facts(
    prediction: Prediction, order: OrderState, number: int, batches: dict[object, int]
) -> tuple[Any, ...] | None:
    key, ts = (order.job.id, number), prediction.grid.ts
    stage, entry, run = order.stage(number), prediction.entries.get(key), prediction.of.get(key)
    pauses, batch = prediction.pauses(run), None
    if stage is None:
        if entry is None or run is None:
            return None
        modes, (start_ts, mode) = order.job.operations[number - 1].modes, entry.published
        if entry.mates:
            batch = batches.setdefault((entry.mates, start_ts), len(batches) + 1)
        end_ts = start_ts + (run.end - run.start) * prediction.grid.seconds
        expected = max(ts(run.start), start_ts), run.machine
        return (
            "waiting",
            False,
            mode,
            modes[mode].machine,
            start_ts,
            end_ts,
            batch,
            pauses,
            expected,
        )
    # A guess must not make work due that the guard has not let through.
    start_ts = max(stage.start_ts, entry.published.ts if entry and stage.presumed else 0.0)
    end_ts = ts(run.end) if run else start_ts + (stage.end_ts or start_ts) - stage.start_ts
    if run and len(run.keys) > 1:
        batch = batches.setdefault(run.keys, len(batches) + 1)
    return (
        *stage[:1],
        stage.presumed,
        stage.mode,
        stage.machine,
        start_ts,
        max(start_ts, end_ts),
        batch,
        pauses,
        None,
    )


def _row(
    plant: PlantState,
    order: OrderState,
    number: int,
    state: Any,
    presumed: bool,
    mode: int,
    machine: str,
    start_ts: float,
    end_ts: float,
    batch: int | None,
    pauses: Sequence[tuple[float, float]],
    expected: tuple[float, str] | None,
) -> ScheduledOperation:
    zone, origin_ts = plant.model.timebase.zone, plant.model.timebase.start_ts or 0.0
    return ScheduledOperation(
        job=order.job.id,
        operation=number,
        operation_id=order.job.operations[number - 1].id,
        mode=mode + 1,
        machine=machine,
        start_minute=round((start_ts - origin_ts) / 60, 6),
        end_minute=round((end_ts - origin_ts) / 60, 6),
        start=_iso(start_ts, zone),
        end=_iso(end_ts, zone),
        state=state,
        presumed=presumed,
        load=batch,
        pauses=[
            Pause(
                from_minute=round((since_ts - origin_ts) / 60, 6),
                to_minute=round((until_ts - origin_ts) / 60, 6),
                start=_iso(since_ts, zone),
                end=_iso(until_ts, zone),
            )
            for since_ts, until_ts in pauses
        ],
        expected_start_minute=expected and round((expected[0] - origin_ts) / 60, 6),
        expected_start=expected and _iso(expected[0], zone),
        expected_machine=expected and expected[1],
    )


def turn_off_rows(state: PlantState, offs: Iterable[OffSpan]) -> list[TurnOff]:
    zone, origin_ts = state.model.timebase.zone, state.model.timebase.ts(0.0)
    return [
        TurnOff(
            machine=machine,
            off_minute=round((off_ts - origin_ts) / 60, 6),
            ready_minute=ready_ts and round((ready_ts - origin_ts) / 60, 6),
            off=_iso(off_ts, zone),
            ready=None if ready_ts is None else _iso(ready_ts, zone),
        )
        for machine, off_ts, ready_ts in sorted(offs, key=lambda off: (off.off_ts, off.machine))
    ]


def _span(state: PlantState, since_ts: float, until_ts: float) -> dict[str, Any]:
    zone, origin_ts = state.model.timebase.zone, state.model.timebase.ts(0.0)
    return {
        "start_minute": round((since_ts - origin_ts) / 60, 6),
        "end_minute": round((until_ts - origin_ts) / 60, 6),
        "start": _iso(since_ts, zone),
        "end": _iso(until_ts, zone),
    }


def changeover_rows(prediction: Prediction) -> list[PlannedChangeover]:
    """Each as it is expected, directly before its run."""
    state, ts, rows = prediction.state, prediction.grid.ts, []
    for run in prediction.placements:
        if run.changeover:
            before, after, rule = run.changeover
            rows.append(
                PlannedChangeover(
                    machine=run.machine,
                    job=run.keys[0][0],
                    operation=run.keys[0][1],
                    from_family=before.name,
                    to_family=after.name,
                    resources=[need.resource for need in rule.needs],
                    **_span(state, ts(run.start - run.setup), ts(run.start)),
                )
            )
    return rows


def away_rows(prediction: Prediction) -> list[OutsideStep]:
    return [
        OutsideStep(
            job=name,
            operation=number,
            operation_id=order.job.operations[number - 1].id,
            **_span(prediction.state, leaves_ts, back_ts),
        )
        for name, order in prediction.state.orders.items()
        for number, leaves_ts, back_ts in prediction.trips(order)
    ]


def moves_of(prediction: Prediction, changes: Mapping[Key, Change]) -> list[Move]:
    state, found = prediction.state, []
    for key, (before, why) in changes.items():
        if not state.is_waiting(key) or key not in prediction.entries:
            continue
        slot = prediction.entries[key].published
        modes = state.orders[key[0]].job.operations[key[1] - 1].modes
        if slot.mode == before.mode and abs(slot.ts - before.ts) < prediction.grid.seconds:
            continue
        machine, was_on = modes[slot.mode].machine, modes[min(before.mode, len(modes) - 1)].machine
        what, minutes = f"Starts at {state.clock(slot.ts)}", round((slot.ts - before.ts) / 60)
        if minutes:
            what += f", {abs(minutes)} min {'later' if minutes > 0 else 'earlier'}"
        if slot.mode != before.mode:
            what += f", on {machine}" if machine != was_on else ", at another speed"
        times = {"from_ts": before.ts, "to_ts": slot.ts, "reason": f"{what}: {why}."}
        found.append(
            Move(job=key[0], operation=key[1], machine=machine, from_machine=was_on, **times)
        )
    return found


def outcome(prediction: Prediction, moves: int, offs: int, violations: Sequence[Violation]) -> str:
    """What a new plan changes, and how things then stand."""
    moved = {0: "No start was moved", 1: "One start was moved"}.get(
        moves, f"{moves} starts were moved"
    )
    if offs:
        moved += f", and {offs} turn-off{' is' if offs == 1 else 's are'} planned"
    late = sum(
        (prediction.finish_ts(order.job.id) or 0.0) > order.due_ts + 1
        for order in prediction.state.orders.values()
        if order.due_ts is not None and (order.end_ts is None or prediction.trips(order))
    )
    lateness = {0: "no job", 1: "one job"}.get(late, f"{late} jobs") + " will be late"
    if violations:
        return f"{moved}. Even so, {violations[0].message}. {lateness.capitalize()}."
    return f"{moved}. The plan keeps every limit, and {lateness}."


def revision_of(
    prediction: Prediction,
    before: Revision | None,
    reason: str,
    checked: tuple[Figures, list[Violation]],
    **parts: Any,
) -> Revision:
    return Revision(
        status="violations" if checked[1] else "feasible",
        figures=checked[0],
        violations=checked[1],
        revision=before.revision + 1 if before else 1,
        reason=reason,
        ts=prediction.state.now_ts,
        origin_ts=prediction.state.model.timebase.ts(0.0),
        **parts,
    )


def plan_messages(revision: Revision, machines: Iterable[str]) -> list[Message]:
    """A revision, and each machine's part of it."""
    operations: dict[str, list[ScheduledOperation]] = {name: [] for name in machines}
    offs: dict[str, list[TurnOff]] = {name: [] for name in operations}
    for operation in sorted(revision.operations, key=lambda each: each.start_minute):
        operations.get(operation.machine, []).append(operation)
    for off in revision.turn_offs:
        offs.get(off.machine, []).append(off)
    shared = {key: getattr(revision, key) for key in ("revision", "reason", "origin_ts")}
    schedules = (
        MachineSchedule(machine=name, operations=operations[name], turn_offs=offs[name], **shared)
        for name in operations
    )
    return [revision, *schedules]
