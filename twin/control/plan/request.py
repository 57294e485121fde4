"""The problem that the optimiser is given: what may move, what it costs, and the margin."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from twin.accounting.layout import lay_out
from twin.control.estimate.plant_state import PlantState
from twin.control.estimate.progress import OrderState
from twin.control.orders import Key
from twin.control.parameters import DUE_BUFFER_MINUTES, DUE_BUFFER_SHARE, LONGEST_DUE_BUFFER_MINUTES
from twin.control.plan.decisions import save_search
from twin.control.plan.residual import Residual, Terms, may_go_elsewhere
from twin.control.plan.timetable import Entry, OffSpan, Planned, Slot
from twin.control.predict.dispatcher import Placement, step_load
from twin.control.predict.prediction import Prediction
from twin.control.routes import run_before
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.scenario import Job, Mode
from twin.model.schedule import Schedule
from twin.model.series import Steps
from twin.search import Budget


@dataclass(frozen=True, eq=False)
class Request:
    """A search for the driver to run. Its `problem` is built by whichever thread asks for it."""

    state: PlantState
    entries: Mapping[Key, Entry]
    offs: Sequence[OffSpan]
    terms: Terms
    reason: str
    move_cost: float
    may_switch: bool
    freezes: bool
    """Whether near starts stay, unless a limit needs them."""

    @property
    def ts(self) -> float:
        return self.state.now_ts

    @property
    def budget(self) -> Budget:
        settings = self.state.model.settings
        return Budget(
            settings.solve_seconds, settings.solve_evaluations, settings.threads, settings.seed
        )

    @cached_property
    def _built(self) -> tuple[Residual, Problem]:
        entries = {
            key: _restored(each) if each.restoring else each for key, each in self.entries.items()
        }
        base = Prediction(self.state, entries, self.offs, exact=True, unplanned=False)
        opening = _Opening(base, self.may_switch, self.freezes)
        residual = Residual(base, self.terms, opening.operation, may_move=True)
        residual.jobs = [opening.job(job) for job in residual.jobs]
        scenario = residual.scenario(opening.limit)
        weight = max(scenario.objective.shifted_minutes, self.move_cost)
        objective = scenario.objective.model_copy(update={"shifted_minutes": weight})
        return residual, compile_problem(scenario.model_copy(update={"objective": objective}))

    @property
    def problem(self) -> Problem:
        return self._built[1]

    def current(self) -> Schedule | None:
        """The prediction that it starts from, unless some work has no start yet."""
        return self._built[0].schedule(self.problem)

    def saved(self) -> str:
        """Everything that the search depends on, as JSON for `shopwatt rerun`."""
        return save_search(
            self.problem, self.budget, self.state.model.settings, self.reason, self.ts
        )

    def sent_elsewhere(self, schedule: Schedule) -> dict[Key, Planned]:
        """The runs that a result takes off their broken machines."""
        (residual, problem), found = self._built, {}
        modes = (schedule.mode - problem.operations.first_mode[:-1]).tolist()
        machine_of = problem.modes.machine
        moved = machine_of[schedule.mode] != machine_of[problem.operations.planned_mode]
        for index in moved.nonzero()[0].tolist():
            if (key := residual.keys[index]) and not self.state.is_waiting(key):
                ts = residual.prediction.grid.ts(schedule.start[index])
                found[key] = Planned(Slot(ts, modes[index]))
        return found

    def plan_of(self, schedule: Schedule) -> tuple[dict[Key, Planned], list[OffSpan]]:
        """A result in the plant's terms."""
        (residual, problem), plan = self._built, {}
        grid, layout = residual.prediction.grid, lay_out(problem, schedule)
        start, end, leader = schedule.start.tolist(), layout.end.tolist(), layout.leader.tolist()
        modes = (schedule.mode - problem.operations.first_mode[:-1]).tolist()
        jobs = problem.operations.job.tolist()
        follows_on = set()
        for queue in layout.queues:
            begins = (schedule.start - layout.setup)[queue[1:]]
            follows_on.update(queue[1:][begins == layout.end[queue[:-1]]].tolist())
        batches = defaultdict(list)
        for index, key in enumerate(residual.keys):
            if key and self.state.is_waiting(key):
                batches[leader[index]].append((key, index))
        for first, members in batches.items():
            keys = tuple(sorted(key for key, _ in members))
            batch = keys if problem.batches.recipe[schedule.mode[first]] else ()
            waits = first in follows_on or any(
                n and jobs[n - 1] == jobs[n] and end[n - 1] == start[n] for _, n in members
            )
            for key, index in members:
                plan[key] = Planned(Slot(grid.ts(start[index]), modes[index]), batch, waits)
        names = list(self.state.machines)
        offs = [
            OffSpan(names[machine], grid.ts(off), None if ready is None else grid.ts(ready))
            for machine, off, ready in schedule.turn_offs
        ]
        return plan, offs


