"""The saved form of a decision's inputs, from which it can be run again."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import Any, Literal

from pydantic import BaseModel, TypeAdapter, model_validator

from twin.control.admission.problem import AdmissionProblem
from twin.control.plan.format_1 import HoldFormat1
from twin.control.settings import ControlSettings
from twin.model.problem import Problem
from twin.model.scenario import Scenario
from twin.search import Budget

FORMAT = 3


class SavedSearch(BaseModel):
    """How the optimiser was run."""

    method: str
    parameters: dict[str, float | int | bool | str]
    budget: Budget


class Decision(BaseModel):
    """A search or a hold, with the plant as it stood. It holds no setting of any connection."""

    format: Literal[1, 2, 3]
    ts: float
    reason: str
    scenario: Scenario
    search: SavedSearch | None = None
    gate: HoldFormat1 | None = None
    hold: AdmissionProblem | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_not_from_a_later_release(cls, document: Any) -> Any:
        number = document.get("format") if isinstance(document, dict) else None
        if isinstance(number, int) and number > FORMAT:
            raise ValueError(
                f"this decision has format {number}, and this release reads up to {FORMAT}; "
                "upgrade shopwatt"
            )
        return document

    def hold_inputs(self) -> AdmissionProblem | None:
        return self.gate.upgraded(self.scenario, self.ts) if self.gate else self.hold


def save_search(
    problem: Problem, budget: Budget, settings: ControlSettings, reason: str, ts: float
) -> str:
    search = {
        "method": settings.method,
        "parameters": settings.parameters,
        "budget": asdict(budget),
    }
    scenario = problem.scenario.model_dump(mode="json", exclude_none=True)
    return _saved(scenario, reason, ts, search=search)


def save_hold(problem: AdmissionProblem, reason: str, timezone: str) -> str:
    hold = TypeAdapter(AdmissionProblem).dump_python(problem, mode="json")
    return _saved({"timezone": timezone}, reason, problem.ts, hold=hold)


def _saved(scenario: dict[str, Any], reason: str, ts: float, **inputs: Any) -> str:
    document = {"format": FORMAT, "ts": ts, "reason": reason, "scenario": scenario}
    return json.dumps(document | inputs)
