"""The demo's gear works: its past days, its morning's curtailment, and orders that never end."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, datetime, time
from itertools import count, cycle, takewhile
from typing import Any

from simulator.driver import drive
from simulator.plant import SimulatedPlant
from simulator.plant.script import Happening, dated, drawn_script, merged
from simulator.plant.truth import draws
from simulator.recorder import record
from simulator.settings import SimulationSettings
from twin.control.inputs import Curtailment, JobChange
from twin.control.settings import ControlSettings
from twin.history import GrowingHistory
from twin.model.base import validate
from twin.model.scenario import Job, Operation, Scenario

SETTINGS = SimulationSettings(
    seed=3,
    reading_seconds=15,
    duration_noise=0.04,
    overrun_chance=0.01,
    breakdowns_per_day=3,
    rush_orders_per_day=2,
    curtailments_per_day=3,
    curtailment_notice_minutes=120,
)
CONTROL = ControlSettings(
    mode="command",
    solve_seconds=0.4,
    calibrate_seconds=1800,
    command_seconds=300,
    stale_seconds=600,
)
PAST_HOURS = 48
ANNOUNCED_MINUTE, _CURTAILED_MINUTES, STORY_MINUTES = 20, (45, 75), 150
"""Nothing else goes wrong until the story is told."""
_LIMIT_KW, _CURTAILED_KW = 210, 150
_WAVE_MINUTES, _WAVE = 120, ("gear", "shaft", "housing", "ring")
_FIRST_ORDERS = ("ring", "ring", "gear", "housing", "shaft", "housing", "gear", "shaft")
_ALLOWANCE = (2.5, 3.5)
"""An order is due after so many times its own work."""


def _machine(name: str, kw: float, idle_kw: float, **keys: Any) -> dict[str, Any]:
    return {"id": name, "kw": kw, "idle_kw": idle_kw, "at_shift_end": "pause", **keys}


def _restart(kwh: float, minutes: float) -> dict[str, float]:
    return {"kwh": kwh, "minutes": minutes, "min_gap_minutes": 20, "min_on_minutes": 20}


def _step(number: int, machine: str, set_up: float, each: float = 0, **keys: Any) -> dict[str, Any]:
    """An operator is needed to set a machine up, and not while it runs."""
    needs = [{"resource": "operators", "minutes": set_up}]
    mode = {"machine": machine, "minutes": set_up, "needs": needs}
    return {"id": f"{number:04}", "modes": [mode | ({"minutes_each": each} if each else {}) | keys]}


def _hardening(number: int) -> list[dict[str, Any]]:
    heat = _step(
        number, "furnace", 4, minutes=50, recipe="harden", profile_kw=[105] * 20 + [50] * 30
    )
    quench = {"machine": "quench", "minutes": 8, "recipe": "oil"}
    return [heat, {"id": f"{number + 10:04}", "max_wait_minutes": 10, "modes": [quench]}]


_WORKS = {
    "name": "gear-works",
    "timezone": "Europe/Berlin",
    "supply": {"demand_limit_kw": _LIMIT_KW, "base_kw": 17, "carbon_g_per_kwh": 380},
    "batteries": [{"id": "battery", "kwh": 30, "kw": 30, "efficiency": 0.95}],
    "loads": [{"id": "chiller", "kw": 8, "max_off_minutes": 8, "min_on_minutes": 15}],
    "tariff": {
        "currency": "EUR",
        "energy": [{"per_kwh": 0.16}, {"per_kwh": 0.24, "from": "07:00", "to": "20:00"}],
        "demand": [{"per_kw": 14}],
        "target_kw": _LIMIT_KW,
    },
    "shifts": [
        {"from": "06:00", "to": "14:00", "breaks": [["10:00", "10:15"]]},
        {"from": "14:00", "to": "22:00", "breaks": [["18:00", "18:15"]]},
        {"from": "22:00", "to": "06:00", "breaks": [["02:00", "02:15"]]},
    ],
    "resources": [{"id": "operators", "capacity": 3}],
    "machines": [
        _machine("saw", 8, 0.8),
        *(_machine(f"lathe-{n}", 24, 3.5, group="lathe", turn_off=_restart(0.3, 4)) for n in "12"),
        *(_machine(f"mill-{n}", 30, 5, group="mill", turn_off=_restart(0.5, 5)) for n in "12"),
        _machine("furnace", 72, 12, at_shift_end="run_on", batch_capacity=120),
        _machine("quench", 18, 2, at_shift_end="run_on", batch_capacity=120, shifts=[]),
        _machine("grinder", 15, 2.5, turn_off=_restart(0.2, 3)),
        _machine("washer", 26, 5, at_shift_end="run_on", turn_off=_restart(0.9, 8)),
    ],
    "routings": [
        {"product": product, "operations": operations}
        for product, operations in {
            "gear": [
                _step(10, "lathe", 8, 0.5),
                _step(20, "mill", 8, 0.7),
                *_hardening(30),
                _step(50, "grinder", 5, 0.4),
            ],
            "shaft": [_step(10, "saw", 3, 0.15), _step(20, "lathe", 8, 0.9), *_hardening(30)],
            "housing": [_step(10, "mill", 10, 1), _step(20, "washer", 2, minutes=16)],
            "ring": [*_hardening(10), _step(30, "washer", 2, minutes=14)],
        }.items()
    ],
}


def demo_scenario(day: date) -> Scenario:
    """The works at eight in the morning, with a schedule that takes no thought for the power."""
    scenario = validate(Scenario, _WORKS | {"start": datetime.combine(day, time(8))})
    scenario = scenario.model_copy(update={"jobs": _orders(scenario, "A-1", _FIRST_ORDERS, 0)})
    return scenario.model_copy(update={"jobs": _as_soon_as_possible(scenario)})


def demo_plant(scenario: Scenario) -> SimulatedPlant:
    """The plant from the scenario's start, for ever."""
    ts = scenario.timebase.ts
    from_ts, to_ts = map(ts, _CURTAILED_MINUTES)
    curtailment = Curtailment(from_ts=from_ts, to_ts=to_ts, demand_limit_kw=_CURTAILED_KW)
    script = merged(
        [Happening(ts(ANNOUNCED_MINUTE), curtailment)],
        _waves(scenario, "B", STORY_MINUTES + 30),
        drawn_script(scenario, SETTINGS, ts(STORY_MINUTES)),
    )
    return SimulatedPlant(scenario, SETTINGS, script=script)


