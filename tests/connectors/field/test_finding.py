"""What `check` and `listen` say of Modbus meters, and the settings that are refused."""

import json
import re
import tomllib

import pytest

from connectors.field import device
from connectors.field.presets import MODBUS_PRESETS
from connectors.field.simulated_meters import SimulatedMeters
from connectors.meters.decoder import Decoder
from shopwatt.device_check import check_devices
from shopwatt.simulation.simulate import _without_real_devices
from tests.support.commands import ROOT, shopwatt_here
from tests.support.field import LEVERS, configured
from tests.support.modbus import Gateway, words
from tests.support.servers import free_port
from twin.errors import InputError
from twin.telemetry import Reading

SUPPLY = {"supply": {"demand_limit_kw": 150}}


@pytest.fixture(scope="module")
def gateway():
    """Unit 1 is of no known make, and unit 2 a Schneider. Both draw 12.3 kW."""
    with Gateway() as running:
        running.put("holding", 98, [0, 0, *words("f", 12300), 0, 0, *words("f", -12300)])
        running.put("holding", 200, words("i", 12300))
        running.put("holding", 3027, words("f", 230) * 3, unit=2)
        running.put("holding", 3058, [0, *words("f", 12.257812), 0x4120, 0], unit=2)
        running.put("holding", 3059, [0x4144, 0x41A0], unit=2)
        yield running


@pytest.mark.parametrize(
    ("unit", "keys", "verdict", "said"),
    [
        (1, {"value": "holding 100 float32"}, "ok", "12.300 kW$"),
        (
            1,
            {"value": "holding 100 float32 low-first"},
            "FAILED",
            'word order.*"holding 100 float32"',
        ),
        (1, {"value": "holding 200 int32 low-first"}, "note", "word order.* gives 12.3 kW"),
        (
            1,
            {"value": "holding 101 float32"},
            "FAILED",
            'one off.*"holding 100 float32"` gives 12.3',
        ),
        (1, {"value": "holding 40101 float32"}, "FAILED", 'no such address.*"holding 100 float32"'),
        (1, {"value": "input 100 float32"}, "FAILED", 'table.*"holding 100 float32"'),
        (1, {"value": "holding 200 float32"}, "FAILED", 'type.*"holding 200 int32"'),
        (
            1,
            {"value": "holding 100 float32", "unit": "kW"},
            "note",
            'scale.*`unit = "W"` gives 12.3',
        ),
        (1, {"value": "holding 104 float32"}, "FAILED", "`sign = -1`"),
        (2, {"value": "holding 3060 float32", "unit": "kW"}, "note", "one off.*schneider-iem3000"),
        (2, {"preset": "janitza-umg96"}, "FAILED", 'answers to `preset = "schneider-iem3000"`'),
        (3, {"preset": "janitza-umg96"}, "FAILED", "no answer from this unit id"),
    ],
)
def test_check_names_the_likely_cause(gateway, unit, keys, verdict, said):
    entry = {"modbus": gateway.address(unit), "unit": "W", **keys}
    ((found, message),) = check_devices(configured(entry, **SUPPLY).devices)
    assert found == verdict and re.search(said, message), message
    assert gateway.writes == []


def test_check_compares_the_machines_with_the_main_meter(gateway):
    meter = {"modbus": gateway.address(), "value": "holding 100 float32", "unit": "W"}
    entries = [meter | {"machine": name} for name in ("press", "saw", "@site")]
    assert "24.6 kW in sum, above the 12.3 kW" in check_devices(configured(*entries).devices)[-1][1]
    assert len(check_devices(configured(*entries[1:]).devices)) == 2
    assert len(check_devices(configured(*entries, supply={"generation_kw": 50}).devices)) == 3


@pytest.mark.parametrize("preset", MODBUS_PRESETS)
def test_listen_recognises_a_meter_and_no_other(preset):
    entry = {"modbus": f"tcp://127.0.0.1:{free_port()}/7", "preset": preset}
    with SimulatedMeters(configured(entry).devices.entries) as meters:
        meters.show(Reading("press", 0, 12.5))
        printed = shopwatt_here("listen", entry["modbus"]).stdout
    assert tomllib.loads(printed)["meters"] == [{"machine": "?", **entry}]
    assert "12.500 kW, 1,000.0 kWh" in printed


def test_listen_asks_one_unit_and_does_not_take_zeros_for_a_meter():
    with Gateway() as blank:
        for table in ("holding", "input"):
            blank.put(table, 0, [0] * 0x10000, unit=5)
        (table,) = json.loads(shopwatt_here("listen", blank.address(5), "--json").stdout)["meters"]
    assert "preset" not in table
    assert {unit for unit, _ in blank.requests} == {5} and blank.writes == []


