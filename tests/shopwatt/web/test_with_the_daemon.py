"""Chromium, the real daemon, Mosquitto and a simulated plant, from alert to what-if."""

import math
import re
import threading
import uuid
from contextlib import closing, contextmanager, suppress

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from connectors.mqtt.settings import MqttSettings
from connectors.notify import AlertSettings
from connectors.storage import Batch, StorageSettings, open_store
from connectors.storage.state import journal
from connectors.storage.state.folder import StateFolder
from shopwatt.daemon import Clock, Daemon
from shopwatt.settings import Configuration
from shopwatt.simulation.on_broker import TICK_SECONDS, PlantOnBroker
from shopwatt.web import WebSettings
from tests.support.browser import PHONE, opened
from tests.support.daemons import COMPILING_SECONDS
from tests.support.plants import at, exact_plant, planned, three_presses
from tests.support.receivers import open_webhook
from tests.support.scenarios import job
from tests.support.servers import wait_until
from twin.control.settings import ControlSettings

PAST = {"from": at(0), "to": at(120)}


@contextmanager
def ticking(wired):
    stopping = threading.Event()

    def tick():
        while not stopping.wait(TICK_SECONDS):
            wired.tick(math.inf)

    thread = threading.Thread(target=tick)
    with wired.link:
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()


@pytest.fixture(scope="module")
def webhook():
    with open_webhook() as server:
        yield server


@pytest.fixture(scope="module")
def shop(tmp_path_factory, mosquitto, webhook):
    """Three presses that ran together from 06:15, and are to do so again from 10:00."""
    plant = exact_plant(
        {
            "name": f"shop-{uuid.uuid4().hex[:8]}",
            "start": "2026-03-02T08:00",
            "machines": [{"id": name, "idle_kw": 1} for name in "abc"],
            "jobs": [planned(job(f"<i>{name}</i>", (name, 30, 20)), 120) for name in "abc"],
        }
    )
    configuration = Configuration(
        plant.scenario,
        mqtt=MqttSettings(url=mosquitto.url),
        storage=StorageSettings(directory=tmp_path_factory.mktemp("state")),
        control=ControlSettings(solve_evaluations=300),
        web=WebSettings(listen="127.0.0.1:0"),
        alerts=AlertSettings(urls=[webhook.url], kinds=["supply_at_risk"]),
    )
    past, clock = three_presses(), Clock(at(120), speed=0)
    with open_store(configuration.storage, plant.scenario.name) as store:
        for machine in past.machines():
            store.write_power(machine, *past.power(machine, -math.inf, math.inf))
        store.write(Batch([], past.events(-math.inf, math.inf), []))
    with Daemon(configuration, clock) as daemon:
        assert daemon.wait_ready(COMPILING_SECONDS)
        with ticking(PlantOnBroker(plant, configuration.mqtt, clock)):
            clock.speed = 1
            yield daemon, clock


def replays():
    children = psutil.Process().children()
    return [child for child in children if is_replaying(child)]


def is_replaying(process):
    with suppress(psutil.Error):
        return "shopwatt.what_if.process" in process.cmdline()


def test_a_curtailment_from_alert_to_new_plan_to_cleared(browser, shop, webhook):
    daemon, _ = shop
    with opened(browser, daemon.page_url) as page:
        verdict, main = page.locator(".verdict h2"), page.get_by_role("main")
        expect(verdict).to_have_text("No limit in force")
        page.get_by_role("button", name="Enter a curtailment").click()
        page.get_by_label("Limit in kW").fill("50")
        page.get_by_label("From").fill("2026-03-02T09:45")
        page.get_by_label("To", exact=True).fill("2026-03-02T12:00")
        page.get_by_role("button", name="Curtail", exact=True).click()

        page.get_by_role("link", name="Alerts").click()
        alert = page.locator(".alert").filter(has_text="Supply at risk")
        for fact in ("When10:00", "How much", "How likely", "<i>", "What was done"):
            expect(alert).to_contain_text(fact)

        page.get_by_role("link", name="Schedule").click()
        expect(main).to_contain_text(re.compile(r"What revision \d+ moved, and why.*10:00 → "))
        expect(page.locator(".gantt .plot .ring.moved").first).to_be_attached()
        assert max(daemon.view().forecast.median_kw) <= 50

        wait_until(lambda: all(one.state == "cleared" for one in daemon.view().alerts), 120)
        page.get_by_role("link", name="Alerts").click()
        expect(main).to_contain_text(re.compile("Nothing needs attention.*Supply at risk"))
        expect(alert).to_have_count(1)
        page.get_by_role("link", name="Log").click()
        expect(main).to_contain_text("Entered a curtailment")
        page.get_by_role("link", name="Now").click()
        expect(verdict).to_have_text("Staying under the limit")
    wait_until(lambda: len(webhook.received) >= 2)
    assert [letter["type"] for letter in webhook.received] == ["warning", "success"]


