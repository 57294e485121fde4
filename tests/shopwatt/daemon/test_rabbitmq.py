"""The daemon on RabbitMQ, which is slow to start. `make test-rabbitmq` runs these."""

import time

import pytest

from connectors.mqtt.topics import Publication
from shopwatt.daemon import Daemon
from tests.support.commands import shopwatt_here
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.decoding import NOW
from tests.support.mqtt import send
from tests.support.servers import RabbitMq, wait_until
from tests.support.sparkplug import message, metric

pytestmark = pytest.mark.rabbitmq
MACHINES = ["saw.1", "press", "c*"]
PLANT = {"machines": [{"id": name} for name in MACHINES], "control": {"solve_seconds": 0.05}}


@pytest.fixture(scope="module")
def rabbitmq(tmp_path_factory):
    with RabbitMq(tmp_path_factory.mktemp("rabbitmq")) as server:
        yield server


def test_names_with_dots_lose_nothing_even_while_the_daemon_is_away(rabbitmq, tmp_path):
    with Site(tmp_path, rabbitmq.url, name="hall.2", **PLANT) as site:
        line = site.line()
        with Daemon(site.configuration) as daemon:
            assert daemon.wait_ready(COMPILING_SECONDS), daemon.health()
            assert "only 24 h" in line.expect("alerts", kind="broker_limits")["message"]
            checked = shopwatt_here("check", site.path, "--round-trip")
            assert checked.returncode == 0, checked.stdout
            assert "each of the plant's 13 topics" in checked.stdout
            assert "only 24 h" in checked.stdout and "as shopwatt/hall/2/" in checked.stdout
            assert site.metric("lease_held") and not site.metric("rejected_total")
        for machine in MACHINES:
            line.send(f"machines/{machine}/power", {"ts": time.time(), "kw": 1})
        line.send("supply", {"to": time.time() + 600, "limit_kw": 39})
        assert line.flush(30)
        site.edit(mqtt={"url": rabbitmq.url, "session_seconds": 86_400})
        with Daemon(site.configuration) as daemon:
            wait_until(lambda: [one.kw for one in daemon.view().machines] == [1, 1, 1])
            wait_until(lambda: [one.limit_kw for one in daemon.view().curtailments] == [39])
            line.expect("alerts", kind="broker_limits", state="cleared")
            assert site.metric("readings_total") <= 3 and not site.metric("rejected_total")


def test_sparkplug_is_heard(rabbitmq, tmp_path):
    meter = {"machine": "press", "preset": "sparkplug", "device": "plant/gw/press"}
    meters, at = [meter | {"value": "p", "unit": "kW"}], time.time() - NOW
    with (
        Site(tmp_path, rabbitmq.url, **PLANT, meters=meters) as site,
        Daemon(site.configuration) as daemon,
    ):
        assert daemon.wait_ready(COMPILING_SECONDS)
        births = [("NBirth", 0, metric("bdSeq", 1, "INT64")), ("DBirth", 1, metric("p", 7, at=at))]
        send(site.configuration.mqtt, *(Publication(*message(*one, at=at)) for one in births))
        wait_until(lambda: daemon.view().machines[1].kw == 7)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_worker_says_that_it_needs_a_part_and_then_stores(protocol, rabbitmq, tmp_path):
    keys = {
        "storage": {"ingest_workers": True},
        "mqtt": {"url": rabbitmq.url, "protocol": protocol},
    }
    with (
        Site(tmp_path, rabbitmq.url, **PLANT, **keys) as site,
        Daemon(site.configuration) as daemon,
    ):
        assert "--part 1/2" in shopwatt_here("check", site.path, "--round-trip").stdout
        worker = site.start("--worker", "a", command="ingest")
        worker.said("--part 1/2")
        assert worker.wait(60) == 1
        site.start("--worker", "a", "--part", "1/1", command="ingest").said("Connected")
        line = site.line()
        for machine in MACHINES:
            line.send(f"machines/{machine}/power", {"ts": time.time(), "kw": 2})
        wait_until(lambda: [one.kw for one in daemon.view().machines] == [2, 2, 2])
