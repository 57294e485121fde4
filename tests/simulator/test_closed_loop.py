from datetime import date, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimisers.methods import optimiser
from simulator.demo_shop import CONTROL, demo_past, demo_plant, demo_scenario
from simulator.driver import drive
from simulator.facts import facts_of
from simulator.plant import Plant
from simulator.plant.script import drawn_script
from simulator.policies.controlled import Controlled
from simulator.score import judge
from simulator.settings import SimulationSettings
from tests.support.plants import START_TS, at, scenario_of
from tests.support.scenarios import job, random_document
from twin.control.messages import Revision
from twin.control.settings import ControlSettings

COMMANDING = ControlSettings(mode="command", solve_evaluations=300)


@settings(max_examples=3)
@given(st.integers(0, 10_000))
def test_no_command_is_unsafe_whatever_befalls_the_plant(seed):
    document = random_document(seed)
    document.pop("end", None)
    rule = {"kwh": 0.05, "minutes": 2, "min_gap_minutes": 6, "min_on_minutes": 5, "max_per_day": 3}
    document["machines"][0] |= {"idle_kw": 4, "turn_off": rule, "powered": "always"}
    troubled = SimulationSettings(
        seed=seed,
        reading_seconds=30,
        overrun_chance=0.2,
        refusal_chance=0.2,
        manual_restart_chance=0.3,
        breakdowns_per_day=30,
        breakdown_minutes=10,
        dropouts_per_day=30,
        rush_orders_per_day=30,
        curtailments_per_day=15,
        curtailment_minutes=20,
    )
    scenario = scenario_of(document)
    plant = Plant(scenario, troubled, script=drawn_script(scenario, troubled, START_TS, at(100)))
    policy = Controlled(scenario, COMMANDING, optimiser(), START_TS)
    score = drive(plant, policy, at(100)).figures
    assert plant.log.unsafe == policy.refused == []
    assert score.unfinished_jobs == 0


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
    plant = Plant(scenario, SimulationSettings(profile_error=0, duration_noise=0.02))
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
        while plant.now_ts < since_ts + 90 * 60:
            told = plant.advance(plant.now_ts // 60 * 60 + 60)
            plant.receive(policy.react(told, plant.now_ts) if policy else [])
        return judge(scenario, facts_of(plant, since_ts, plant.now_ts)).figures

    control = CONTROL.model_copy(update={"solve_evaluations": 2000})
    steered = morning(Controlled(scenario, control, optimiser(), since_ts, demo_past(scenario)))
    assert (morning(None).breached_intervals, steered.breached_intervals) == (2, 0)
    assert steered.turn_offs > 0
