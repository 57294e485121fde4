"""The daemon on brokers with other habits than Mosquitto's."""

import time

import pytest

from connectors.mqtt.settings import MqttSettings
from connectors.storage.state.spool import Spool
from shopwatt.daemon import Daemon
from shopwatt.daemon.ingest import intake
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.mqtt import Ear
from tests.support.scenarios import job
from tests.support.servers import wait_until
from twin.control.inputs import SetMode

PLANT = {
    "machines": [{"id": "a"}],
    "jobs": [job("A", ("a", 600, 30), release=20)],
    "control": {"solve_seconds": 0.05},
}


@pytest.mark.parametrize("broker", ["ejabberd", "nats"])
def test_it_plans_stores_and_resumes_its_session(broker, request, tmp_path):
    with Site(tmp_path, request.getfixturevalue(broker).url, **PLANT) as site:
        line = site.line()
        with Daemon(site.configuration) as daemon:
            assert daemon.wait_ready(COMPILING_SECONDS), daemon.health()
            assert line.expect("plan")["operations"] and site.metric("lease_held")
            daemon.act(SetMode(mode="advise"), "someone")
        for number in range(300):
            line.send("machines/a/power", {"ts": time.time() - number, "kw": 1})
        line.send("jobs", {"add": [job("B", ("a", 5, 1), release=2000)]})
        assert line.flush(30)
        with Daemon(site.configuration):
            line.expect("plan", lambda plan: len(plan["operations"]) == 2)
            wait_until(lambda: site.metric("stored_total") == 301)
        assert not line.all("alerts", kind="session_lost")


@pytest.mark.parametrize("window", [1, 32])
def test_a_broker_that_pauses_for_acknowledgements_gets_them_at_once(
    window, tmp_path, mosquitto, monkeypatch
):
    """Were each window gathered for the whole time, the wait for them would time out."""
    monkeypatch.setattr(intake, "GATHER_SECONDS", 1)
    monkeypatch.setattr(intake, "MEASURE_EVERY_SECONDS", 3600)
    writes, append = [], Spool.append
    monkeypatch.setattr(Spool, "append", lambda *given: writes.append(1) or append(*given))
    mqtt, count = {"url": mosquitto.url, "in_flight": window}, 100 * window
    with Site(tmp_path, mosquitto.url, **PLANT, mqtt=mqtt) as site, Daemon(site.configuration):
        line = site.line()
        wait_until(lambda: site.metric("broker_up"))
        for number in range(count):
            line.send("machines/a/power", {"ts": time.time() - number, "kw": 1})
        wait_until(lambda: site.metric("readings_total") == count)
    assert len(writes) <= 220


def test_a_session_that_was_lost_while_the_daemon_was_down_is_an_alert(tmp_path, mosquitto):
    mqtt = {"url": mosquitto.url, "client_id": tmp_path.name}
    with Site(tmp_path, mosquitto.url, **PLANT, mqtt=mqtt) as site:
        line = site.line()
        with Daemon(site.configuration):
            wait_until(lambda: site.metric("broker_up"))
        with Ear(MqttSettings(url=mosquitto.url), client_id=tmp_path.name):
            pass  # A clean start under its name ends the session.
        with Daemon(site.configuration):
            assert "curtailments" in line.expect("alerts", kind="session_lost")["message"]
