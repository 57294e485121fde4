"""What moving an operation by hand would do, before the rest is planned around it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict

from twin.accounting import check
from twin.accounting.check import excess_kw
from twin.control.estimate.facts import Fact
from twin.control.inputs import Pin
from twin.control.orders import Key, operation_name
from twin.control.parameters import FURTHEST_PIN_SECONDS
from twin.control.plan.residual import Terms, as_problem
from twin.control.plan.timetable import Entry, Slot
from twin.control.predict.dispatcher import Placement
from twin.control.predict.prediction import Prediction
from twin.control.situation import Situation
from twin.control.words import kilowatts, some, span_words
from twin.errors import InputError
from twin.model.arrays import Floats

MOST_DRAWN_STEPS = 600
JOBS_NAMED = 4


class _Part(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Consequences(_Part):
    """What a timetable comes to, with the starts that will be held."""

    peak_kw: float
    """The highest load and interval mean in the stretch that the move changes."""
    peak_demand_kw: float
    load_kw: list[float]
    late_jobs: int
    late_minutes: float
    finish_ts: float
    """When the moved operation's job ends."""
    cost: float


class MovePreview(_Part):
    """The plan as it is, beside the plan with one run moved."""

    pins: list[Pin]
    """What applying it takes: one for each member of its batch, at `start_ts`."""
    start_ts: float
    """When the run would really start."""
    end_ts: float
    before: Consequences
    after: Consequences
    currency: str | None
    from_ts: float
    """Where `load_kw` and the limits begin. Each value is the worst of its `step_seconds`."""
    step_seconds: float
    limit_kw: list[float | None]
    demand_limit_kw: list[float | None]
    shifted_operations: int
    """How many others would start at another time."""
    warnings: list[str]


def preview_move(situation: Situation, pin: Pin) -> MovePreview:
    """Changes nothing. Raises InputError for a move that cannot be made."""
    old, key = situation.prediction, (pin.job, pin.operation)
    grid, was = old.grid, _waiting(old, key)
    wanted_ts = grid.ts(was.start) if pin.start_ts is None else max(pin.start_ts, old.state.now_ts)
    if wanted_ts > old.state.now_ts + FURTHEST_PIN_SECONDS:
        raise InputError("must lie within the next 31 days", place="start")
    new = _with_pin(old, was, pin.machine or was.machine, wanted_ts)
    run = new.of[key]
    shifted = [
        (each, other)
        for name, each in old.of.items()
        if name not in was.keys and (other := new.of[name]).start != each.start
    ]
    touched = [was, run, *(each for pair in shifted for each in pair)]
    margin = grid.steps(30)
    since, until = min(each.start for each in touched), max(each.end for each in touched)
    span = slice(max(0, since - margin), until + margin)
    # Both are judged over one span, since idling costs money for as long as it is counted.
    steps = max(old.steps, *(each.end for each in (*old.placements, *new.placements))) + margin
    before, after = (_Judged(each, situation.terms, steps, span) for each in (old, new))
    start_ts = grid.ts(run.start)
    return MovePreview(
        pins=[
            Pin(job=job, operation=number, start_ts=start_ts, machine=run.machine)
            for job, number in was.keys
        ],
        start_ts=start_ts,
        end_ts=grid.ts(run.end),
        before=before.consequences(pin.job),
        after=after.consequences(pin.job),
        currency=old.state.model.scenario.tariff.currency,
        from_ts=grid.ts(span.start),
        step_seconds=after.stride * grid.seconds,
        limit_kw=after.drawn_limit("load"),
        demand_limit_kw=after.drawn_limit("demand"),
        shifted_operations=len(shifted),
        warnings=[*_of_the_starts(old, new, key, wanted_ts), *_of_the_outcome(before, after)],
    )


def _waiting(prediction: Prediction, key: Key) -> Placement:
    order = prediction.state.orders.get(key[0])
    if order is None or key[1] > len(order.job.operations):
        raise InputError(f"there is no open operation {key[0]}/{key[1]}")
    if key[1] not in order.ahead or key not in prediction.of:
        raise InputError(f"{operation_name(order.job, key[1])} has already started")
    return prediction.of[key]


def _with_pin(old: Prediction, run: Placement, machine: str, start_ts: float) -> Prediction:
    state, entries, pins = old.state, dict(old.entries), dict(old.state.pins)
    for key, mode in zip(run.keys, run.modes, strict=True):
        job = state.orders[key[0]].job
        machines = [each.machine for each in job.operations[key[1] - 1].modes]
        if machine not in machines:
            only = ", ".join(dict.fromkeys(machines))
            raise InputError(f"{operation_name(job, key[1])} can run on {only} only")
        slot = Slot(start_ts, mode if machines[mode] == machine else machines.index(machine))
        pins[key] = pin = Fact("pinned", state.now_ts, machine, *key, start_ts).with_id()
        entries[key] = Entry(
            slot, start_ts, slot, state.now_ts, state.now_ts, mates=run.keys, pin=pin.id
        )
    holds = not state.habits.ignores_plans
    return Prediction(replace(state, pins=pins), entries, old.wanted_offs, holds=holds)


