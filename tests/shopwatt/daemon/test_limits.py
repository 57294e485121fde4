"""What clients and a stalled controller may and may not do to a running daemon."""

import socket
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

from connectors.mqtt import broker
from connectors.mqtt.settings import MqttSettings
from shopwatt.daemon import Daemon, daemon
from tests.support.commands import SHOPWATT
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.mqtt import Ear
from tests.support.servers import free_port, wait_until

PLANT = {"machines": [{"id": "a"}], "control": {"every_seconds": 0.1, "solve_seconds": 0.05}}


def test_more_clients_than_descriptors_stop_neither_storing_nor_the_health_check(tmp_path):
    port, limited = free_port(), ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh", *SHOPWATT]
    with (
        Site(tmp_path, f"mqtt://127.0.0.1:{port}", **PLANT, mqtt={"embedded_port": port}) as site,
        ExitStack() as crowd,
    ):
        process, line = site.run(program=limited), site.line()
        web_port = urlsplit(f"//{site.document['web']['listen']}").port
        for number in range(270):
            for address in (("127.0.0.1", web_port), ("127.0.0.1", port)):
                crowd.enter_context(socket.create_connection(address))
            time.sleep(0 if number % 8 else 0.01)  # A full backlog would cost a second.
        line.send("machines/a/power", {"ts": time.time(), "kw": 1})
        wait_until(lambda: site.metric("stored_total") == 1)
        assert site.health() == 200
        assert "failed" not in process.log and "Too many open" not in process.log


def test_the_embedded_broker_hangs_up_on_a_client_that_never_speaks(monkeypatch):
    with broker.EmbeddedBroker() as embedded, Ear(MqttSettings(url=embedded.url)):
        monkeypatch.setattr(broker, "CONNECT_SECONDS", 0.05)
        with socket.create_connection(("127.0.0.1", embedded.port), 30) as silent:
            assert silent.recv(1) == b""


def test_the_health_check_fails_while_control_is_overdue(tmp_path, mosquitto, monkeypatch):
    with Site(tmp_path, mosquitto.url, **PLANT) as site, Daemon(site.configuration) as running:
        assert running.wait_ready(COMPILING_SECONDS)
        monkeypatch.setattr(daemon, "OVERDUE_SECONDS", 0.1)
        with running._components.loop.locked():
            wait_until(lambda: site.health() == 503)
            assert "Control is overdue" in site.get("/healthz").json()["problems"][0]
        wait_until(lambda: site.health() == 200)