def _restored(entry: Entry) -> Entry:
    slot = entry.before or entry.planned
    return entry._replace(planned=slot, earliest_ts=slot.ts, published=slot)


class _Opening:
    """Opens up the alternatives of a prediction, and pins what must stay."""

    def __init__(self, base: Prediction, may_switch: bool, freezes: bool) -> None:
        self._base, self._state, self._model = base, base.state, base.state.model
        self._may_switch, self._step_minutes = may_switch, base.grid.seconds / 60
        frozen_minutes = self._model.settings.frozen_minutes
        self._frozen = (
            base.grid.up(base.state.now_ts + 60 * frozen_minutes) if frozen_minutes else 0
        )
        self._pinned: set[Key] = set()
        for job, number in self._state.pins:
            self._pinned.update((job, each) for each in range(1, number + 1))
        for run in base.placements:
            if may_go_elsewhere(self._state, run):
                continue
            near = freezes and run.start < self._frozen
            if run.running or (near and all(map(self._may_freeze, run.keys))):
                self._pinned.update(run.keys)

    def _may_freeze(self, key: Key) -> bool:
        """A pin exempts an operation from the rules of a works, so it must not need them."""
        order, run, entry = self._state.orders[key[0]], self._base.of[key], self._base.entries[key]
        tied = any(order.cannot_wait(n) for n in (key[1], order.following(key[1])) if n)
        before = run_before(order.job, key[1])
        is_next = (
            bool((stage := order.stage(before)) and stage.end_ts) if before else not order.job.after
        )
        follows_a_pin = is_next or (key[0], before) in self._pinned
        needed_by_a_limit = "power" in run.waits or (entry.held and not entry.admitted)
        return follows_a_pin and not (tied or needed_by_a_limit or entry.restoring)

    def operation(self, order: OrderState, number: int, run: Placement | None) -> dict[str, Any]:
        job, key = order.job, (order.job.id, number)
        entry, start = self._base.entries.get(key), None
        if run:
            start = run.start * self._step_minutes
        elif entry:
            start = max(0, self._base.grid.up(entry.permitted_ts)) * self._step_minutes
        return {
            "modes": [
                self._mode(job, number, n) for n in range(len(job.operations[number - 1].modes))
            ],
            "planned_start": start,
            "planned_mode": entry.planned.mode + 1 if entry else 1,
            "pinned": key in self._pinned and run is not None,
        }

    def _mode(self, job: Job, number: int, index: int) -> Mode:
        run, headroom = self._model.expected(job, number, index), self._base.headroom
        mode, idle_kw = self._model.plannable(job, run), self._state.machines[run.machine].idle_kw
        if max(mode.profile_kw or [mode.kw or 0.0]) - idle_kw <= headroom.least_room_kw:
            return mode
        load = step_load(
            run, self._base.grid.steps(mode.run_minutes), self._base.grid.seconds, idle_kw
        )
        if (share := headroom.fitting_share(run.machine, load)) == 1:
            return mode
        kw = run.kw[: math.ceil(mode.run_minutes)]
        profile_kw = (kw - (1 - share) * (kw - idle_kw).clip(0)).tolist()
        return mode.model_copy(update={"kw": None, "profile_kw": profile_kw})

    def job(self, job: Job) -> Job:
        """Nothing is pulled into the frozen window, and a job is aimed at a little early."""
        release, due, supply = job.release, job.due, self._model.scenario.supply
        free = next((each for each in job.operations if each.modes and not each.pinned), None)
        if (
            free
            and not job.operations[0].is_away
            and isinstance(free.planned_start, float)
            and isinstance(release, float)
        ):
            earliest = min(free.planned_start, self._frozen * self._step_minutes)
            release = max(release, earliest - job.operations[0].min_wait_minutes)
        if isinstance(due, float) and not (
            supply.limit_kw is None and supply.demand_limit_kw is None
        ):
            due -= min(
                max(0.0, DUE_BUFFER_MINUTES + DUE_BUFFER_SHARE * due), LONGEST_DUE_BUFFER_MINUTES
            )
        return job.model_copy(update={"release": release, "due": due})

    def limit(self, key: str, base_kw: Steps, names: list[str]) -> Steps:
        """Turning machines off can get the plant under a limit that it is over at rest."""
        least_kw = 0.0
        for name in names:
            machine, now = self._model.machines[name], self._state.machines[name]
            off = now.off_ts is not None or (self._may_switch and machine.turn_off is not None)
            least_kw += min(machine.off_kw, now.idle_kw) if off else now.idle_kw
        return self._base.ahead.kept(key, base_kw, least_kw)
