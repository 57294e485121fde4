import json
import signal
import subprocess
import tomllib

import pytest

from connectors.meters.survey import Survey
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Publication
from tests.support.commands import SHOPWATT, environment, shopwatt_here
from tests.support.decoding import NOW, Plant
from tests.support.mqtt import Ear, send
from tests.support.servers import Mosquitto, free_port
from tests.support.sparkplug import message, metric
from twin.telemetry import Reading

FIVE_KW = {
    "shellies/shellyem-1/emeter/1/power": "5000",
    "pro/events/rpc": {"params": {"ts": NOW, "em:0": {"total_act_power": 5000}}},
    "gen3/events/rpc": {"params": {"ts": NOW, "em1:1": {"act_power": 5000}}},
    "tele/saw/SENSOR": {"ENERGY": {"Power": [2000, 3000], "ApparentPower": 6000}},
    "zigbee2mqtt/hall/fan": {"power": 5000, "energy": 1},
    "oven/sensor/power_w/state": "5000",
    "telegraf/host/meter": "meter,machine=m1 kw=5,volts=400",
    "telegraf/json": {"name": "meter", "tags": {"id": "m1"}, "fields": {"kw": 5}},
    "iotgateway": {"values": [{"id": "Hall.Press.kW", "v": 5}, {"id": "Hall.Press.Temp", "v": 1}]},
    "umh/v1/acme/press/_historian": {"timestamp_ms": NOW * 1000, "power_kw": 5},
    "umh.v1.acme.press._raw.power_kw": {"timestamp_ms": NOW * 1000, "value": 5},
    "own/json": {"time": NOW, "data": {"activePowerKW": 5, "powerFactor": 0.9, "kWh": 70}},
    "pro/status/em:0": {"a_act_power": 1000, "total_act_power": 5000},
    "own/bare/kW": "5",
    "shellies/shelly1pm-1/relay/0/power": "5000",
    "plus/events/rpc": {"params": {"ts": NOW, "switch:1": {"apower": 5000}, "switch:0": {"id": 0}}},
    "mini/events/rpc": {"params": {"ts": NOW, "pm1:0": {"apower": 5000}}},
    "plus/status/switch:0": {"id": 0, "apower": 5000, "aenergy": {"total": 6.5}},
}


def encoded(payload):
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


@pytest.mark.parametrize("topic", FIVE_KW)
def test_the_suggestion_reads_what_was_heard(topic):
    survey = Survey()
    survey.hear(topic, encoded(FIVE_KW[topic]), False)
    (entry,) = survey.entries()
    assert Plant(entry).send(topic, FIVE_KW[topic])[-1] == Reading("press", NOW, 5)


def test_a_unit_is_never_guessed_and_other_sensors_are_left_alone():
    survey = Survey()
    for topic in ("hall/power", "hall/meter7", "hall/meter7/voltage", "shopwatt/hall/site/power"):
        survey.hear(topic, b"21", False)
    assert survey.entries() == [
        {"topic": f"hall/{leaf}", "unit": None} for leaf in ("meter7", "power")
    ]


def test_what_it_prints_can_be_pasted_and_holds_no_escape_codes(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        heard = {**FIVE_KW, "odd": {"[red]\x1b[2J\x9b power": 1}, "raw": "\x1b]0;title\x07"}
        send(
            MqttSettings(url=broker.url),
            *(Publication(t, encoded(p), True) for t, p in heard.items()),
        )
        (tmp_path / "plant.toml").write_text(
            f'[mqtt]\nurl = "{broker.url}"\n[[machines]]\nid = "saw"'
        )
        result = shopwatt_here("listen", tmp_path / "plant.toml", "--seconds", 1)
    assert result.returncode == 0, result.stderr
    assert all(line.isprintable() for line in result.stdout.split("\n"))
    meters = tomllib.loads(result.stdout[result.stdout.index("# For the scenario") :])["meters"]
    assert len(meters) == len(FIVE_KW) + 1
    assert {"machine": "saw", "preset": "tasmota", "device": "saw"} in meters
    assert {"machine": "?", "topic": "odd", "value": "[red]\x1b[2J\x9b power"} in meters


def test_it_asks_sparkplug_nodes_for_their_names_and_reports_on_ctrl_c(tmp_path):
    data = Publication(*message("DData", 9, metric(None, 1, alias=1)), retain=True)
    birth = Publication(*message("DBirth", 1, metric("Power/kW", 1, alias=1)))
    with Mosquitto(tmp_path) as broker, Ear(MqttSettings(url=broker.url), "+/+/NCMD/+") as node:
        send(MqttSettings(url=broker.url), data)
        arguments = ["listen", broker.url, "--rebirth", "--json", "--seconds", "100"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen([*SHOPWATT, *arguments], env=environment(), **pipes) as process:
            assert b"Listening" in process.stderr.readline()
            node.wait(1)
            # A second node's request shows that the birth before it has been heard.
            node.publish(birth)
            node.publish(data._replace(topic="spBv1.0/plant/NDATA/second"))
            node.wait(2)
            process.send_signal(signal.SIGINT)
            report = json.loads(process.communicate(timeout=60)[0])
    (meter,) = report["meters"]
    assert (meter["device"], meter["value"], meter["unit"]) == ("plant/gw/press", "Power/kW", "kW")


def test_a_broker_that_is_down_is_told_without_the_password():
    result = shopwatt_here("listen", f"mqtt://me:s3cr3t@127.0.0.1:{free_port()}")
    assert result.returncode == 1
    assert "nothing listens" in result.stderr
    assert "s3cr3t" not in result.stderr
