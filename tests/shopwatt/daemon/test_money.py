"""Prices, the bill and the ledger in a daemon, on real Mosquitto and the embedded store."""

from datetime import UTC, datetime

import httpx
import numpy as np
import pytest

from connectors.storage import Batch, open_store
from shopwatt.daemon import Clock, Daemon
from shopwatt.daemon.scheduled_tasks.orders import load_despite_sheet
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.receivers import open_webhook
from tests.support.scenarios import job
from tests.support.servers import wait_until
from twin.telemetry import SITE, Event

APRIL = datetime(2026, 4, 1, tzinfo=UTC).timestamp()
MORNING = APRIL - 16 * 3600


@pytest.fixture(autouse=True)
def quick_chores(monkeypatch):
    monkeypatch.setattr("shopwatt.daemon.daemon.ORDERS_SECONDS", 0.02)
    monkeypatch.setattr("shopwatt.daemon.scheduled_tasks.savings.EVERY_SECONDS", 0.1)


def post(daemon, action, body):
    return httpx.post(
        f"{daemon.page_url.rstrip('/')}/api/v1/actions/{action}", json=body, trust_env=False
    )


def prices(first_hour, *values):
    rows = (f"2026-04-01T{first_hour + n:02}:00Z,{value}\n" for n, value in enumerate(values))
    return "time,price (EUR/kWh)\n" + "".join(rows)


def store_two_jobs_run_in_turn(site):
    ts = MORNING + 60 * np.arange(180.0)
    kw = {name: 1 + 59.0 * ((ts - MORNING) // 3600 == n) for n, name in enumerate("ab")}
    events = [
        Event(name, MORNING + 3600 * (n + ended), kind, name.upper(), 1)
        for n, name in enumerate("ab")
        for ended, kind in enumerate(("started", "finished"))
    ]
    with open_store(site.configuration.storage, site.name) as store:
        store.write(Batch(events=events))
        for name, own in (kw | {SITE: kw["a"] + kw["b"]}).items():
            store.write_power(name, ts, own)
            store.write_power(name, ts - 2 * 86_400, own / 2)  # Imported, from before the start.


def test_last_months_report_says_what_control_saved_and_a_peak_can_be_struck(tmp_path, mosquitto):
    jobs = [job(name.upper(), (name, 60, 60)) for name in "ab"]
    with (
        open_webhook() as hook,
        Site(
            tmp_path,
            mosquitto.url,
            start="2026-03-31T08:00Z",
            machines=[{"id": name, "idle_kw": 1} for name in "ab"],
            jobs=jobs,
            tariff={"currency": "EUR", "demand": [{"per_kw": 10}]},
            control={"solve_seconds": 0.05},
            alerts={"urls": [hook.url], "kinds": ["new_peak"]},
        ) as site,
    ):
        store_two_jobs_run_in_turn(site)
        with Daemon(site.configuration, Clock(APRIL + 3600)) as daemon:
            wait_until(lambda: hook.received, COMPILING_SECONDS)
            assert hook.received[0]["title"].endswith("electricity in March 2026")
            assert (
                "been 120 kW, and the demand charge 590 EUR higher" in hook.received[0]["message"]
            )
            for at in (MORNING - 3600, "2999-06-01T00:00", "1970-01-01T00:00Z"):
                assert post(daemon, "strike", {"at": at}).status_code == 422
            assert post(daemon, "strike", {"at": MORNING}).status_code == 200
            march = site.get("/api/v1/ledger").json()[-1]
            assert march["replayed_share"] * 31 * 24 < 4
            assert (march["peak_ts"], march["demand_saving"]["basis"]) == (
                MORNING + 900,
                "estimated",
            )


def test_prices_come_by_table_topic_and_route_and_outlast_a_broken_table(tmp_path, mosquitto):
    def costs(daemon, per_kwh):
        wait_until(lambda: daemon.view().bill.per_kwh == per_kwh)

    table, clock = tmp_path / "prices.csv", Clock(APRIL + 6.5 * 3600, speed=0)
    table.write_text(prices(5, 0.1, 0.2, 0.3))
    with Site(tmp_path, mosquitto.url, supply={"price_per_kwh": table.name}) as site:
        with Daemon(site.configuration, clock) as daemon:
            table.write_text(prices(5, 0.1, 0.25, 0.3))
            costs(daemon, 0.25)
            table.write_text(prices(8, 0.5, 0.6))
            wait_until(lambda: daemon.view().bill.prices_until_ts == APRIL + 10 * 3600)
            table.write_text("time,price\nsoon,dear\n")
            wait_until(lambda: "supply_table" in [alert.kind for alert in daemon.alerts(9)])
        with Daemon(load_despite_sheet(site.path), clock) as daemon:
            costs(daemon, 0.25)
            assert daemon.wait_ready(COMPILING_SECONDS)
            site.line().send("prices", {"unit": "EUR/MWh", "prices": [["2026-04-01T06:00", -500]]})
            costs(daemon, -0.5)
            assert post(daemon, "prices", [["2026-04-01T06:00", "dear"]]).status_code == 422
            assert post(daemon, "prices", [["2026-04-01T06:00", 0.7]]).status_code == 200
        with Daemon(load_despite_sheet(site.path), clock) as daemon:
            costs(daemon, 0.7)
