"""The Compose stack's broker and daemon, each started as compose.yaml says and under its limits."""

import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import trustme

from connectors.meters.presets import PRESETS
from connectors.meters.settings import MeterSettings
from connectors.mqtt.link import Link
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Publication
from tests.support.commands import ROOT
from tests.support.compose import DOCKERFILE, Service, instruction
from tests.support.daemons import COMPILING_SECONDS, count_points
from tests.support.mqtt import Ear, send
from tests.support.servers import free_port, program, wait_until
from twin.jit import cache_root

USERS = ("shopwatt", "plant", "planner", "press")
MACHINE = "shopwatt/hall/machines"
WRITERS = {
    f"{MACHINE}/press/command": {"shopwatt"},
    f"{MACHINE}/press/schedule": {"shopwatt"},
    f"{MACHINE}/press/permit": {"shopwatt"},
    **{f"shopwatt/hall/{leaf}": {"shopwatt"} for leaf in ("plan", "status", "lease", "digest")},
    "cmnd/press/POWER": {"shopwatt"},
    "shellies/press/relay/0/command": {"shopwatt"},
    "press/rpc": {"shopwatt"},
    "zigbee2mqtt/press/set": {"shopwatt"},
    **{f"zigbee2mqtt/{name}": {"shopwatt"} for name in ("a/b/set", "a/set/state", "a/b/c/set")},
    "zigbee2mqtt/bridge/request/permit_join": {"shopwatt"},
    "zigbee2mqtt/bridge/state": {"shopwatt", "plant"},
    "hall/press/rpc": {"shopwatt"},
    f"{MACHINE}/hall/saw/power": {"shopwatt", "plant"},
    "spBv1.0/hall/NCMD/gw": {"shopwatt"},
    "shopwatt/hall/supply": {"shopwatt", "planner"},
    "shopwatt/hall/jobs": {"shopwatt", "planner"},
    "shopwatt/hall/prices": {"shopwatt", "planner"},
    "shopwatt/hall/resources/crew/capacity": {"shopwatt", "planner"},
    "shopwatt/hall/feeders/hot-shop/power": {"shopwatt", "plant"},
    f"{MACHINE}/press/power": {"shopwatt", "plant", "press"},
    f"{MACHINE}/saw/event": {"shopwatt", "plant"},
    "tele/press/SENSOR": {"plant"},
    "spBv1.0/hall/DDATA/gw/press": {"plant"},
}


class Deployed(Service):
    """The files as shipped, but for their ports, with TLS and a user for one machine."""

    def __init__(self, folder):
        super().__init__("mosquitto", folder)
        self.tls_port, config, authority = free_port(), self.path("/mosquitto/config"), trustme.CA()
        for name in ("mosquitto.conf", "conf.d/tls.conf.example"):
            text = (config / name).read_text()
            for port, ours in ((1883, self.port), (8883, self.tls_port)):
                text = text.replace(f"listener {port}\n", f"listener {ours} 127.0.0.1\n")
            (config / name.removesuffix(".example")).write_text(text)
        certificate = authority.issue_cert("127.0.0.1")
        certificate.cert_chain_pems[0].write_to_path(config / "conf.d/broker.pem")
        certificate.private_key_pem.write_to_path(config / "conf.d/broker-key.pem")
        authority.cert_pem.write_to_path(folder / "ca.pem")
        add_user = [
            program("mosquitto_passwd"),
            "-c",
            "-b",
            self.path("/mosquitto/data") / "passwords",
        ]
        subprocess.run([*add_user, "press", "press-pw"], check=True)
        self.command = self.confined(*self.keys["command"])

    def user(self, name):
        url = f"mqtt://127.0.0.1:{self.port}"
        return MqttSettings(url=url, username=name, password=f"{name}-pw")


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Deployed(tmp_path_factory.mktemp("deployed")) as server:
        yield server


def test_nobody_gets_in_without_a_password(broker):
    with Link(MqttSettings(url=f"mqtt://127.0.0.1:{broker.port}"), "stranger") as link:
        assert not link.wait_first_try()
        assert "refused" in link.problem


def test_who_may_publish_where(broker):
    with Ear(broker.user("shopwatt"), "#") as daemon:
        for user in USERS:
            send(broker.user(user), *(Publication(topic, user.encode()) for topic in WRITERS))
        daemon.wait(sum(map(len, WRITERS.values())))
        daemon.publish(Publication("shopwatt/hall/end", b""))
        daemon.wait(sum(map(len, WRITERS.values())) + 1)
    passed = {(heard.topic, heard.payload.decode()) for heard in daemon.heard[:-1]}
    assert passed == {(topic, user) for topic, users in WRITERS.items() for user in users}


