import json
import signal
import subprocess
import urllib.request

from connectors.mqtt.plant import PlantCodec
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Publication, Topics
from shopwatt.simulation.on_broker import PacedClock, PlantOnBroker
from tests.support.commands import SHOPWATT, environment, shopwatt
from tests.support.mqtt import Ear, send
from tests.support.plants import START_TS, at, command, events_of, exact_plant
from tests.support.scenarios import job
from tests.support.servers import free_port, wait_until
from twin.control.inputs import JobChange
from twin.model.scenario import Job


def test_a_plant_obeys_commands_and_takes_orders_from_the_broker(mosquitto):
    mqtt, topics, clock = MqttSettings(url=mosquitto.url), Topics("hall"), PacedClock(START_TS)
    machines = [{"id": "saw/1", "idle_kw": 2, "turn_off": {"kwh": 0.1}}, {"id": "oven"}]
    line = PlantOnBroker(exact_plant({"name": "hall", "machines": machines}), mqtt, clock)
    orders = [JobChange(add=[Job(**job(name, (name, 5, 9)))]) for name in ("nowhere", "oven")]
    order_off = command("saw/1", ready=20).model_dump_json().encode()
    told = []
    with line.link, Ear(mqtt, topics.every("ack")) as ear:
        assert line.link.wait_ready(30)
        send(
            mqtt,
            Publication(topics.machine("oven", "command"), b"not json"),
            *PlantCodec("hall").encode(orders),
            Publication(topics.machine("saw/1", "command"), order_off),
        )
        line.entered.put(JobChange(add=[Job(**job("from the page", ("oven", 5, 9), release=10))]))
        wait_until(lambda: told.extend(line.tick(at(30)).told) or told)
        clock.speed = 1e4
        wait_until(lambda: told.extend(line.tick(at(30)).told) or line.plant.now_ts == at(30))
        wait_until(lambda: ear.heard)
        assert json.loads(ear.heard[0][1]) == {"id": "c1", "accepted": True}
    assert [event[1:3] for event in events_of(told)] == [
        ("saw/1", "off"),
        *[("oven", "started"), ("oven", "finished")] * 2,
        ("saw/1", "on"),
    ]


def test_simulate_follows_the_daemons_schedule(mosquitto, tmp_path):
    document = {
        "name": "simulated",
        "supply": {"limit_kw": 35},
        "machines": [{"id": name} for name in "ab"],
        "jobs": [job(name, (name, 10, 20), release=3) for name in "ab"],
        "mqtt": {"url": mosquitto.url},
        "web": {"listen": "127.0.0.1:0"},
        "control": {"solve_evaluations": 300},
        "simulation": {"profile_error": 0, "duration_noise": 0, "overrun_chance": 0},
    }
    (tmp_path / "plant.json").write_text(json.dumps(document))
    with Ear(MqttSettings(url=mosquitto.url), Topics("simulated").every("event")) as ear:
        options = "--daemon", "--speed", 400, "--minutes", 25
        done = shopwatt("simulate", "plant.json", *options, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        wait_until(lambda: len(ear.heard) >= 2)
    first, second = (json.loads(heard[1]) for heard in ear.heard[:2])
    assert first["type"] == "started"
    assert second["ts"] - first["ts"] > 300


def test_the_demo_tells_its_story_serves_its_page_and_leaves_nothing(tmp_path):
    address, story = f"127.0.0.1:{free_port()}", tmp_path / "story.txt"
    (tmp_path / "temporary").mkdir()
    variables = environment(TMPDIR=str(tmp_path / "temporary"))
    with (
        story.open("w") as file,
        subprocess.Popen(
            [*SHOPWATT, "demo", "--listen", address], stdout=file, env=variables
        ) as demo,
    ):
        try:
            beats = (
                address,
                "Learnt",
                "Curtailment",
                "Alert",
                "New plan",
                "Switched",
                "Limit kept",
            )
            wait_until(lambda: all(b in story.read_text() for b in beats) or demo.poll(), 240)
            with urllib.request.urlopen(f"http://{address}/healthz") as answer:
                assert answer.status == 200
            demo.send_signal(signal.SIGINT)
            assert demo.wait(60) == 0
        finally:
            demo.kill()
    assert list((tmp_path / "temporary").glob("shopwatt-demo-*")) == []
