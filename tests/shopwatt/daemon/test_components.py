"""Components of the daemon by themselves."""

import json
import math
import threading
import time
import uuid
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.mqtt.settings import MqttSettings
from connectors.storage import Batch, StorageSettings, open_store
from connectors.storage.state.folder import StateFolder
from connectors.storage.state.spool import Spool
from shopwatt.daemon import Clock, failures
from shopwatt.daemon.control import deadline as deadlines
from shopwatt.daemon.control import lease as leasing
from shopwatt.daemon.control.choices import Choices
from shopwatt.daemon.control.mailbox import Mailbox
from shopwatt.daemon.ingest import pipeline as piping
from shopwatt.daemon.ingest.digest import Digester, WorkerDigest
from shopwatt.daemon.ingest.forwarder import Forwarder
from shopwatt.daemon.scheduled_tasks import monitor as watching
from shopwatt.daemon.scheduled_tasks import workers
from shopwatt.daemon.scheduled_tasks.demand import demand
from shopwatt.daemon.scheduled_tasks.orders import Orders
from shopwatt.daemon.scheduled_tasks.retention import Retention
from shopwatt.settings import Configuration, load_configuration
from tests.support.scenarios import job
from tests.support.servers import Mosquitto, free_port, wait_until
from twin.control.inputs import JobChange, Replan
from twin.errors import InputError
from twin.history import MemoryHistory
from twin.model.scenario import Scenario
from twin.search import Budget
from twin.telemetry import SITE, Event, PowerSeries, Reading

T0 = 1_774_742_400.0
"""Midnight UTC before Europe's clocks go forward."""


@pytest.fixture
def store(tmp_path):
    with open_store(StorageSettings(directory=tmp_path), "hall") as opened:
        yield opened


def test_the_mailbox_keeps_order_and_knows_a_new_jobs_product():
    mailbox = Mailbox(7, {"old": "gear"}.get)
    items = [
        Reading("a", 1, 1),
        JobChange(add=[job("new", ("a", 1, 1), product="shaft")]),
        Event("a", 2, "started", "new", 1),
        Reading("a", 3, 9),
        Event("a", 4, "started", "old", 1),
        Replan(),
    ]
    logged = mailbox.post(items, T0)
    assert [entry.number for entry in logged] == [8, 9, 10, 11]
    assert [entry.item.product for entry in logged[1:3]] == ["shaft", "gear"]
    assert len({round(entry.ts * 1e6) for entry in logged}) == 4
    assert [type(item) for _, _, item in mailbox.take()] == [type(item) for item in items]
    assert mailbox.take() == []


@given(st.dictionaries(st.integers(0, 50), st.integers(0, 99), min_size=1))
def test_a_digest_keeps_the_energy_and_the_last_value(kw_at):
    def energy(readings):
        ts, kw = np.array(sorted(readings), dtype=float).T
        return float(kw @ np.diff(ts, append=60))

    digester = Digester("w")
    digester.add(Reading("a", ts, kw) for ts, kw in kw_at.items())
    thinned = [(ts, kw) for _, ts, kw in digester.take([]).readings]
    assert len(thinned) <= 2 and thinned[-1] == max(kw_at.items())
    assert energy(thinned) == pytest.approx(energy(kw_at.items()))


def test_an_item_that_breaks_the_store_is_set_aside_and_blocks_nothing(store, tmp_path):
    spool = Spool(StateFolder(tmp_path), 1e6)
    events = [Event("a", 1, "started", "j", 10**30), Event("a", 2, "on")]
    spool.append(Batch([("a", 1.0, 2.0)], events))
    forwarder = Forwarder(spool, store, tmp_path / "rejected.txt")
    forwarder.thread.start()
    forwarder.stop(60)
    assert (forwarder.stored, forwarder.rejected, spool.size_bytes) == (2, 1, 0)
    assert store.events(0, 9) == events[1:]
    assert str(10**30) in (tmp_path / "rejected.txt").read_text()


def test_a_search_is_cut_to_the_deadline_of_the_oldest_news(monkeypatch):
    monkeypatch.setattr(deadlines, "time", SimpleNamespace(monotonic=lambda: 101.0))
    deadline, budget = deadlines.Deadline(), Budget(seconds=2)
    assert deadline.fit(budget) == budget
    deadline.owe(100, budget)
    deadline.owe(101, budget)
    assert deadline.fit(budget).seconds == pytest.approx(1.2)
    deadline.finished_in(1.4)
    assert deadline.fit(budget).seconds == deadlines.SHORTEST_SECONDS
    deadline.settle()
    assert deadline.fit(budget) == budget


