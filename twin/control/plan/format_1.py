"""A hold as format 1 saved it: a scenario, its schedule and the limits, all in steps."""

from __future__ import annotations

import math

import numpy as np
from pydantic import BaseModel

from twin.accounting.load import interval_means
from twin.control.admission.problem import AdmissionProblem, Ceiling, Draw, Standing, Start
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.scenario import Scenario
from twin.model.schedule import Off

_MINUTES_SPREAD, _KW_SPREAD = 0.08, 0.03
"""What that release assumed of a mode that gave none."""


class HoldFormat1(BaseModel):
    """An absent limit is null."""

    start: list[int]
    turn_offs: list[Off]
    candidates: list[int]
    limit_kw: list[float | None]
    demand_limit_kw: list[float | None]
    other_sd_kw: list[float] | None
    level: float
    seed: int

    def upgraded(self, scenario: Scenario, ts: float) -> AdmissionProblem:
        """The same question as the guard takes it now. The line had no delays then."""
        problem, steps = compile_problem(scenario), len(self.limit_kw)
        machines = problem.machines
        rest_kw = problem.supply(steps).other_kw + machines.lead_kw.sum()
        for machine, off, ready in self.turn_offs:
            until = None if ready is None else max(off, ready - machines.restart_steps[machine])
            rest_kw[off:until] -= machines.lead_kw[machine] - machines.off_kw[machine]
        sd_kw = np.array(self.other_sd_kw or [0.0] * steps)
        load_kw, demand_kw = (
            np.array([math.inf if kw is None else kw for kw in limits])
            for limits in (self.limit_kw, self.demand_limit_kw)
        )
        edges = problem.interval_edges(steps)
        step_edges = np.arange(steps + 1, dtype=float) * problem.step_minutes
        means_kw = interval_means(problem, rest_kw, edges)
        running = np.flatnonzero(problem.operations.pinned_start >= 0).tolist()
        return AdmissionProblem(
            ts=problem.timebase.start_ts or ts,
            starts=[
                *(self._start(problem, operation, "running") for operation in running),
                *(self._start(problem, operation, "due") for operation in self.candidates),
            ],
            ceilings=[
                Ceiling(
                    "demand",
                    edges,
                    demand_kw,
                    demand_kw,
                    means_kw,
                    np.full_like(means_kw, sd_kw.mean()),
                ),
                Ceiling("load", step_edges, load_kw, load_kw, rest_kw, sd_kw),
            ],
            hours={},
            delays_minutes=[0.0],
            unseen_minutes={},
            window_minutes=max([0, *(self.start[n] for n in self.candidates)])
            * problem.step_minutes,
            reach_minutes=steps * problem.step_minutes,
            first_step_minute=0.0,
            step_minutes=problem.step_minutes,
            level=self.level,
        )

    def _start(self, problem: Problem, operation: int, standing: Standing) -> Start:
        modes, mode = problem.modes, int(problem.operations.planned_mode[operation])
        draw = Draw(
            (problem.profile(mode) - problem.machines.lead_kw[modes.machine[mode]]).clip(0),
            float(modes.steps[mode] * problem.step_minutes),
            float(np.nan_to_num(modes.minutes_spread[mode], nan=_MINUTES_SPREAD)),
            float(np.nan_to_num(modes.kw_spread[mode], nan=_KW_SPREAD)),
        )
        machine = problem.scenario.machines[modes.machine[mode]].id
        minute = self.start[operation] * problem.step_minutes
        return Start(*problem.name(operation), machine, draw, standing, minute)