def test_a_button_at_a_machine_is_an_event_that_is_on_disk_before_the_answer(browser, shop):
    daemon, _ = shop
    storage, name = daemon.configuration.storage, daemon.configuration.scenario.name
    with opened(browser, f"{daemon.page_url}/#orders") as page:
        expect(page.get_by_role("main")).to_contain_text("3 open orders")
        page.set_viewport_size(PHONE["viewport"])
        page.get_by_role("link", name="Work", exact=True).click()
        page.get_by_role("link", name="b", exact=True).click()
        page.get_by_role("button", name="Started").click()
        expect(page.locator("#toast")).to_contain_text("Saved")
        with closing(StateFolder(storage.folder(name))) as folder:
            (saved,) = journal.recover(folder).snapshot["state"]["facts"].values()
        assert (saved["type"], saved["job"]) == ("started", "<i>b</i>")
        expect(page.locator(".word")).to_contain_text("Running")
        page.get_by_role("link", name="Log").click()
        expect(page.get_by_role("main")).to_contain_text("<i>b</i>, operation 1 started on b")
    with open_store(storage, name) as store:
        (event,) = wait_until(lambda: store.events(at(120), math.inf))
    assert (event.machine, event.type, event.job, event.operation) == (
        "b",
        "started",
        "<i>b</i>",
        1,
    )


def test_a_what_if_ends_in_a_report(browser, shop):
    with opened(browser, f"{shop[0].page_url}/#what-if") as page:
        page.get_by_label("From").fill("2026-03-02T06:00")
        page.get_by_label("To", exact=True).fill("2026-03-02T08:00")
        page.get_by_label("Demand limit in kW").fill("45")
        page.get_by_role("button", name="Replay").dblclick()
        link = page.get_by_role("link", name="Read the report")
        link.wait_for(timeout=COMPILING_SECONDS * 1000)
        expect(page.get_by_role("main")).to_contain_text(re.compile("limit of 45 kW.*Peak demand"))
        with page.context.expect_page() as opening:
            link.click()
        expect(opening.value.locator(".verdict")).to_contain_text("shopwatt keeps the limit")
        expect(opening.value.locator(".gantt .plot .bar")).to_have_count(4 * 3)


def test_a_what_if_runs_alone_at_low_priority_and_can_be_cancelled_or_fail(shop):
    with httpx.Client(base_url=f"{shop[0].page_url}/api/v1", trust_env=False, timeout=60) as api:

        def ended(run):
            run = api.get(f"what-ifs/{run['id']}").json()
            return run["state"] != "running" and run

        run = api.post("what-ifs", json=PAST).json()
        (process,) = wait_until(replays)
        wait_until(lambda: process.nice() >= min(19, psutil.Process().nice() + 15))
        process.suspend()
        assert api.post("what-ifs", json=PAST).status_code == 409
        assert api.delete(f"what-ifs/{run['id']}").json()["state"] == "cancelled"
        wait_until(lambda: not process.is_running())

        run = api.post("what-ifs", json=PAST).json()
        wait_until(replays)[0].kill()
        assert "status -9" in wait_until(lambda: ended(run))["message"]

        run = api.post("what-ifs", json={"from": at(-9000), "to": at(-8000)}).json()
        run = wait_until(lambda: ended(run), COMPILING_SECONDS)
        assert run["state"] == "failed"
        assert "readings" in run["message"]