class _Judged:
    """What the checker says of a prediction."""

    def __init__(self, prediction: Prediction, terms: Terms, steps: int, span: slice) -> None:
        problem, schedule = as_problem(prediction, terms, steps)
        self.prediction, self.problem, self.span = prediction, problem, span
        self.verdict = verdict = check(problem, schedule)
        self.stride = math.ceil((span.stop - span.start) / MOST_DRAWN_STEPS)
        intervals = problem.interval_of_steps(verdict.layout.steps)
        self.limits = {
            "load": (verdict.load_kw, verdict.limit_kw),
            "demand": (verdict.demand_kw[intervals], verdict.demand_limit_kw[intervals]),
            **{
                f"load on feeder {each.id}": (verdict.feeder_kw[row], verdict.feeder_limit_kw[row])
                for row, each in enumerate(problem.scenario.feeders)
            },
        }
        """Per limit, the power and what it may be, in each step."""
        self.late_minutes = {
            name: seconds / 60
            for name, order in prediction.state.orders.items()
            if order.is_open and order.due_ts is not None
            if (seconds := (prediction.finish_ts(name) or 0.0) - order.due_ts) > 1
        }

    def _drawn(self, values: Floats, worst: np.ufunc) -> list[float]:
        part = values[self.span]
        return list(worst.reduceat(part, np.arange(0, len(part), self.stride)).round(3).tolist())

    def drawn_limit(self, what: str) -> list[float | None]:
        drawn = self._drawn(self.limits[what][1], np.minimum)
        return [kw if math.isfinite(kw) else None for kw in drawn]

    def consequences(self, job: str) -> Consequences:
        return Consequences(
            peak_kw=float(self.limits["load"][0][self.span].max()),
            peak_demand_kw=float(self.limits["demand"][0][self.span].max()),
            load_kw=self._drawn(self.verdict.load_kw, np.maximum),
            late_jobs=len(self.late_minutes),
            late_minutes=sum(self.late_minutes.values()),
            finish_ts=self.prediction.finish_ts(job) or 0.0,
            cost=self.verdict.figures.cost,
        )


def _of_the_starts(old: Prediction, new: Prediction, key: Key, wanted_ts: float) -> Iterator[str]:
    state, run, ts = old.state, new.of[key], old.grid.ts
    if ts(run.start - 1) >= wanted_ts:
        when = state.clock(ts(run.start))
        yield f"It cannot start before {when}, because {_obstacle(new, key)}."
    if held := [
        job
        for (job, number), each in new.of.items()
        if each is not run
        if each.waits.get("power", 0) > old.of[job, number].waits.get("power", 0)
    ]:
        yield f"To keep the limit, {some(held)} would have to wait for power."
    for other in sorted(state.pins.keys() & old.of.keys() - set(run.keys)):
        if (start := new.of[other].start) > old.of[other].start:
            name = operation_name(state.orders[other[0]].job, other[1])
            was, will = state.clock(ts(old.of[other].start)), state.clock(ts(start))
            yield f"{name} is pinned too, and would be put off from {was} to {will}."


def _obstacle(new: Prediction, key: Key) -> str:
    run, order = new.of[key], new.state.orders[key[0]]
    if run.waits:
        longest = max(run.waits, key=run.waits.__getitem__)
        return {
            "power": "the limit leaves no room for it",
            "hours": "it does not fit into its machine's working hours",
        }.get(longest, f"it has to wait for {longest}")
    if run.free > run.there:
        down = new.state.machines[run.machine].outage
        return f"{run.machine} is {'down' if down else 'not free for it'}"
    if key[1] == 1 and new.grid.up(order.release_ts) >= run.there:
        return "its order may not start sooner"
    return "the work before it is not done by then"


def _of_the_outcome(before: _Judged, after: _Judged) -> Iterator[str]:
    state, span, jobs = after.prediction.state, after.span, after.problem.work
    for what, (kw, limit_kw) in after.limits.items():
        worse_kw = excess_kw(kw, limit_kw)[span] - excess_kw(*before.limits[what])[span]
        if worse_kw.max() > 0.01:
            at = span.start + int(worse_kw.argmax())
            yield (
                f"At {state.clock(after.prediction.grid.ts(at))} the {what} would be "
                f"{kilowatts(kw[at])} against a limit of {kilowatts(limit_kw[at])}, so other work "
                "would have to make way or starts would be held."
            )
    late = after.late_minutes
    later = [name for name in late if late[name] > before.late_minutes.get(name, 0.0)]
    for name in later[:JOBS_NAMED]:
        yield f"{name} would be {span_words(late[name])} late."
    if len(later) > JOBS_NAMED:
        yield f"{len(later) - JOBS_NAMED} more would be late, or later than they are now."
    overdue = after.verdict.overdue_steps > before.verdict.overdue_steps
    for job in np.flatnonzero(overdue)[:JOBS_NAMED]:
        yield f"{jobs[job].job.id} would miss its deadline."
    overwaiting = after.verdict.overwait_steps > before.verdict.overwait_steps
    for job in np.unique(after.problem.operations.job[overwaiting])[:JOBS_NAMED]:
        yield f"{jobs[job].job.id} would wait longer between two operations than it may."
