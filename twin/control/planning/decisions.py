"""The saved form of a decision's inputs, from which it can be run again."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from twin.control.planning.guard import Gate
from twin.control.settings import ControlSettings
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.scenario import Scenario
from twin.model.schedule import Off, Schedule
from twin.search import Budget


class SavedSearch(BaseModel):
    """How the optimiser was run."""

    method: str
    parameters: dict[str, float | int | bool | str]
    budget: Budget


class SavedGate(BaseModel):
    """What the guard weighed. Times are steps, and an absent limit is null."""

    start: list[int]
    turn_offs: list[Off]
    candidates: list[int]
    limit_kw: list[float | None]
    demand_limit_kw: list[float | None]
    other_sd_kw: list[float] | None
    level: float
    seed: int

    def gate(self, scenario: Scenario) -> Gate:
        problem = compile_problem(scenario)
        start = np.array(self.start, dtype=np.int64)
        limit_kw, demand_limit_kw = (
            np.array([math.inf if kw is None else kw for kw in limits])
            for limits in (self.limit_kw, self.demand_limit_kw)
        )
        return Gate(
            problem=problem,
            schedule=Schedule(start, problem.operations.planned_mode, tuple(self.turn_offs)),
            steps=len(limit_kw),
            candidates=self.candidates,
            limit_kw=limit_kw,
            demand_limit_kw=demand_limit_kw,
            other_sd_kw=None if self.other_sd_kw is None else np.array(self.other_sd_kw),
            level=self.level,
            seed=self.seed,
        )


class Decision(BaseModel):
    """A search or a hold, with the plant as it stood. It holds no setting of any connection."""

    format: Literal[1]
    ts: float
    reason: str
    scenario: Scenario
    search: SavedSearch | None = None
    gate: SavedGate | None = None


def save_search(
    problem: Problem, budget: Budget, settings: ControlSettings, reason: str, ts: float
) -> str:
    search = {
        "method": settings.method,
        "parameters": settings.parameters,
        "budget": asdict(budget),
    }
    return _saved(problem, reason, ts, search=search)


def save_gate(gate: Gate, reason: str, ts: float) -> str:
    saved = SavedGate(
        start=gate.schedule.start.tolist(),
        turn_offs=list(gate.schedule.turn_offs),
        candidates=gate.candidates,
        limit_kw=[None if math.isinf(kw) else kw for kw in gate.limit_kw.tolist()],
        demand_limit_kw=[None if math.isinf(kw) else kw for kw in gate.demand_limit_kw.tolist()],
        other_sd_kw=None if gate.other_sd_kw is None else gate.other_sd_kw.tolist(),
        level=gate.level,
        seed=gate.seed,
    )
    return _saved(gate.problem, reason, ts, gate=saved.model_dump(mode="json"))


def _saved(problem: Problem, reason: str, ts: float, **inputs: Any) -> str:
    scenario = problem.scenario.model_dump(mode="json", exclude_none=True)
    return json.dumps({"format": 1, "ts": ts, "reason": reason, "scenario": scenario, **inputs})
