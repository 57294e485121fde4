"""Faults, each done to real processes."""

import itertools
import math
import os
import random
import resource
import signal
import socket
import sys
import tempfile
import time
from pathlib import Path

import pytest

from connectors.storage import open_store
from tests.support.daemons import Site, count_points
from tests.support.scenarios import job
from tests.support.servers import InfluxDB, Mosquitto, wait_until

FAULTY = [sys.executable, str(Path(__file__).with_name("faulty.py"))]
MACHINES = [{"id": name, "idle_kw": 1} for name in "ab"]
FAN = {"id": "fan", "idle_kw": 5, "turn_off": {"kwh": 0.1, "minutes": 2}}
JOBS = [job("A", ("a", 600, 30), release=20), job("B", ("b", 600, 30), release=20)]
QUICK = {"solve_seconds": 0.1, "every_seconds": 0.3}
COMMANDING = QUICK | {"mode": "command", "rest_seconds": {"fan": 0}}
SMALL_PLANT = {"machines": MACHINES, "jobs": JOBS, "control": QUICK}


def curtail(line, limit_kw=45):
    line.send("supply", {"from": time.time(), "to": time.time() + 86_400, "limit_kw": limit_kw})


def staggered(plan):
    return len({operation["start"] for operation in plan["operations"]}) > 1


class Feed:
    """Readings and events that are all different, in messages of their own."""

    def __init__(self, line):
        self.line, self.readings, self.events = line, 0, 0
        self._stamps = itertools.count(int(time.time()) - 80_000)

    def send(self, count):
        for _ in range(count):
            self.line.send("machines/a/power", {"ts": next(self._stamps), "kw": 1})
        self.line.send("machines/a/event", {"ts": next(self._stamps), "type": "on"})
        self.readings, self.events = self.readings + count, self.events + 1
        assert self.line.flush(60)


def test_nothing_is_lost_or_doubled_through_kills_and_outages(tmp_path):
    broker, influxdb = Mosquitto(tmp_path / "broker"), InfluxDB(tmp_path / "influxdb")
    storage, draw = {"influx_url": influxdb.url}, random.Random(0)
    with Site(tmp_path / "site", broker.url, storage=storage, **SMALL_PLANT) as site:
        daemon = site.start()
        wait_until(lambda: site.health() == 503, 120, "the page, with both services down")
        with broker:
            line = site.line()
            feed = Feed(line)
            site.wait_ready(daemon)
            feed.send(500)
            curtail(line)
            revision = line.expect("plan", staggered)["revision"]
            wait_until(lambda: site.metric("readings_total") == 500)
            assert site.metric("spool_bytes") > 0

            feed.send(2000)
            daemon.kill()
            with influxdb:
                feed.send(500)
                daemon = site.start()
                daemon.said("Connected", 120)
                feed.send(draw.randint(1000, 2000))
                daemon.kill()
                daemon = site.run()

                feed.send(500)
                influxdb.stop(kill=True)
                feed.send(500)
                broker.stop()
                wait_until(lambda: site.health() == 503)
                broker.start()
                feed.send(500)
                influxdb.start()

                def counts():
                    events = count_points(influxdb.url, "shopwatt", "event", "count")
                    return count_points(influxdb.url, "shopwatt"), events

                wait_until(lambda: counts() == (feed.readings, feed.events), 60, "everything")
                site.wait_ready(daemon)
                wait_until(lambda: site.metric("spool_bytes") == 0)
                assert counts() == (feed.readings, feed.events)

                broker.stop(kill=True)
                (broker.folder / "mosquitto.db").unlink()
                broker.start()
                newcomer = site.line()
                assert newcomer.expect("plan", staggered)["revision"] >= revision
                newcomer.expect("status", online=True)
                assert daemon.stop() == 0 and "Traceback" not in daemon.log


@pytest.fixture(scope="module")
def faulty(tmp_path_factory, mosquitto):
    """One daemon under systemd's protocol, which has to survive each of these tests in turn."""
    folder = tmp_path_factory.mktemp("faulty")
    with (
        Site(folder, mosquitto.url, **SMALL_PLANT) as site,
        tempfile.TemporaryDirectory() as short,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{short}/notify")
        systemd.settimeout(60)
        site.systemd, site.faults, site.wire = systemd, folder, site.line()
        site.daemon = site.run(
            program=FAULTY,
            FAULTS=str(folder),
            NOTIFY_SOCKET=f"{short}/notify",
            WATCHDOG_USEC="300000",
        )
        yield site
        assert site.daemon.stop() == 0


def add_job(site, name):
    site.wire.send("jobs", {"add": [job(name, ("a", 5, 2), release=3000)]})


def has_job(name):
    return lambda plan: name in [operation["job"] for operation in plan["operations"]]


def test_systemd_hears_ready_and_then_the_watchdog(faulty):
    assert faulty.systemd.recv(4096) == b"READY=1"
    for wanted in (b"WATCHDOG=1", b"WATCHDOG=1", b"WATCHDOG=1"):
        wait_until(lambda wanted=wanted: faulty.systemd.recv(4096) == wanted)


@pytest.mark.parametrize(("fault", "cause"), [("raise", "made to fail"), ("hang", "not answered")])
def test_the_last_plan_stays_while_the_optimiser_fails(faulty, fault, cause):
    line = faulty.wire
    stored, last = faulty.metric("readings_total"), line.expect("plan")
    (faulty.faults / fault).touch()
    add_job(faulty, fault)
    line.send("machines/a/power", {"ts": time.time(), "kw": 1})
    faulty.daemon.said(cause)
    wait_until(lambda: faulty.metric("readings_total") == stored + 1)
    assert faulty.health() == 200
    kept = faulty.wire.all("plan")[-1]["operations"]
    assert [one["start"] for one in last["operations"]] == [
        one["start"] for one in kept if one["job"] != fault
    ]
    (faulty.faults / fault).unlink()
    solved = faulty.metric('solves_total{result="solved"}')
    add_job(faulty, f"after {fault}")
    line.expect("plan", has_job(f"after {fault}"))
    wait_until(lambda: faulty.metric('solves_total{result="solved"}') > solved)


def test_a_full_disk_stops_acknowledgements_but_not_control(faulty):
    line, pid, since_ts = faulty.wire, faulty.daemon.pid, time.time() - 5000
    stored = faulty.metric("readings_total")
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    for second in range(300):
        line.send("machines/b/power", {"ts": since_ts + second, "kw": 1})
    line.expect("alerts", kind="disk_full", state="raised")
    add_job(faulty, "while full")
    line.expect("plan", has_job("while full"))
    assert faulty.metric("readings_total") == stored
    resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)
    line.expect("alerts", kind="disk_full", state="cleared")
    with open_store(faulty.configuration.storage, faulty.name) as store:
        wait_until(lambda: len(store.power("b", 0, math.inf).ts) == 300)