def demo_past(scenario: Scenario) -> GrowingHistory:
    """The days before the start, with nobody minding the power. The last night has no work."""
    first_minute = -PAST_HOURS * 60
    last_order_ts = scenario.timebase.ts(-6 * _WAVE_MINUTES)
    plant = SimulatedPlant(
        scenario.model_copy(update={"jobs": []}),
        SETTINGS.model_copy(update={"reading_seconds": 30}),
        now_ts=scenario.timebase.ts(first_minute),
        script=takewhile(lambda each: each.ts < last_order_ts, _waves(scenario, "P", first_minute)),
    )
    return record(plant, PAST_HOURS * 3600)


def _orders(
    scenario: Scenario, prefix: str, products: tuple[str, ...], release: float
) -> list[Job]:
    draw, jobs = draws(SETTINGS.seed, "orders", prefix), []
    for number, (product, weight) in enumerate(zip(products, cycle((1, 2, 1))), 1):
        quantity = draw.randrange(25, 60, 5)
        order = Job(id=f"{prefix}{number:02}", product=product, quantity=quantity, weight=weight)
        order = scenario.write_out(order)
        minutes = sum(operation.modes[0].run_minutes for operation in order.operations)
        due = release + round(minutes * draw.uniform(*_ALLOWANCE))
        jobs.append(order.model_copy(update={"release": float(release), "due": float(due)}))
    return jobs


def _waves(scenario: Scenario, letter: str, first_minute: float) -> Iterator[Happening]:
    """Each wave of orders is announced a quarter of an hour before its material arrives."""
    for wave in count():
        minute = first_minute + wave * _WAVE_MINUTES
        jobs = _orders(scenario, f"{letter}-{wave + 1}", _WAVE, minute)
        change = JobChange(add=[dated(job, scenario.timebase) for job in jobs])
        yield Happening(scenario.timebase.ts(minute - 15), change)


def _as_soon_as_possible(scenario: Scenario) -> list[Job]:
    steady = {"duration_noise": 0, "overrun_chance": 0, "late_start_chance": 0}
    plant = SimulatedPlant(scenario, SETTINGS.model_copy(update=steady), script=())
    course = drive(plant, None, plant.now_ts + 1)
    ran = {(each.job, each.operation): each for each in course.operations}

    def planned(job: Job, number: int, operation: Operation) -> Operation:
        worked, machines = ran[job.id, number], [mode.machine for mode in operation.modes]
        minute = (worked.start_ts - scenario.timebase.ts(0)) // 60
        place = {"planned_start": minute, "planned_mode": machines.index(worked.machine) + 1}
        return operation.model_copy(update=place)

    return [
        job.model_copy(
            update={"operations": [planned(job, *each) for each in enumerate(job.operations, 1)]}
        )
        for job in scenario.jobs
    ]