def test_demand_is_the_main_meter_where_it_reports_and_else_the_machines_and_the_base():
    scenario = Scenario(
        start="2026-03-01T00:00",
        timezone="Europe/Berlin",
        supply={"base_kw": 7},
        machines=[{"id": "a"}, {"id": "silent"}],
    )
    ts = T0 + np.arange(0, 30 * 3600, 60.0)
    saw_tooth = PowerSeries(ts, np.arange(len(ts)) % 15.0)
    history = MemoryHistory({"a": saw_tooth, SITE: PowerSeries(ts[:60], np.full(60, 50.0))})
    days = demand(history, scenario, T0 - 7000, T0 + 40 * 3600, lambda _: False)
    starts, kw = zip(*(interval for day in days for interval in day), strict=True)
    assert starts == tuple(T0 + 900 * n for n in range(30 * 4))
    assert kw == pytest.approx([50] * 4 + [14] * 29 * 4)


def test_retention_counts_back_from_the_last_reading_if_the_clock_has_leapt(store):
    ts = T0 + np.arange(10) * 86_400
    store.write_power("a", np.array([T0 - 1e8, *ts]), np.ones(11))
    Retention(store, 3, Clock(T0 + 1e9), threading.Event()).apply()
    assert store.power("a", 0, math.inf).ts.tolist() == ts[6:].tolist()


@pytest.fixture
def leases(mosquitto):
    plant = uuid.uuid4().hex
    with ExitStack() as running:

        def start(installation, url=mosquitto.url):
            choices = Choices(None, time.time)
            lease = leasing.Lease(MqttSettings(url=url), plant, installation, choices, lambda: None)
            lease.start()
            running.callback(lease.stop)
            return lease

        yield start


def settled(group, standings):
    for lease in group:
        lease.tend()
    return sorted(lease.standing for lease in group) == standings


def test_of_daemons_that_start_together_one_holds_the_plant_and_hands_it_on(leases):
    group = [leases(name) for name in "abc"]
    while group:
        wait_until(lambda: settled(group, ["held"] + ["rival"] * (len(group) - 1)))
        (holder,) = (lease for lease in group if lease.standing == "held")
        group.remove(holder)
        holder.stop()


def test_a_copy_of_a_running_daemons_folder_does_not_take_the_plant(leases):
    first = leases("same")
    wait_until(lambda: settled([first], ["held"]))
    copy = leases("same")
    wait_until(lambda: settled([first, copy], ["held", "rival"]))
    assert first.standing == "held"


def test_a_holder_that_falls_silent_is_replaced_and_does_not_come_back(leases, monkeypatch):
    frozen = leases("a")
    wait_until(lambda: settled([frozen], ["held"]))
    for name, seconds in {"BEAT": 0.05, "LAPSE": 0.5, "TAKE_OVER": 1}.items():
        monkeypatch.setattr(leasing, f"{name}_SECONDS", seconds)
    with frozen._lock:
        other = leases("b")
        wait_until(lambda: settled([other], ["held"]))
        assert not frozen.held
    wait_until(lambda: settled([frozen, other], ["held", "rival"]))


