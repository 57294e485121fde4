"""The public instance formats of the scheduling literature, as scenarios."""

from __future__ import annotations

import math
from fractions import Fraction
from pathlib import Path
from typing import Any

from connectors.documents import parse_json
from connectors.formats.energy_limits import energy_limit_document, is_energy_limit
from connectors.formats.shops import is_shop, shop_document
from connectors.text_file import read_text
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Scenario

__all__ = [
    "energy_limit_document",
    "is_energy_limit",
    "is_shop",
    "read_instance",
    "shop_document",
    "with_due_dates",
]


def read_instance(path: Path, due_factor: float | None = None) -> Scenario:
    """A job shop, flexible job shop or energy-limit instance, told apart by its content.

    The objective is the makespan, or with a `due_factor` the weighted tardiness.
    """
    text = read_text(path, otherwise="cp1252")
    try:
        if text.lstrip().startswith("{"):
            document = energy_limit_document(parse_json(text))
        else:
            document = shop_document(text)
    except InputError as error:
        raise error.in_file(path) from None
    scenario = validate(Scenario, document, file=path)
    return scenario if due_factor is None else with_due_dates(scenario, due_factor)


def with_due_dates(scenario: Scenario, due_factor: float) -> Scenario:
    """The scenario as a weighted tardiness instance, in the literature's usual way.

    A job is due at floor(factor × its minutes), on the fastest modes. In file order the first
    20 % of jobs weigh 4, the last 20 % weigh 1, and the rest 2.
    """
    if not 0 < due_factor <= 1000:
        raise InputError(f"the due factor must be above 0 and at most 1000, not {due_factor:g}")
    # As a float, 1.15 × 100 falls just short of 115.
    factor, count = Fraction(str(due_factor)), len(scenario.jobs)
    document: dict[str, Any] = scenario.model_dump(exclude_unset=True)
    for number, job in enumerate(scenario.jobs):
        minutes = sum(
            min((mode.run_minutes for mode in step.modes), default=1440 * (step.away_days or 0))
            for step in job.operations
        )
        document["jobs"][number] |= {
            "due": math.floor(factor * Fraction(minutes)),
            "weight": 4 if number < count // 5 else 2 if number < count * 4 // 5 else 1,
        }
    return validate(Scenario, document | {"objective": {"weighted_tardiness_minutes": 1}})