AT = {"modbus": "tcp://127.0.0.1:1502/1"}
SWITCH = {"write": "coil 1", "off": True, "on": False, "state": "discrete 0"}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"modbus": "tcp://127.0.0.1:1502", "preset": "abb-b23"}, "modbus: .*ends in a unit id"),
        ({"opcua": "opc.tcp://me:secret@127.0.0.1"}, r"opcua: .*belong in \[opcua\]$"),
        ({"opcua": "opc.tcp://127.0.0.1", "value": "Oven.Power", "unit": "kW"}, "value: .*node id"),
        ({"preset": "abb-b23"}, "modbus: the preset abb-b23 needs this key"),
        (AT, "value: this key is required"),
        (AT | {"preset": "janitza"}, "did you mean 'janitza-umg96'"),
        (AT | {"preset": "tasmota"}, "preset for MQTT"),
        (AT | {"preset": "abb-b23", "unit": "kWh"}, 'unit: .*`value = "energy"`'),
        (AT | {"preset": "abb-b23", "value": "holding 9 int16"}, "unit: needed"),
        (AT | {"preset": "abb-b23", "time": "ts"}, "time: is for MQTT"),
        (AT | {"value": 3059, "unit": "W"}, "value: expected a table and an address"),
        (AT | {"value": "holding 3059", "unit": "W"}, "needs a type"),
        (AT | {"value": "holding 3059 float", "unit": "W"}, "did you mean 'float"),
        (AT | {"value": "holding 400001 int16", "unit": "W"}, "400001 is holding 0"),
        (AT | {"value": "holding 1 int16", "unit": "%"}, "unit: .*nothing else is in %"),
        ({"topic": "a", "unit": "W", "permit": "coil 0"}, "permit: needs `modbus`"),
        (AT | {"permit": "discrete 0"}, "permit: .*cannot be written"),
        (AT | {"permit": "holding 0 bit1"}, "permit: .*cannot be written"),
        (AT | {"permit": "coil 0", "machine": "@site"}, "only a machine has permits"),
        (
            AT | {"permit": "holding 1 int16", "heartbeat": "holding 0 int32"},
            "holding 1 is written",
        ),
        (AT | {"heartbeat": "coil 0"}, "heartbeat: has no meaning without"),
        (AT | {"switch": SWITCH}, "heartbeat: is needed"),
        (AT | {"switch": SWITCH | {"state": ""}, "heartbeat": "coil 0"}, "switch.state: is needed"),
        (AT | {"switch": SWITCH | {"off": "OFF"}, "heartbeat": "coil 0"}, "two numbers"),
        (AT | {"switch": SWITCH | {"off": 2, "on": 1}, "heartbeat": "coil 0"}, "coil"),
        (AT | {"preset": "sunspec", "setpoint": True}, "setpoint: needs `machine"),
    ],
)
def test_a_mistake_is_named(keys, said):
    with pytest.raises(InputError, match=rf"meters\[1\].*{said}"):
        configured(keys, **LEVERS).devices.validate()


@pytest.mark.parametrize(
    ("tables", "extra"),
    [
        ({"signals": [AT | {"value": "coil 0", "limit_kw": 1}]}, "modbus"),
        ({"signals": [{"opcua": "opc.tcp://127.0.0.1", "value": "i=1", "limit_kw": 1}]}, "opcua"),
        ({"openadr": {"url": "http://127.0.0.1:1/"}}, "openadr"),
    ],
)
def test_a_missing_library_is_named_with_its_command(monkeypatch, tables, extra):
    monkeypatch.setattr(device, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=rf"pip install 'shopwatt\[{extra}\]'"):
        configured(**tables).devices.validate()
    assert (
        extra
        in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    )


def test_a_simulation_touches_no_real_device():
    meter = AT | {"preset": "abb-b23", "permit": "coil 0"}
    real = configured(
        meter,
        signals=[AT | {"value": "coil 0", "limit_kw": 1}],
        openadr={"url": "http://127.0.0.1:1/"},
    )
    alone, served = (_without_real_devices(real, modbus).devices for modbus in (False, True))
    assert alone.devices() == {} and alone.openadr.url is None
    assert [entry.written_points for entry in served.entries] == [{}] and not served.signals
    with pytest.raises(InputError, match="no address of a simulation"):
        SimulatedMeters(configured(meter | {"modbus": "tcp://meter.invalid/1"}).devices.entries)


def test_the_manual_s_tables_are_valid():
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/devices.md").read_text(), re.S)
    assert len(blocks) > 4
    for tables in map(tomllib.loads, blocks):
        machines = [{"id": name} for name in ("press", "oven")]
        configuration = configured(*tables.pop("meters", []), **tables, **LEVERS, machines=machines)
        Decoder(configuration.scenario, configuration.meters)
