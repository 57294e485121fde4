"""The controller keeps a small forge within its limit and at work, whatever its habits."""

import pytest

from optimisers.methods import optimiser
from simulator.driver import drive
from simulator.plant import SimulatedPlant
from simulator.plant.order_sizes import resized
from simulator.plant.script import drawn_script
from simulator.policies.controlled import Controlled
from simulator.settings import HABITS, SimulationSettings
from tests.support.plants import START_TS, at, scenario_of
from tests.support.scenarios import job
from twin.control.messages import Alert
from twin.control.settings import ControlSettings

COMMANDING = ControlSettings(mode="command", solve_evaluations=300, calibrate_seconds=1800)
RULE = {"kwh": 0.1, "minutes": 2, "min_gap_minutes": 10}
FORGE = {
    "supply": {"demand_limit_kw": 125, "base_kw": 10},
    "machines": [
        {"id": "oven", "idle_kw": 6},
        *({"id": name, "idle_kw": 4, "turn_off": RULE} for name in ("heater", "press", "mill")),
    ],
    "jobs": [
        *(job(f"hub-{n}", ("heater", 15, 60), ("press", 12, 35), product="hub") for n in "12"),
        *(job(f"pin-{n}", ("mill", 12, 25), ("oven", 20, 45), product="pin") for n in "12"),
    ],
}
TOGETHER = ["order-sizes", "uneven-power", "thermostats", "people"]


def forge(seed, habits):
    keys = {"seed": seed, "habits": habits, "reading_seconds": 20}
    if "meter-faults" in habits:
        keys |= dict.fromkeys(
            ("dropouts_per_day", "stuck_meters_per_day", "clock_steps_per_day"), 15
        )
    settings, scenario = SimulationSettings(**keys), scenario_of(FORGE)
    times = {"release": 5.0, "due": 65.0}  # The line has read its first plan by then.
    jobs = [resized(each, settings).model_copy(update=times) for each in scenario.jobs]
    scenario = scenario.model_copy(update={"jobs": jobs})
    return SimulatedPlant(
        scenario, settings, script=drawn_script(scenario, settings, START_TS, at(80))
    )


@pytest.mark.parametrize(
    "habits",
    [*([name] for name in HABITS), [*TOGETHER, "late-bookings"], [*TOGETHER, "no-events"]],
    ids="+".join,
)
def test_the_limit_is_kept_and_no_work_is_lost_or_starved(habits, seed=2):
    alone, plant, alerts = (
        drive(forge(seed, habits), None, at(1)).figures,
        forge(seed, habits),
        set(),
    )

    def listen(message, _):
        if isinstance(message, Alert) and message.kind != "stale_meter":
            alerts.add(message.id)

    policy = Controlled(plant.scenario, COMMANDING, optimiser(), START_TS, listener=listen)
    score = drive(plant, policy, at(1)).figures
    assert alone.breached_intervals > 0 == score.breached_intervals
    assert (plant.log.unsafe, plant.log.dropped, policy.refused) == ([], set(), [])
    assert score.makespan_minutes < 2 * alone.makespan_minutes
    assert plant.log.moves <= 3 * len(plant.log.ran)
    assert len(alerts) <= 2
