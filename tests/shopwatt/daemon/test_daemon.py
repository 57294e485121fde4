"""A daemon in this process, on real Mosquitto and the embedded store."""

import itertools
import math
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from connectors.storage import Batch, open_store
from optimisers import methods
from shopwatt.daemon import Clock, Daemon
from shopwatt.daemon.scheduled_tasks.orders import load_despite_sheet
from shopwatt.settings import Configuration
from tests.support.daemons import COMPILING_SECONDS, Site, count_points
from tests.support.scenarios import job
from tests.support.servers import InfluxDB, wait_until
from twin.control.inputs import Curtailment, Pin
from twin.errors import InputError

MACHINES = [{"id": name, "idle_kw": 1} for name in "ab"]
JOBS = [job("A", ("a", 600, 30), release=20), job("B", ("b", 600, 30), release=20)]


@pytest.fixture
def site(tmp_path, mosquitto):
    control = {"solve_seconds": 0.05}
    with Site(tmp_path, mosquitto.url, machines=MACHINES, jobs=JOBS, control=control) as opened:
        yield opened


def ready(daemon):
    assert daemon.wait_ready(COMPILING_SECONDS), daemon.health()
    return daemon


def jobs_of(daemon):
    return sorted({operation.job for operation in daemon.view().operations})


def curtailment(limit_kw):
    return {"id": "grid", "from": time.time(), "to": time.time() + 86_400, "limit_kw": limit_kw}


def test_it_runs_with_nothing_installed_on_a_fast_clock(site):
    given = site.configuration
    mqtt = given.mqtt.model_copy(update={"url": None, "embedded_port": 0})
    configuration = Configuration(given.scenario, mqtt, storage=given.storage, web=given.web)
    configuration = replace(configuration, control=given.control)
    clock = Clock(1_772_427_630, speed=0)
    with Daemon(configuration, clock) as daemon:
        line = site.line(url=ready(daemon).broker_url)
        assert line.expect("plan")["operations"][0]["start"] == "2026-03-02T05:20:00+00:00"
        readings = [{"ts": clock.now() - 60 * minute, "kw": 4} for minute in range(60)]
        line.send("site/power", readings)
        clock.speed = 3000
        wait_until(lambda: daemon.demand(0, math.inf).kw.tolist()[:4] == pytest.approx([4] * 4))
        wait_until(lambda: site.metric("control_steps_total") > 5)
    with Daemon(configuration, clock) as daemon:
        assert daemon.configuration.scenario.timebase.start_ts == 1_772_427_600


def test_an_action_is_applied_logged_and_stored_and_a_refused_one_is_not(site):
    notice = Curtailment(from_ts=time.time(), to_ts=time.time() + 86_400, limit_kw=45)
    with Daemon(site.configuration) as daemon:
        with pytest.raises(InputError):
            ready(daemon).act(Pin(job="absent", operation=1), "someone")
        daemon.act(notice, "someone")
        wait_until(lambda: len(daemon.revisions(9)) == 2)
    with Daemon(site.configuration) as daemon:
        assert [(action.actor, action.notice) for action in daemon.actions(9)] == [
            ("someone", notice)
        ]
        assert daemon.revision(2).moves and daemon.revisions(1)[0].moves
        assert "supply_at_risk" in [alert.kind for alert in daemon.alerts(9)]
    with open_store(site.configuration.storage, site.name) as store:
        assert [noticed.notice for noticed in store.notices(0, math.inf)] == [notice]


def test_jobs_that_are_edited_in_the_file_or_the_sheet_reach_the_plan(site, monkeypatch):
    monkeypatch.setattr("shopwatt.daemon.daemon.ORDERS_SECONDS", 0.02)
    with Daemon(site.configuration) as daemon:
        site.line().send("jobs", {"add": [job("rush", ("a", 5, 1), release=30)]})
        wait_until(lambda: jobs_of(ready(daemon)) == ["A", "B", "rush"])
    site.edit(jobs=[JOBS[1], job("C", ("a", 5, 1), release=30)])
    with Daemon(site.configuration) as daemon:
        wait_until(lambda: jobs_of(ready(daemon)) == ["B", "C", "rush"])
    sheet, header = site.path.with_name("orders.csv"), "job,operation,machine,minutes,kw,release\n"
    sheet.write_text(f"{header}D,1,a,5,1,30\n")
    site.edit(jobs=sheet.name)
    with Daemon(site.configuration) as daemon:
        wait_until(lambda: jobs_of(ready(daemon)) == ["D", "rush"])
        sheet.write_text(f"{header}E,1,nowhere,5,1,30\n")
        wait_until(lambda: "order_sheet" in [alert.kind for alert in daemon.alerts(9)])
    with Daemon(load_despite_sheet(site.path)) as daemon:
        assert jobs_of(daemon) == ["D", "rush"]
        sheet.write_text(f"{header}E,1,b,5,1,30\n")
        wait_until(lambda: jobs_of(daemon) == ["E", "rush"])


def test_a_curtailment_stops_the_solve_that_is_under_way(site, monkeypatch):
    real_solve, asked = methods.solve, []

    def solve(problem, budget, *arguments, stop):
        asked.append(stop)
        if len(asked) == 1:
            wait_until(stop)
        return real_solve(problem, budget, *arguments, stop=stop)

    with Daemon(site.configuration) as daemon:
        line = site.line()
        ready(daemon)
        monkeypatch.setattr(methods, "solve", solve)
        line.send("jobs", {"add": [job("C", ("a", 5, 1), release=2000)]})
        wait_until(lambda: asked)
        line.send("supply", curtailment(45))
        assert line.expect("plan", revision=2)["figures"]["peak_kw"] <= 45
        assert asked[0]() and site.metric('solves_total{result="stopped"}') == 1