@pytest.mark.parametrize("leaf", ["command", "permit"])
def test_a_machine_hears_only_its_own_commands(broker, leaf):
    commands = [Publication(f"{MACHINE}/{name}/{leaf}", name.encode()) for name in ("saw", "press")]
    with Ear(broker.user("press"), "#") as press, Ear(broker.user("plant"), "#") as gateway:
        send(broker.user("shopwatt"), *commands)
        assert (press.wait(1), gateway.wait(2)) == ([b"press"], [b"saw", b"press"])


@pytest.mark.parametrize("device", ["press", "hall/press", "works/hall/press"])
def test_every_presets_topics_pass(broker, device):
    heard, commands = {"spBv1.0/hall/DBIRTH/gw/press", "umh/v1/works/press/_historian"}, set()
    for name in PRESETS.keys() - {"sparkplug", "umh"}:
        prefix = device.replace("hall/", "esphome/", 1) if name == "esphome" else device
        keys = {"machine": "m", "preset": name, "device": prefix, "unit": "W", "value": "v"}
        entry = MeterSettings(**keys, switch=PRESETS[name].switch is not None)
        heard |= {*entry.topic, entry.status_topic, entry.switch and entry.switch.state_topic}
        commands |= {entry.switch.topic} if entry.switch else set()
    heard = {topic.replace("#", "host/meter") for topic in heard if topic}
    for sender, reader, topics in (("plant", "shopwatt", heard), ("shopwatt", "plant", commands)):
        with Ear(broker.user(reader), *topics) as ear, Ear(broker.user(sender)) as link:
            for topic in topics:
                link.publish(Publication(topic, b"1"))
            assert link.flush(30) and link.refused == 0
            ear.wait(len(topics))
        assert {one.topic for one in ear.heard} == topics


def test_the_tls_example_works(broker):
    secure = broker.user("plant").at(f"mqtts://127.0.0.1:{broker.tls_port}")
    with Link(secure.model_copy(update={"ca_file": broker.folder / "ca.pem"}), "meter") as link:
        assert link.wait_first_try()


def test_a_long_queue_outlives_a_restart_of_the_broker(broker):
    topic, session = f"{MACHINE}/saw/power", {"client_id": "away", "persistent": True}
    readings = [Publication(topic, str(number).encode()) for number in range(3000)]
    with Ear(broker.user("shopwatt"), topic, **session):
        pass
    send(broker.user("plant"), *readings)
    broker.stop()
    broker.start()
    with Ear(broker.user("shopwatt"), topic, **session) as daemon:
        assert daemon.wait(3000) == [reading.payload for reading in readings]


def test_the_daemon_runs_read_only_stores_and_passes_its_own_checks(broker, influxdb, tmp_path):
    daemon = Service("shopwatt", tmp_path)
    (daemon.path("/etc/shopwatt") / "scenario.toml").write_text('[[machines]]\nid = "press"')
    of_the_image = dict(re.findall(r"(\w+)=(\S+)", re.search("^ENV .*", DOCKERFILE, re.M)[0]))
    daemon.environment |= of_the_image | {
        "PATH": str(Path(sys.executable).parent),
        "PYTHONPATH": str(ROOT),
        "SHOPWATT_MQTT__URL": f"mqtt://127.0.0.1:{broker.port}",
        "SHOPWATT_STORAGE__INFLUX_URL": influxdb.url,
        "SHOPWATT_STORAGE__INFLUX_BUCKET": tmp_path.name,
        "SHOPWATT_WEB__LISTEN": f"127.0.0.1:{daemon.port}",
    }
    kernels = f"{of_the_image['XDG_CACHE_HOME']}/shopwatt/kernels"
    daemon.mounts += ["--bind", str(cache_root()), kernels]  # Saves the minutes of compiling.
    daemon.command = daemon.confined(*instruction("ENTRYPOINT"), *instruction("CMD"))
    health_check = [word.replace("8080", str(daemon.port)) for word in instruction("HEALTHCHECK")]
    with daemon, httpx.Client(trust_env=False, timeout=60) as client:
        health = f"http://127.0.0.1:{daemon.port}/healthz"
        wait_until(lambda: client.get(health).is_success, COMPILING_SECONDS)
        subprocess.run(daemon.confined(*health_check), check=True)
        reading = Publication("shopwatt/plant/machines/press/power", b'{"kw": 3}')
        send(broker.user("press"), reading)
        wait_until(lambda: count_points(influxdb.url, tmp_path.name))
        daemon.stop()
    assert daemon.process.returncode == 0
    assert not re.search("WARNING|ERROR|Traceback", daemon.log.read_text())