def test_bad_messages_are_counted_and_stop_nothing(faulty):
    line, rejected = faulty.wire, faulty.metric("rejected_total")
    payloads = [b"\xff", b"[" * 100_000, b'{"ts": 1e99, "kw": NaN}', b" " * 9_000_000, b"null"]
    leaves = ["machines/a/power", "machines/a/event", "machines/a/ack", "supply", "jobs"]
    for leaf, payload in itertools.product(leaves, payloads):
        line.send(leaf, payload)
    line.send("machines/nobody/power", {"ts": time.time(), "kw": 1})
    line.send("lease", b"\xff")
    add_job(faulty, "\N{ESCAPE}[2J")
    add_job(faulty, "after bad ones")
    line.expect("plan", has_job("after bad ones"))
    wait_until(lambda: faulty.metric("rejected_total") == rejected + 27)
    assert "\N{ESCAPE}" not in faulty.daemon.log


def test_control_goes_on_after_the_clock_steps(faulty):
    for seconds in (-7200, 7200):
        (faulty.faults / "step").write_text(str(seconds))
        os.kill(faulty.daemon.pid, signal.SIGUSR1)
        faulty.daemon.said(f"clock stepped by {seconds:+d} s")
        wanted = faulty.metric("control_steps_total") + 3
        wait_until(lambda wanted=wanted: faulty.metric("control_steps_total") >= wanted)
        add_job(faulty, str(seconds))
        faulty.wire.expect("plan", has_job(str(seconds)))


def test_a_kill_between_saving_and_publishing_keeps_the_peak_and_sends_no_stale_command(
    tmp_path, mosquitto
):
    plant = {"machines": [*MACHINES, FAN], "jobs": JOBS, "supply": {"demand_minutes": 1}}
    with Site(tmp_path, mosquitto.url, **plant, step_seconds=5, control=COMMANDING) as site:
        (tmp_path / "die").touch()
        (tmp_path / "step").write_text("130")
        line, daemon = site.line(), site.run(program=FAULTY, FAULTS=str(tmp_path))
        line.send("site/power", {"ts": time.time(), "kw": 77})
        wait_until(lambda: site.metric("readings_total") == 1)
        os.kill(daemon.pid, signal.SIGUSR1)
        wait_until(lambda: site.get("/api/v1/plant").json()["month_peak_kw"] == pytest.approx(77))
        revision = line.expect("plan")["revision"]
        line.send("machines/fan/power", {"kw": 5})
        assert daemon.wait(60) == -signal.SIGKILL

        line.heard.clear()
        site.run()
        assert line.expect("plan")["revision"] >= revision
        view = site.get("/api/v1/plant").json()
        assert view["month_peak_kw"] == pytest.approx(77)
        assert [command["action"] for command in view["commands"]] == ["turn_off"]
        line.expect("status", online=True)
        assert line.all("command") == []


def test_a_second_daemon_refuses_to_command_until_the_first_is_gone(tmp_path, mosquitto):
    plant = {"machines": [*MACHINES, FAN], "jobs": JOBS, "step_seconds": 5}
    with (
        Site(tmp_path / "here", mosquitto.url, **plant, control=QUICK) as here,
        Site(tmp_path / "there", mosquitto.url, **plant, name=here.name) as there,
    ):
        there.edit(control=COMMANDING)
        line, first = here.line(), here.run()
        twin, second = here.start(), there.start()
        twin.said("already running")
        assert twin.wait(60) == 1
        there.wait_ready(second)
        line.expect("alerts", kind="second_daemon", state="raised")

        def fan_is_idle():
            line.send("machines/fan/power", {"ts": time.time(), "kw": 5})

        fan_is_idle()
        curtail(line, 34)
        line.expect("plan", lambda plan: plan["moves"])
        wait_until(lambda: there.get("/api/v1/plant").json()["revision"] > 1)
        steps = there.metric("control_steps_total")
        wait_until(lambda: there.metric("control_steps_total") > steps + 1)
        assert line.all("command") == []
        assert len(line.all("alerts", kind="supply_at_risk", state="raised")) == 1

        first.kill()
        fan_is_idle()
        line.expect("command", action="turn_off", machine="fan")
        line.expect("alerts", kind="second_daemon", state="cleared")
        wait_until(lambda: line.all("status")[-1]["online"])