def test_a_stream_of_curtailments_does_not_keep_every_plan_from_going_out(site):
    site.edit(control={"solve_seconds": 0.5})
    with Daemon(site.configuration) as daemon:
        line, limits = site.line(), itertools.count(45, 0.001)
        ready(daemon)

        def curtail_again():
            line.send("supply", curtailment(next(limits)))
            return site.metric('solves_total{result="solved"}') > solved

        solved = site.metric('solves_total{result="solved"}')
        wait_until(curtail_again)
        line.expect("plan", lambda plan: plan["moves"])


def test_a_result_that_cannot_be_adopted_counts_as_a_failed_solve(site, monkeypatch):
    site.edit(control={"solve_seconds": 0.05, "every_seconds": 0.1})
    with Daemon(site.configuration) as daemon:
        line = site.line()
        ready(daemon)
        with monkeypatch.context() as patch:
            patch.setattr(methods, "solve", lambda *_, stop: SimpleNamespace(schedule=()))
            line.send("supply", curtailment(45))
            line.expect("alerts", kind="optimiser_failed", state="raised")
        assert line.expect("plan", revision=2)["moves"]


def test_telemetry_is_stored_while_the_optimiser_compiles(site, monkeypatch):
    line = site.line()
    with open_store(site.configuration.storage, site.name) as store:
        monkeypatch.setattr(methods, "warm_up", lambda *_: wait_until(store.span, 60))
        with Daemon(site.configuration) as daemon:
            wait_until(lambda: site.metric("broker_up"), COMPILING_SECONDS)
            assert site.health() == 503
            line.send("machines/a/power", {"ts": time.time(), "kw": 1})
            assert ready(daemon).span() is not None


def test_a_full_spool_alerts_keeps_its_bound_and_loses_nothing(site, tmp_path):
    influxdb, since_ts = InfluxDB(tmp_path / "influxdb"), int(time.time()) - 500
    site.edit(storage={"influx_url": influxdb.url, "spool_mb": 0.02})

    def send(first, count):
        stamps = (since_ts + n / 100 for n in range(first, first + count))
        line.send("machines/a/power", [{"ts": ts, "kw": 1} for ts in stamps])

    with Daemon(site.configuration) as daemon:
        line = site.line()
        ready(daemon)
        send(0, 400)
        line.expect("alerts", kind="spool_filling", state="raised")
        assert not line.all("alerts", kind="spool_full")
        send(400, 1000)
        line.expect("alerts", kind="spool_full", state="raised")
        send(1400, 5000)
        line.send("supply", curtailment(45))
        line.expect("plan", revision=2)
        assert site.metric("readings_total") == 1400
    with influxdb, Daemon(site.configuration):
        wait_until(lambda: count_points(influxdb.url, "shopwatt") == 6400)
        line.expect("alerts", kind="spool_full", state="cleared")


def test_the_open_interval_is_recalled_from_the_store(site):
    start_ts = 1_772_427_600
    with open_store(site.configuration.storage, site.name) as store:
        store.write(Batch([("@site", start_ts + 10 * n, 60) for n in range(60)]))
    with Daemon(site.configuration, Clock(start_ts + 600, speed=0)) as daemon:
        assert ready(daemon).view().interval.drawn_kwh == pytest.approx(10)


def test_the_open_interval_counts_what_the_broker_kept_during_a_restart(site):
    start_ts = 1_772_427_600

    def send(seconds, kw):
        for second in seconds:
            line.send("site/power", {"ts": start_ts + second, "kw": kw})
        assert line.flush(30)

    with Daemon(site.configuration, Clock(start_ts + 85, speed=0)) as daemon:
        line = site.line()
        ready(daemon)
        send(range(0, 90, 10), 40)
        wait_until(lambda: site.metric("stored_total") == 9)
    send(range(90, 450, 10), 100)
    with Daemon(site.configuration, Clock(start_ts + 450, speed=0)) as daemon:
        wait_until(lambda: daemon.view().interval.drawn_kwh == pytest.approx(11))


@pytest.mark.parametrize("parts", [(None, None), ("1/2", "2/2")], ids=["shared", "by topic"])
def test_two_workers_share_the_meters_and_the_controller_follows_them(site, parts):
    site.edit(storage={"ingest_workers": True})
    workers = [
        site.start("--worker", f"w{n}", *(["--part", part] if part else []), command="ingest")
        for n, part in enumerate(parts)
    ]
    with Daemon(site.configuration) as daemon:
        line, since_ts = site.line(), time.time() - 20
        for worker in workers:
            worker.said("Connected")
        ready(daemon)
        for number in range(200):
            for machine, kw in (("a", 3), ("b", 4)):
                line.send(f"machines/{machine}/power", {"ts": since_ts + number / 10, "kw": kw})
        with open_store(site.configuration.storage, site.name) as store:
            wait_until(lambda: [len(store.power(m, 0, math.inf).ts) for m in "ab"] == [200, 200])
        assert [worker.stop() for worker in workers] == [0, 0]
        assert all("after 200 readings" in worker.log for worker in workers)
        wait_until(lambda: [machine.kw for machine in daemon.view().machines] == [3, 4])
        assert site.metric("readings_total") == 0
