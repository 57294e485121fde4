"""The JSON instances of Módos, Kalodkin, Šůcha and Hanzálek: makespan under energy limits."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_pascal

from connectors.formats.shops import MOST_MACHINES
from twin.model.base import Amount, Positive, validate


class _Part(BaseModel):
    model_config = ConfigDict(alias_generator=to_pascal, allow_inf_nan=False)


class _Operation(_Part):
    machine_index: int
    processing_time: Positive
    power_consumption: Amount


class _Job(_Part):
    operations: list[_Operation]


class _Instance(_Part):
    num_machines: Annotated[int, Field(ge=1, le=MOST_MACHINES)]
    jobs: list[_Job]
    energy_limit: Amount
    length_metering_interval: Annotated[int, Field(ge=1)]


def is_energy_limit(document: Any) -> bool:
    """Whether parsed JSON is such an instance."""
    return isinstance(document, dict) and not {"NumMachines", "EnergyLimit"}.isdisjoint(document)


def energy_limit_document(document: Any) -> dict[str, Any]:
    """The instance as a scenario's keys. Its `Horizon` only sizes the authors' models."""
    instance = validate(_Instance, document)

    def mode(step: _Operation) -> dict[str, Any]:
        machine = f"M{step.machine_index}"
        return {"machine": machine, "minutes": step.processing_time, "kw": step.power_consumption}

    return {
        "supply": {
            "demand_limit_kw": instance.energy_limit / instance.length_metering_interval,
            "demand_minutes": instance.length_metering_interval,
        },
        "objective": {"makespan_minutes": 1},
        "machines": [{"id": f"M{number}"} for number in range(instance.num_machines)],
        "jobs": [
            {"id": f"J{number}", "operations": [{"modes": [mode(s)]} for s in job.operations]}
            for number, job in enumerate(instance.jobs, 1)
        ],
    }
