from datetime import date, datetime

import pytest

from optimisers.methods import optimiser
from simulator.demo_works import CONTROL, demo_past, demo_plant, demo_scenario
from simulator.driver import drive
from simulator.facts import facts_of
from simulator.plant import SimulatedPlant
from simulator.policies.controlled import Controlled
from simulator.score import judge
from simulator.settings import SimulationSettings
from tests.support.plants import at, scenario_of
from tests.support.scenarios import job
from twin.control.messages import Revision
from twin.control.settings import ControlSettings

COMMANDING = ControlSettings(mode="command", solve_evaluations=300)


def test_a_works_keeps_its_feeder_and_its_waits_where_no_control_keeps_neither():
    def hardened(name, furnace):
        order = job(name, (furnace, 20, 30), ("quench", 12, 5), due=200)
        order["operations"][1]["max_wait_minutes"] = 5
        order["operations"][1]["modes"][0]["needs"] = [{"resource": "crew"}]
        return order

    document = {
        "machines": [{"id": name, "idle_kw": 1} for name in ("old", "new", "quench")],
        "resources": [{"id": "crew", "capacity": 1}],
        "feeders": [{"id": "hot-shop", "machines": ["old", "new"], "limit_kw": 56}],
        "jobs": [hardened("A", "old"), hardened("B", "new"), hardened("C", "old")],
    }
    scenario, settings = scenario_of(document), SimulationSettings(seed=2, reading_seconds=30)
    alone = drive(SimulatedPlant(scenario, settings), None, at(1)).figures
    plant, policy = (
        SimulatedPlant(scenario, settings),
        Controlled(scenario, COMMANDING, optimiser(), at(0)),
    )
    score = drive(plant, policy, at(1)).figures
    assert alone.broken_waits > 0 < alone.feeder_intervals
    assert (score.broken_waits, score.feeder_intervals, score.late_jobs) == (0, 0, 0)
    assert (plant.log.dropped, policy.refused) == (set(), [])


@pytest.mark.parametrize("start", ["2026-03-29T01:00", "2026-10-25T02:00"])
def test_published_times_and_the_floor_agree_across_a_change_of_the_clocks(start):
    scenario = scenario_of(
        {
            "timezone": "Europe/Berlin",
            "start": start,
            "supply": {"limit_kw": 30},
            "machines": [{"id": name} for name in "abc"],
            "jobs": [job(name, (name, 40, 20)) for name in "abc"],
        }
    )
    heard, since_ts = [], scenario.timebase.ts(0)
    plant = SimulatedPlant(scenario, SimulationSettings(profile_error=0, duration_noise=0.02))
    policy = Controlled(
        scenario, COMMANDING, optimiser(), since_ts, None, lambda m, _: heard.append(m)
    )
    score = drive(plant, policy, since_ts + 60).figures
    assert score.breached_intervals == 0
    assert 115 < score.makespan_minutes < 150
    times = [
        (datetime.fromisoformat(each.start), revision.origin_ts + each.start_minute * 60)
        for revision in heard
        if isinstance(revision, Revision)
        for each in revision.operations
    ]
    assert {f"{time:%z}" for time, _ in times} == {"+0100", "+0200"}
    assert all(abs(time.timestamp() - ts) < 1 for time, ts in times)


def test_the_demos_curtailment_is_broken_unless_shopwatt_steps_in():
    scenario = demo_scenario(date(2026, 6, 1))
    since_ts = scenario.timebase.ts(0)

    def morning(policy):
        plant = demo_plant(scenario)
        while plant.now_ts < since_ts + 75 * 60:
            told = plant.advance(plant.now_ts // 60 * 60 + 60)
            plant.receive(policy.react(told, plant.now_ts) if policy else [])
        return judge(scenario, facts_of(plant, since_ts, plant.now_ts)).figures

    control = CONTROL.model_copy(update={"solve_evaluations": 1000})
    steered = morning(Controlled(scenario, control, optimiser(), since_ts, demo_past(scenario)))
    assert (morning(None).breached_intervals, steered.breached_intervals) == (3, 0)
    assert steered.turn_offs > 0
