"""The demo's shop: its past days, its morning's curtailment, and orders that never run out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import date, datetime, time
from itertools import count, takewhile

from simulator.driver import drive
from simulator.plant import Plant
from simulator.plant.script import Happening, dated, drawn_script, merged
from simulator.recorder import record
from simulator.settings import SimulationSettings
from simulator.shop import SMALL_SHOP, shop_machines, shop_orders
from twin.control.inputs import Curtailment, JobChange
from twin.control.settings import ControlSettings
from twin.history import GrowingHistory
from twin.model.scenario import Job, Operation, Scenario, Supply

SETTINGS = SimulationSettings(
    seed=3,
    reading_seconds=15,
    duration_noise=0.04,
    overrun_chance=0.01,
    breakdowns_per_day=3,
    rush_orders_per_day=3,
    curtailments_per_day=4,
    curtailment_notice_minutes=75,
)
CONTROL = ControlSettings(
    mode="command",
    solve_seconds=0.4,
    calibrate_seconds=1800,
    risk_level=0.05,
    command_seconds=300,
    stale_seconds=600,
)
PAST_HOURS = 48
_LIMIT_KW, _CURTAILED_KW = 200, 110
ANNOUNCED_MINUTE, _CURTAILED_MINUTES = 25, (60, 90)
_CALM_MINUTES = 120
"""Nothing else goes wrong before this, so that the first curtailment can be followed."""
_ORDERS_PER_WAVE, _WAVE_MINUTES = 4, 120
_ALLOWANCE = (2.5, 3.5)


def demo_scenario(day: date) -> Scenario:
    """The shop at eight in the morning."""
    scenario = Scenario(
        name="demo-shop",
        timezone="Europe/Berlin",
        start=datetime.combine(day, time(8)),
        supply=Supply(
            demand_limit_kw=_LIMIT_KW,
            base_kw=18,
            price_per_kwh=0.22,
            carbon_g_per_kwh=380,
        ),
        machines=shop_machines(SMALL_SHOP),
        jobs=shop_orders(SMALL_SHOP, SETTINGS.seed, "A-1", [0] * 8, _ALLOWANCE),
    )
    return scenario.model_copy(update={"jobs": _as_the_floor_would(scenario)})


def _as_the_floor_would(scenario: Scenario) -> list[Job]:
    """The jobs, scheduled to start as soon as they can, with no thought for the power."""
    steady = {"duration_noise": 0, "overrun_chance": 0, "late_start_chance": 0}
    plant = Plant(scenario, SETTINGS.model_copy(update=steady), script=())
    course = drive(plant, None, plant.now_ts + 1)
    ran = {(each.job, each.operation): each for each in course.operations}

    def planned(job: Job, number: int, operation: Operation) -> Operation:
        worked, machines = ran[job.id, number], [mode.machine for mode in operation.modes]
        minute = math.ceil((worked.start_ts - scenario.timebase.ts(0)) / 60)
        place = {"planned_start": float(minute), "planned_mode": machines.index(worked.machine) + 1}
        return operation.model_copy(update=place)

    return [
        job.model_copy(
            update={"operations": [planned(job, *each) for each in enumerate(job.operations, 1)]}
        )
        for job in scenario.jobs
    ]


def _first_curtailment(scenario: Scenario) -> Curtailment:
    """The one that the demo is about."""
    from_ts, to_ts = map(scenario.timebase.ts, _CURTAILED_MINUTES)
    return Curtailment(from_ts=from_ts, to_ts=to_ts, demand_limit_kw=_CURTAILED_KW)


def demo_plant(scenario: Scenario) -> Plant:
    """The plant from the scenario's start, for ever."""
    ts = scenario.timebase.ts
    script = merged(
        [Happening(ts(ANNOUNCED_MINUTE), _first_curtailment(scenario))],
        _waves(scenario, "B", 1.5 * _WAVE_MINUTES),
        drawn_script(scenario, SETTINGS, ts(_CALM_MINUTES)),
    )
    return Plant(scenario, SETTINGS, script=script)


def demo_past(scenario: Scenario) -> GrowingHistory:
    """The days before the start, with nobody minding the power."""
    first_minute = -PAST_HOURS * 60
    last_order_ts = scenario.timebase.ts(-3 * _WAVE_MINUTES)
    plant = Plant(
        scenario.model_copy(update={"jobs": []}),
        SETTINGS.model_copy(update={"reading_seconds": 30}),
        now_ts=scenario.timebase.ts(first_minute),
        script=takewhile(lambda each: each.ts < last_order_ts, _waves(scenario, "P", first_minute)),
    )
    return record(plant, PAST_HOURS * 3600)


def _waves(scenario: Scenario, letter: str, first_minute: float) -> Iterator[Happening]:
    """Each wave of orders is announced a quarter of an hour before its material arrives."""
    for wave in count():
        minute = first_minute + wave * _WAVE_MINUTES
        releases = [minute] * _ORDERS_PER_WAVE
        jobs = shop_orders(SMALL_SHOP, SETTINGS.seed, f"{letter}-{wave + 1}", releases, _ALLOWANCE)
        change = JobChange(add=[dated(job, scenario.timebase) for job in jobs])
        yield Happening(scenario.timebase.ts(minute - 15), change)
