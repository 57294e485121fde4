"""A daemon with a PLC and a ripple-control receiver on Modbus, from end to end."""

import pytest

from connectors.field import outputs
from shopwatt.daemon import Daemon
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.field import LEVERS
from tests.support.modbus import Gateway, SunSpecDevice, words
from tests.support.servers import wait_until


@pytest.fixture
def plc(monkeypatch):
    monkeypatch.setattr(outputs, "BEAT_SECONDS", 0.2)
    with Gateway() as gateway:
        gateway.put("coil", 0, [0, 0])
        gateway.put("discrete", 0, [1, 0])
        gateway.put("holding", 0, [0, *words("f", 2)])
        yield gateway


def site_of(plc, folder, broker, mode, start_minute):
    at = {"modbus": plc.address(), "every_seconds": 0.2}
    switch = {"write": "coil 1", "off": True, "on": False, "state": "discrete 0"}
    keys = {"permit": "coil 0", "heartbeat": "holding 0 uint16", "switch": switch}
    operation = {
        "modes": [{"machine": "oven", "minutes": 30, "kw": 50}],
    }
    return Site(
        folder,
        broker.url,
        machines=[{"id": "oven", "idle_kw": 2, "turn_off": {"kwh": 0.01, "minutes": 1}}],
        objective={"makespan_minutes": 1, "energy_kwh": 1},
        jobs=[{"id": "J", "release": start_minute, "operations": [operation]}],
        meters=[{"machine": "oven", "value": "holding 1 float32", "unit": "kW", **at, **keys}],
        signals=[{"value": "discrete 1", "limit_kw": 10, **at}],
        control={
            "mode": mode,
            "solve_evaluations": 200,
            "every_seconds": 1,
            "rest_seconds": {"oven": 0},
        },
    )


def test_a_contact_withdraws_the_permit_while_advising(plc, tmp_path, mosquitto):
    with site_of(plc, tmp_path, mosquitto, "advise", 0) as site, Daemon(site.configuration):
        wait_until(lambda: plc.get("coil", 0), COMPILING_SECONDS, "the permit")
        plc.put("discrete", 1, [1])
        wait_until(lambda: not plc.get("coil", 0), what="the hold")
        wait_until(lambda: plc.get("holding", 0) > 2, what="the heartbeat")
    assert {write[:2] for write in plc.writes} == {("coil", 0), ("holding", 0)}


def test_a_turn_off_reaches_the_plc_and_a_restart_takes_it_back(plc, tmp_path, mosquitto):
    with site_of(plc, tmp_path, mosquitto, "command", 120) as site:
        with Daemon(site.configuration):
            wait_until(lambda: plc.get("coil", 1), COMPILING_SECONDS, "the turn-off")
            plc.put("discrete", 0, [0])
            plc.put("holding", 1, words("f", 0))
            beat = plc.get("holding", 0)
            wait_until(lambda: plc.get("holding", 0) > beat + 2)
        with Daemon(site.configuration):
            wait_until(lambda: not plc.get("coil", 1), what="the old order to be taken back")
    assert plc.writes.count(("coil", 1, 1)) == 1


def test_a_battery_and_a_load_close_the_interval(plc, tmp_path, mosquitto):
    models = {
        701: {"W": 0, "W_SF": 2},
        704: {"WSet_SF": 0, "WSetRvrtTms": 0},
        713: {"SoC": 90, "Pct_SF": 0},
    }
    plc.put("holding", 1, words("f", 400) + words("f", 40))
    with Gateway() as inverter:
        battery = SunSpecDevice(inverter, models)
        sunspec = {"modbus": inverter.address(), "preset": "sunspec"}
        at = {"modbus": plc.address(), "unit": "kW"}
        pause = {"switch": {"write": "coil 1", "off": True, "on": False}, "heartbeat": "coil 0"}
        meters = [
            {"machine": "@site", "value": "holding 1 float32", **at},
            {"machine": "@load:chiller", "value": "holding 3 float32", **at, **pause},
            {"machine": "@battery:store", "setpoint": True, **sunspec},
            {"machine": "@charge:store", **sunspec},
        ]
        keys = {"supply": {"limit_kw": 150}, "control": {"mode": "command", "every_seconds": 1}}
        meters = [meter | {"every_seconds": 0.2} for meter in meters]
        with (
            Site(tmp_path, mosquitto.url, meters=meters, **LEVERS, **keys) as site,
            Daemon(site.configuration),
        ):
            wait_until(lambda: battery.get(704, "WSetEna") == 1, 60, "the set-point")
            wait_until(lambda: plc.get("coil", 1), what="the pause")
    assert battery.get(704, "WSet") == 100_000 and 0 < battery.get(704, "WSetRvrtTms") <= 60
