import pytest

from connectors.mqtt.plant import PlantCodec
from shopwatt.reports.replay import replay_report
from simulator.plant import SimulatedPlant
from simulator.policies.controlled import Controlled
from simulator.settings import SimulationSettings
from tests.simulator.test_closed_loop import COMMANDING, optimiser
from tests.simulator.test_replay import trial
from tests.support import decoding
from tests.support.plants import at, scenario_of
from tests.support.scenarios import job
from twin.history import GrowingHistory

LEVERS = {
    "batteries": [{"id": "hall/1", "kwh": 30, "kw": 40, "efficiency": 0.9}],
    "loads": [{"id": "chiller", "kw": 10, "max_off_minutes": 5, "min_on_minutes": 10}],
}


def test_a_replay_of_a_steered_period_takes_the_battery_out_and_finds_its_saving_again():
    supply = {"demand_limit_kw": 100, "base_kw": 110, "demand_charge_per_kw": 30}
    document = {"machines": [{"id": "a"}], "jobs": [job("A", ("a", 10, 5))], "supply": supply}
    scenario, history = scenario_of(document | LEVERS), GrowingHistory()
    plant = SimulatedPlant(
        scenario, SimulationSettings(reading_seconds=30, meter_noise=0), script=()
    )
    policy = Controlled(scenario, COMMANDING, optimiser(), at(0))
    while plant.now_ts < at(45):
        history.record(told := plant.advance(plant.now_ts + 30))
        plant.receive(policy.react(told, plant.now_ts))
    changes = {"control.mode": "command"}
    result = trial(scenario, history, policies=["none", "shopwatt"], changes=changes).replay()
    recorded, none, again = (each.figures for each in (result.recorded, *result.policies.values()))
    assert (recorded.breached_intervals, again.breached_intervals) == (0, 0)
    assert none.breached_intervals >= 3 and none.battery_kwh == none.lever_saving == 0
    assert recorded.battery_kwh > 10 and again.pauses and not again.unsafe_commands
    assert again.lever_saving == pytest.approx(result.savings["shopwatt"].amount, rel=0.3)
    assert "Batteries: charge" in replay_report(result)


def test_what_the_levers_report_arrives_as_it_was_said():
    daemon = decoding.Plant(**LEVERS)
    readings = SimulatedPlant(scenario_of(LEVERS), SimulationSettings()).levers.read(decoding.NOW)
    sent = PlantCodec("hall").encode(readings)
    assert sent[-1].topic == "shopwatt/hall/batteries/hall%2F1/state"
    assert [item for one in sent for item in daemon.send(one.topic, one.payload)] == readings
    assert daemon.send(sent[-1].topic, {"kw": -5}) == []
    assert daemon.decoder.rejections.counts["bad_value"] == 1
