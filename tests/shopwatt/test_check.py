import json
import time
from types import SimpleNamespace

import pytest

from connectors.meters.decoder import Decoder
from connectors.mqtt import round_trip
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Publication
from shopwatt.commands import check as checking
from shopwatt.settings import load_configuration
from tests.support.commands import shopwatt_here
from tests.support.mqtt import Ear, send
from tests.support.servers import Mosquitto, free_port, wait_until

MACHINES = '[[machines]]\nid = "press"\n[[machines]]\nid = "saw"\n'


def check(folder, text, *options):
    (folder / "plant.toml").write_text(f'name = "checked"\n{MACHINES}{text}')
    return shopwatt_here("check", folder / "plant.toml", *options)


def test_a_sound_plant_passes_and_nothing_is_written(tmp_path, mosquitto, influxdb):
    reading = json.dumps({"ts": time.time(), "kw": 3}).encode()
    send(
        MqttSettings(url=mosquitto.url),
        Publication("shopwatt/checked/machines/press/power", reading, retain=True),
        Publication("shopwatt/checked/machines/mill/power", reading, retain=True),
    )
    services = f'[mqtt]\nurl = "{mosquitto.url}"\n[storage]\ninflux_url = "{influxdb.url}"'
    result = check(tmp_path, services, "--seconds", 1)
    assert result.returncode == 0, result.stdout + result.stderr
    for words in ("2 machines", "MQTT 5", "InfluxDB 1", "from press", "from saw", "machine 'mill'"):
        assert words in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["plant.toml"]


def test_a_meter_whose_clock_is_an_hour_behind_is_told(tmp_path, mosquitto, monkeypatch):
    def publish_meanwhile(_):
        reading = json.dumps({"ts": time.time() - 3600, "kw": 3}).encode()
        send(MqttSettings(url=mosquitto.url), Publication("slow", reading))
        sleep(0.3)

    sleep = time.sleep
    monkeypatch.setattr(checking, "time", SimpleNamespace(time=time.time, sleep=publish_meanwhile))
    meter = '[[meters]]\nmachine = "saw"\ntopic = "slow"\nvalue = "kw"\ntime = "ts"\nunit = "kW"'
    result = check(tmp_path, f'{meter}\n[mqtt]\nurl = "{mosquitto.url}"', "--seconds", 1)
    assert "saw arrive 60 minutes old: check its clock" in result.stdout


def test_a_lost_state_fails_and_is_left_as_it_is(tmp_path, mosquitto):
    state = tmp_path / "state/checked/state.db"
    state.parent.mkdir(parents=True)
    state.touch()
    result = check(tmp_path, f'[mqtt]\nurl = "{mosquitto.url}"')
    assert (result.returncode, state.read_bytes()) == (1, b"")
    assert "restore a backup" in result.stdout


def test_every_failure_is_told_with_its_fix_and_without_secrets(tmp_path):
    nowhere = f"me:s3cr3t@127.0.0.1:{free_port()}"
    services = (
        f'[mqtt]\nurl = "mqtt://{nowhere}"\n'
        f'[storage]\ninflux_url = "http://{nowhere}"\ndirectory = "plant.toml"'
    )
    result = check(tmp_path, services, "--json")
    report = json.loads(result.stdout)
    failed = {
        one["subject"]: one["message"] for one in report["checks"] if one["verdict"] == "failed"
    }
    assert (result.returncode, report["ok"]) == (1, False)
    assert set(failed) == {"broker", "state", "database"}
    assert "start the broker" in failed["broker"]
    assert "s3cr3t" not in result.stdout + result.stderr


def test_a_bad_meter_is_bad_input(tmp_path):
    result = check(tmp_path, '[[meters]]\nmachine = "pres"\ntopic = "a"\nunit = "W"')
    assert result.returncode == 2
    assert "plant.toml: meters[1].machine: unknown machine 'pres'; did you mean" in result.stderr


def test_a_round_trip_sends_nothing_that_a_daemon_or_a_machine_acts_on(tmp_path, mosquitto):
    with Ear(MqttSettings(url=mosquitto.url), "shopwatt/checked/#") as ear:
        result = check(tmp_path, f'[mqtt]\nurl = "{mosquitto.url}"', "--round-trip")
        assert "came back on each of the plant's 10 topics" in result.stdout
        sent = wait_until(lambda: [one for one in ear.heard if not one.retained][11:] and ear.heard)
    sent = [one for one in sent if not one.retained]
    assert not {"command", "permit", "schedule"} & {one.topic.split("/")[-1] for one in sent}
    decoder = Decoder(load_configuration(tmp_path / "plant.toml").scenario)
    assert not any(decoder.decode(one.topic, one.payload, False, time.time()) for one in sent)
    assert not decoder.rejections.counts


@pytest.mark.parametrize(
    ("rule", "status", "words"),
    [
        ("write shopwatt/+/supply", 1, "nothing came back on 1 of the plant's 10 topics, such as"),
        ("read shopwatt/+/supply", 0, "may not publish on 1 of"),
    ],
)
def test_a_round_trip_finds_a_topic_that_the_rules_close(
    rule, status, words, tmp_path, monkeypatch
):
    monkeypatch.setattr(round_trip, "PATIENCE_SECONDS", 1)
    leaves = ("machines/#", "site/#", "jobs", "prices", "lease", "choices")
    rules = [rule, *(f"readwrite shopwatt/+/{leaf}" for leaf in leaves)]
    (tmp_path / "acl").write_text("".join(f"topic {one}\n" for one in rules))
    with Mosquitto(tmp_path / "broker", f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker:
        result = check(tmp_path, f'[mqtt]\nurl = "{broker.url}"', "--round-trip")
    assert result.returncode == status
    assert words in result.stdout and "checked/supply" in result.stdout


def test_a_retired_setting_is_accepted_with_a_note(tmp_path, mosquitto):
    result = check(tmp_path, f'[control]\nfar_risk_level = 0.9\n[mqtt]\nurl = "{mosquitto.url}"')
    assert result.returncode == 0
    assert "control.far_risk_level no longer has any effect" in result.stdout
    stepped = shopwatt_here("step", tmp_path / "plant.toml")
    assert (stepped.returncode, stepped.stdout) == (0, "")
    assert "control.far_risk_level no longer has any effect" in stepped.stderr
