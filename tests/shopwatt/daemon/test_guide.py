"""The commands of the guide to a live line, on a broker of the test's and with shorter waits."""

import json
import re
import shutil
import time
import tomllib

from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Publication
from tests.support.commands import ROOT, SHOPWATT, environment, shopwatt_here
from tests.support.daemons import COMPILING_SECONDS, Process
from tests.support.mqtt import send
from tests.support.servers import Mosquitto, free_port

METERS = {
    "main/events/rpc": {"params": {"em:0": {"total_act_power": 48_000}}},
    "tele/saw-plug/SENSOR": {"ENERGY": {"Power": 410}},
    "plc/oven": {"power_kw": 6.1},
}


def test_the_guide_can_be_followed(tmp_path, monkeypatch):
    text = (ROOT / "docs/guides/meters-to-live-line.md").read_text()
    listen, check, run, backup = (
        line.split() for line in re.findall(r"```sh\nshopwatt (.*)", text)
    )
    shutil.copy(ROOT / "examples/live-line/hall.toml", tmp_path)
    monkeypatch.chdir(tmp_path)

    def meters_speak():
        readings = (Publication(topic, json.dumps(said).encode()) for topic, said in METERS.items())
        send(MqttSettings(url=broker.url), *readings)

    def output_of(words):
        with monkeypatch.context() as patch:
            sleep = time.sleep
            patch.setattr(time, "sleep", lambda s: (s > 9 and meters_speak(), sleep(min(s, 0.3))))
            result = shopwatt_here(*words)
        assert result.returncode == 0, result.stderr
        return result.stdout

    with Mosquitto(tmp_path / "broker") as broker:
        monkeypatch.setenv("SHOPWATT_MQTT__URL", broker.url)
        monkeypatch.setenv("SHOPWATT_WEB__LISTEN", f"127.0.0.1:{free_port()}")
        suggested = tomllib.loads("[[meters]]" + output_of(listen).partition("[[meters]]")[2])
        example = tomllib.loads((tmp_path / "hall.toml").read_text())
        assert sorted(one.get("device", "") for one in suggested["meters"]) == sorted(
            one.get("device", "") for one in example["meters"]
        )
        assert "readings from @site, oven, saw" in output_of(check)
        daemon = Process([*SHOPWATT, *run], environment())
        try:
            daemon.said("Plan 1", COMPILING_SECONDS)
            assert "Saved" in output_of(backup)
            assert daemon.stop() == 0
        finally:
            daemon.kill()