def test_a_broker_that_withholds_the_topic_gives_no_lease(leases, tmp_path, monkeypatch):
    monkeypatch.setattr(leasing, "LAPSE_SECONDS", 0.2)
    (tmp_path / "acl").write_text("topic readwrite shopwatt/+/plan\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker:
        lease = leases("a", broker.url)
        wait_until(lambda: settled([lease], ["unheard"]))
        assert not lease.held


def test_a_lease_that_cannot_connect_is_unheard_only_while_the_broker_is_up(leases, monkeypatch):
    monkeypatch.setattr(leasing, "LAPSE_SECONDS", 0)
    lease = leases("a", f"mqtt://127.0.0.1:{free_port()}")
    for broker_is_up, standing in ((False, "unknown"), (True, "unheard")):
        lease.tend(broker_is_up)
        assert lease.standing == standing


def test_a_silent_worker_is_an_alert_unless_it_retired_or_the_broker_is_away(monkeypatch):
    clock, alerts = SimpleNamespace(now=0.0), {}
    monkeypatch.setattr(workers, "time", SimpleNamespace(monotonic=lambda: clock.now))
    known = workers.Workers(lambda _, message, name: alerts.update({name: message}))
    for name in "abc":
        known.hear(WorkerDigest(worker=name))
    known.hear(WorkerDigest(worker="c", retired=True))
    for clock.now, connected, silent in ((100, False, []), (120, True, []), (131, True, ["b"])):
        known.hear(WorkerDigest(worker="a"))
        known.look(connected)
        assert [name for name, message in alerts.items() if message] == silent


@pytest.fixture
def watched(tmp_path, monkeypatch):
    """A daemon's watch over a real pipeline, on a clock that the test sets."""
    clock, folder, alerts = SimpleNamespace(now=1.0), StateFolder(tmp_path), {}
    for module in (watching, piping, failures):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    storage = StorageSettings(directory=tmp_path)
    pipeline = piping.Pipeline(Configuration(Scenario(), storage=storage), folder)
    link = SimpleNamespace(
        ready=True, problem="away", refused=0, session_lost_at=None, shortfalls=[]
    )
    intake = SimpleNamespace(link=link, poll=list)
    lease = SimpleNamespace(standing="held", rival=None, tend=lambda broker_is_up: None)
    loop = SimpleNamespace(
        want_alert=lambda kind, message: alerts.update({kind: message}),
        stepping_failures=failures.FailureLog("Control"),
    )
    watch = watching.ServiceMonitor(pipeline, lease, intake, intake, loop)

    def raised(after_seconds):
        clock.now += after_seconds
        watch.look()
        return [kind for kind, message in alerts.items() if message]

    yield SimpleNamespace(
        raised=raised, forwarder=pipeline.forwarder, link=link, lease=lease, loop=loop
    )
    pipeline.store.close()


FAULTS = {
    "store_unavailable": (lambda it: it.forwarder.failures.failed(OSError("down")), True),
    "broker_unavailable": (lambda it: setattr(it.link, "ready", False), True),
    "no_lease": (lambda it: setattr(it.lease, "standing", "unheard"), False),
    "session_lost": (lambda it: setattr(it.link, "session_lost_at", 1.0), False),
    "store_rejects": (lambda it: setattr(it.forwarder, "rejected_at", 1.0), False),
    "broker_refuses": (lambda it: setattr(it.link, "refused", 1), False),
    "broker_limits": (lambda it: it.link.shortfalls.append("It retains nothing."), False),
    "control_failing": (lambda it: it.loop.stepping_failures.failed(OSError("odd")), False),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_is_an_alert_and_an_outage_only_if_it_lasts(watched, kind):
    inflict, has_grace = FAULTS[kind]
    assert watched.raised(0) == []
    inflict(watched)
    assert watched.raised(29) == ([] if has_grace else [kind])
    assert watched.raised(2) == [kind]


def test_a_disk_that_runs_low_is_an_alert_until_it_has_twice_the_room(watched, monkeypatch):
    for free_mb, kinds in ((199, ["disk_low"]), (399, ["disk_low"]), (401, [])):
        usage = SimpleNamespace(free=free_mb * 1e6)
        monkeypatch.setattr(piping.shutil, "disk_usage", lambda _, usage=usage: usage)
        assert watched.raised(1) == kinds


@pytest.mark.parametrize("restart", [False, True])
def test_the_rest_of_a_refused_edit_arrives_once_the_sheet_is_mended(tmp_path, restart):
    path, sheet, applied = tmp_path / "plant.json", tmp_path / "orders.csv", []
    path.write_text(json.dumps({"machines": [{"id": "a"}], "jobs": sheet.name}))

    def save(**minutes):
        rows = (f"{name},1,a,{length},1\n" for name, length in minutes.items())
        sheet.write_text("job,operation,machine,minutes,kw\n" + "".join(rows))

    def apply(change):
        if any(job.operations[0].modes[0].minutes > 480 for job in change.add):
            raise InputError("fits no shift")
        applied.append(([job.id for job in change.add], change.cancel))

    def follow():
        for _ in range(9):
            orders.follow(apply)
        return orders.problem

    save(old=5)
    folder = StateFolder(tmp_path / "state")
    orders = Orders(load_configuration(path), folder)
    assert follow() is None
    save(good=5, long=9999)
    assert "fits no shift" in follow()
    if restart:
        orders = Orders(load_configuration(path), folder)
        assert "fits no shift" in follow()
    save(good=5, long=99)
    assert (follow(), applied) == (None, [(["good", "long"], ["old"])])
