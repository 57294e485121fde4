"""What is left to do, as a scenario that begins now and has the prediction as its schedule."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from twin.accounting import check
from twin.accounting.violations import violations
from twin.control.estimate.plant_state import PlantState, handed_ts, predecessors, released_ts
from twin.control.estimate.progress import OrderState
from twin.control.orders import Key
from twin.control.parameters import STAYING_SECONDS
from twin.control.plan.timetable import OffSpan
from twin.control.predict.dispatcher import Placement
from twin.control.predict.prediction import Prediction
from twin.control.shifts import cut_to
from twin.control.supply import capacity_key, feeder_key
from twin.model.base import Moment
from twin.model.compile import compile_problem
from twin.model.part_runs import rest_of
from twin.model.plan import Figures, Violation
from twin.model.problem import Problem
from twin.model.scenario import Job, Machine, MachineNow, Mode, Operation, Scenario
from twin.model.schedule import Off, Schedule
from twin.model.series import Steps
from twin.tariff.model import Tariff

_MOST_COVERED_STEPS = 50_000
"""An `end` further off than this binds no work yet, and covering it would slow every search."""
# Copying a model is ten times as fast as constructing one.
_BLANK_MODE = Mode.model_construct(machine="")
_PINNED = Operation.model_construct(modes=[], pinned=True)

Opened = Callable[[OrderState, int, Placement | None], dict[str, Any]]
"""The `modes`, `planned_start`, `planned_mode` and `pinned` of an operation that waits."""


class Terms(NamedTuple):
    """What a search or a check needs beside the prediction."""

    tariff: Tariff
    first_off_ts: Mapping[str, float]
    """For each machine that may be turned off, the soonest time."""
    turned_off_at: Mapping[str, list[float]]


def may_go_elsewhere(state: PlantState, run: Placement) -> bool:
    """Whether a booked breakdown holds a run that has another machine, and feeds none yet."""
    outage = state.machines[run.machine].outage
    if not (run.running and len(run.keys) == 1 and outage and outage.booked):
        return False
    if state.now_ts < state.habits.stayed_ts + STAYING_SECONDS:
        return False
    order, number = state.orders[run.keys[0][0]], run.keys[0][1]
    machines = {mode.machine for mode in order.job.operations[number - 1].modes}
    is_free = number == len(order.stages) and not order.cancelled
    return is_free and {run.machine} < machines and state.model.settings.replan_for_breakdowns


class Residual:
    """Running work is pinned, and what is presumed done is left out."""

    def __init__(
        self, prediction: Prediction, terms: Terms, opened: Opened, may_move: bool = False
    ) -> None:
        self._may_move = may_move
        self.prediction, self._terms, self._opened = prediction, terms, opened
        self._state = prediction.state
        self._model = prediction.state.model
        self._grid = prediction.grid
        self.keys: list[Key | None] = []
        """Per operation. None stands for a run that is not the latest of an order."""
        self.jobs: list[Job] = []
        self._rests: dict[str, Operation] = {}
        for order in self._state.orders.values():
            if order.ahead or (order.stages and order.stages[-1].state == "running"):
                self._add_order(order)
        for number, run in enumerate(prediction.placements):
            if run.running and run.machine not in self._rests:
                name = f"other work #{number + 1}"
                while name in self._state.orders:
                    name += "'"
                self.jobs.append(Job(id=name, size=0, operations=[self._rest_of(run)]))
                self.keys.append(None)

    def minute(self, ts: float) -> float:
        return (ts - self._grid.origin_ts) / 60

    def _moment(self, moment: Moment | None) -> float | None:
        return None if moment is None else self.minute(self._model.timebase.ts(moment))

    def _rest_of(self, run: Placement) -> Operation:
        """The members of a batch share it."""
        machine = self._state.machines[run.machine]
        if run.machine not in self._rests and (rest := machine.remainder):
            minutes = len(run.load.kw) * self._grid.seconds / 60
            places = (np.arange(math.ceil(minutes)) + 0.5) * 60 // self._grid.seconds
            kw = run.load.kw[places.astype(int).clip(0, len(run.load.kw) - 1)] + machine.idle_kw
            keys = {
                "machine": run.machine,
                "minutes": minutes,
                "profile_kw": kw.clip(0).round(4).tolist(),
            }
            if whole := rest.expected and rest.expected.mode:
                recipe = whole.recipe or ("running" if len(run.keys) > 1 else None)
                needs = whole.needs_after(rest.worked_minutes)
                if whole.minutes_each:  # For the transfer batches that it has yet to make.
                    part = rest_of(whole, rest.worked_minutes)
                    each = whole.minutes_each * minutes / part.run_minutes
                    keys |= {"minutes_each": each, "for_quantity": part.for_quantity}
                keys |= {"idle_after_kw": whole.idle_after_kw, "recipe": recipe, "needs": needs}
            start = self.minute(self._grid.ts(run.start))
            placed = {"modes": [_BLANK_MODE.model_copy(update=keys)], "planned_start": start}
            self._rests[run.machine] = _PINNED.model_copy(update=placed)
        return self._rests[run.machine]

    def _running(self, order: OrderState, number: int) -> Operation:
        """It is pinned, unless a breakdown holds it and the search may send its rest elsewhere."""
        job, run = order.job, self.prediction.of[order.job.id, number]
        typed, rest = job.operations[number - 1], self._state.machines[run.machine].remainder
        named = {"id": typed.id or str(number), "family": typed.family}
        pinned = self._rest_of(run)
        if not (self._may_move and rest and may_go_elsewhere(self._state, run)):
            return pinned.model_copy(update=named)
        left = self._model.with_rest(job, number, run.modes[0], rest.worked_minutes)
        modes = [
            cut_to(m, self._model.room_minutes(m.machine, job))
            for m in left.operations[number - 1].modes
        ]
        modes[run.modes[0]] = cut_to(pinned.modes[0], self._model.room_minutes(run.machine, job))
        free = {"modes": modes, "planned_mode": run.modes[0] + 1, "pinned": False}
        return pinned.model_copy(update=named | free)

    def _add_order(self, order: OrderState) -> None:
        job, begun, operations = order.job, len(order.stages), list[Operation]()
        last = order.stages[-1] if begun else None
        model = self._model
        origin_ts = self._grid.origin_ts
        start_by = None if last else self._moment(job.start_by)
        after = list[str]()
        first = begun + 1
        if last and last.end_ts is None:
            operations.append(self._running(order, begun))
            self.keys.append((job.id, begun))
            release_ts = min(order.release_ts, origin_ts)
        else:
            first = order.ahead[0]
            release_ts = released_ts(model, self._state.orders, order, first)
            for other, number in predecessors(self._state.orders, order, first):
                if (stage := other.stage(number)) and stage.end_ts is not None:
                    end_ts = min(stage.end_ts, origin_ts)
                    release_ts = max(release_ts, handed_ts(model, other, order, end_ts))
                else:
                    after.append(other.job.id)
            if after:
                first = 1
            else:
                release_ts = model.routes.back_ts(job, begun, release_ts)
                if (
                    first > 1
                    and (longest := job.operations[first - 1].max_wait_minutes) is not None
                ):
                    start_by = max(0.0, self.minute(release_ts) + longest)
        for number in () if order.cancelled else range(first, len(job.operations) + 1):
            typed, key = job.operations[number - 1], (job.id, number)
            opened = (
                {} if typed.is_away else self._opened(order, number, self.prediction.of.get(key))
            )
            operations.append(typed.model_copy(update={"id": typed.id or str(number), **opened}))
            self.keys += [] if typed.is_away else [key]
        update = {
            "operations": operations,
            "release": self.minute(release_ts),
            "start_by": start_by,
            "after": after,
            "progress": [],
            "due": None if order.cancelled else self._moment(job.due),
            "deadline": None if order.cancelled else self._moment(job.deadline),
        }
        self.jobs.append(job.model_copy(update=update))

    def _machine(self, name: str) -> Machine:
        machine, now, terms = self._model.machines[name], self._state.machines[name], self._terms
        origin_ts, spans = self._grid.origin_ts, list(self._model.unavailable[name])
        off = now.off_ts is not None and now.soonest_ts < now.warm_ts
        if now.outage:
            spans.append((origin_ts, now.outage.expected_end_ts))
        if not off and now.warm_ts > self._state.now_ts:
            spans.append((origin_ts, now.warm_ts))
        # A command goes out up to a step after its time, so each minimum is planned a step longer.
        rule, slack, since = machine.turn_off, self._grid.seconds / 60, None
        if rule and off and now.off_ts and now.warm_ts < math.inf:
            since = self.minute(now.off_ts) - slack
        elif rule and not off and name in terms.first_off_ts:
            since = self.minute(terms.first_off_ts[name]) - rule.min_on_minutes - slack
        elif not off:
            rule = None
        if rule:
            longer = {
                "min_gap_minutes": max(rule.min_gap_minutes, rule.minutes) + slack,
                "min_on_minutes": rule.min_on_minutes + slack,
            }
            rule = rule.model_copy(update=longer)
        condition: MachineNow | None = MachineNow.model_construct(
            state="off" if off else "on",
            since=since,
            last_product=now.setup and now.setup.product,
            last_family=now.setup and now.setup.family,
            idle_kw=now.idle_kw if now.resting_changes or off else max(0.0, now.resting_kw),
            turned_off_at=[self.minute(ts) for ts in terms.turned_off_at[name]],
        )
        if machine.powered == "first_to_last" and now.activity == "unknown" and not now.last_run:
            condition = None
        reach_ts = origin_ts + self._model.reach_seconds
        unavailable = [
            (self.minute(since_ts), self.minute(min(until_ts, reach_ts)))
            for since_ts, until_ts in spans
            if until_ts > origin_ts and since_ts < reach_ts
        ]
        return machine.model_copy(
            update={"unavailable": unavailable, "turn_off": rule, "now": condition}
        )

    def scenario(self, limit: Callable[[str, Steps, list[str]], Steps]) -> Scenario:
        """`limit` gives a limit by its key, the base load under it, and its machines."""
        ahead, scenario, grid = self.prediction.ahead, self._model.scenario, self._grid
        since_minute = -float(scenario.supply.demand_minutes)

        def limit_pairs(key: str, base_kw: Steps, machines: list[str]) -> object:
            steps = limit(key, base_kw, machines)
            return steps.pairs(since_minute) if np.isfinite(steps.values).any() else None

        other = ahead.other_kw
        generation = ahead.series("generation_kw")
        names = list(self._model.machines)
        minutes = np.unique(np.concatenate((other.minutes, generation.minutes)))
        at = np.concatenate(([-math.inf], minutes))
        base = Steps(minutes, other.at(at) + generation.at(at))
        supply = {
            **{key: limit_pairs(key, other, names) for key in ("limit_kw", "demand_limit_kw")},
            **{
                key: ahead.series(key).pairs(since_minute)
                for key in ("price_per_kwh", "carbon_g_per_kwh")
            },
            "base_kw": base.pairs(since_minute),
            "generation_kw": generation.pairs(since_minute),
            "drawn_kwh": ahead.drawn_kwh,
            "open_minutes": -ahead.interval_edges[0] % ahead.interval_minutes
            if ahead.offset_seconds
            else None,
            **dict.fromkeys(("demand_charge_per_kw", "month_peak_kw"), 0.0),  # The tariff has them.
        }
        feeders = []
        for feeder in scenario.feeders:
            base = ahead.feeder_base_kw(feeder.id)
            limit_kw = limit_pairs(feeder_key("limit_kw", feeder.id), base, feeder.machines)
            feeders.append(
                feeder.model_copy(
                    update={"limit_kw": limit_kw, "base_kw": base.pairs(since_minute)}
                )
            )
        end = self._moment(scenario.end)
        update = {
            "start": datetime.fromtimestamp(grid.origin_ts, UTC),
            "end": end if end and 0 < end <= _MOST_COVERED_STEPS * grid.seconds / 60 else None,
            "cover_until": ahead.steps * grid.seconds / 60,
            "step_seconds": grid.seconds,
            "supply": scenario.supply.model_copy(update=supply),
            "tariff": self._terms.tariff,
            "feeders": feeders,
            "resources": [
                each.model_copy(
                    update={"capacity": ahead.series(capacity_key(each.id)).pairs(since_minute)}
                )
                for each in scenario.resources
            ],
            "machines": list(map(self._machine, names)),
            "jobs": self.jobs,
            **{key: [] for key in ("routings", "batteries", "loads")},
        }
        return scenario.model_copy(update=update)

    def schedule(self, problem: Problem) -> Schedule | None:
        """The prediction, unless it has left work out."""
        if (current := problem.current()) is None:
            return None
        numbers = {name: n for n, name in enumerate(self._model.machines)}
        grid = self._grid
        offs = []
        for name, machine in self._state.machines.items():
            if (
                problem.machines.off_now[numbers[name]]
                and problem.machines.may_turn_off[numbers[name]]
            ):
                first = self.prediction.queues[name][:1]
                ready_ts = min(
                    [machine.warm_ts, *(grid.ts(run.start - run.setup) for run in first)]
                )
                offs.append(
                    OffSpan(name, grid.origin_ts, None if ready_ts == math.inf else ready_ts)
                )
        turn_offs = (
            Off(
                numbers[name],
                max(0, grid.up(off_ts)),
                max(1, grid.down(ready_ts)) if ready_ts else None,
            )
            for name, off_ts, ready_ts in (*offs, *self.prediction.offs)
            if problem.machines.may_turn_off[numbers[name]]
        )
        return current._replace(turn_offs=tuple(turn_offs))


def as_problem(prediction: Prediction, terms: Terms, steps: int) -> tuple[Problem, Schedule]:
    """A prediction as the one checker takes it, over at least so many steps."""
    model, grid = prediction.state.model, prediction.grid

    def as_predicted(order: OrderState, number: int, run: Placement | None) -> dict[str, Any]:
        assert run is not None
        mode = run.modes[run.keys.index((order.job.id, number))]
        return {
            "modes": [model.plannable(order.job, model.remembered(order.job, number, mode))],
            "planned_start": run.start * grid.seconds / 60,
            "planned_mode": 1,
            "pinned": False,
        }

    residual = Residual(prediction, terms, as_predicted)
    scenario = residual.scenario(lambda key, *_: prediction.ahead.series(key))
    problem = compile_problem(
        scenario.model_copy(update={"cover_until": steps * grid.seconds / 60})
    )
    schedule = residual.schedule(problem)
    assert schedule is not None
    return problem, schedule


def assess(prediction: Prediction, terms: Terms) -> tuple[Figures, list[Violation]]:
    """What the one checker says of a prediction. Minutes count from the scenario's start."""
    model, grid = prediction.state.model, prediction.grid
    problem, schedule = as_problem(prediction, terms, prediction.steps)
    verdict, offset = check(problem, schedule), (grid.origin_ts - model.timebase.ts(0.0)) / 60
    found = [
        each.model_copy(
            update={
                key: round(getattr(each, key) + offset, 6) for key in ("from_minute", "to_minute")
            }
        )
        for each in violations(problem, schedule, verdict)
        if each.kind != "rule"  # Work that has been let go may overhang a break.
    ]
    makespan = round(verdict.figures.makespan_minutes + offset * bool(problem.size), 6)
    return verdict.figures.model_copy(update={"makespan_minutes": makespan}), found
