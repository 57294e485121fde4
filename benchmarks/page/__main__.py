"""python -m benchmarks.page: time from opening a view to its being drawn, against a real daemon."""

from __future__ import annotations

import argparse
import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser

from benchmarks.page.chromium import chromium
from connectors.mqtt.link import Link
from connectors.mqtt.plant import PlantCodec
from connectors.mqtt.settings import MqttSettings
from connectors.storage import StorageSettings, open_store
from shopwatt.daemon import Clock, Daemon
from shopwatt.settings import Configuration
from shopwatt.web import WebSettings
from twin.control.settings import ControlSettings
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.telemetry import SITE, Reading

MACHINES, JOBS, ROUTE, DAYS = 100, 200, 10, 31
READING_SECONDS = 60

# The view, the buttons to press in it, and what must be true once it is drawn.
CASES = {
    "Now": ("now", [], "count('.plot .line.forecast') && count('.plot .line.demand')"),
    "Now, a month": ("now", ["Month"], "oldest('.plot .line.load') < 60"),
    "Schedule": ("schedule", [], f"count('.plot .name') == {MACHINES} && count('.plot .bar')"),
    "Schedule, every operation": (
        "schedule",
        ["Whole plan"],
        f"count('.plot .bar:not(.off)') >= {JOBS * ROUTE}",
    ),
    "Orders": ("orders", [], "count('tbody tr') && says('Chance of being late', '%')"),
    "Work": ("work", [], f"count('.wall .card') == {MACHINES}"),
    "Machines": ("machines", [], f"count('tbody tr') >= {MACHINES} && says('Idle power', 'kW')"),
}
PROBES = """
const count = (selector) => document.querySelectorAll(selector).length;
const oldest = (selector) => document.querySelector(selector)?.getBBox().x;
const says = (column, text) =>
    document.querySelector(`[data-label="${column}"]`).textContent.includes(text);
"""


def large_plant(draw: np.random.Generator) -> Scenario:
    def operation(machine: int) -> dict[str, object]:
        minutes, kw = int(draw.integers(10, 40)), int(draw.integers(5, 30))
        return {"modes": [{"machine": f"machine-{machine}", "minutes": minutes, "kw": kw}]}

    machine = {"idle_kw": 2, "turn_off": {"kwh": 0.5, "minutes": 5, "min_gap_minutes": 20}}
    jobs = [
        {
            "id": f"J-{number}",
            "due": int(draw.integers(700, 1500)),
            "operations": [operation(one) for one in draw.permutation(MACHINES)[:ROUTE]],
        }
        for number in range(JOBS)
    ]
    document = {
        "name": "large",
        "timezone": "Europe/Berlin",
        "start": "2026-10-30T06:00",
        "supply": {"demand_limit_kw": 1300, "price_per_kwh": 0.2},
        "machines": [{"id": f"machine-{number}", **machine} for number in range(MACHINES)],
        "jobs": jobs,
    }
    return validate(Scenario, document)


def store_a_month(configuration: Configuration, draw: np.random.Generator) -> None:
    scenario = configuration.scenario
    ts = scenario.timebase.ts(0) + np.arange(-DAYS * 86_400, 1, READING_SECONDS, dtype=float)
    total_kw = np.zeros(len(ts))
    with open_store(configuration.storage, scenario.name) as store:
        for machine in scenario.machines:
            kw = np.repeat(draw.choice([2.0, 18.0], len(ts) // 30 + 1), 30)[: len(ts)]
            store.write_power(machine.id, ts, kw)
            total_kw += kw
        store.write_power(SITE, ts, total_kw)


def report_every_meter(daemon: Daemon, now_ts: float) -> None:
    scenario = daemon.configuration.scenario
    readings = [Reading(machine.id, now_ts, 2.0) for machine in scenario.machines]
    with Link(daemon.configuration.mqtt, "meters", clock=lambda: now_ts) as link:
        for publication in PlantCodec(scenario.name).encode(readings):
            link.publish(publication)
        while any(machine.stale for machine in daemon.view().machines):
            time.sleep(0.2)


@contextmanager
def large_daemon() -> Iterator[Daemon]:
    """Ready, and done with the history. Its clock stands still, so that no meter goes stale."""
    draw = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        configuration = Configuration(
            large_plant(draw),
            mqtt=MqttSettings(embedded_port=0),
            storage=StorageSettings(directory=Path(folder)),
            control=ControlSettings(solve_seconds=0.5),
            web=WebSettings(listen="127.0.0.1:0"),
        )
        store_a_month(configuration, draw)
        clock = Clock(configuration.scenario.timebase.ts(0), speed=0)
        with Daemon(configuration, clock) as daemon:
            while not daemon.wait_ready(1) or len(daemon.demand(0, clock.now()).ts) < DAYS * 96:
                if fault := daemon.fault():
                    raise RuntimeError(fault)
                time.sleep(0.5)
            report_every_meter(daemon, clock.now())
            yield daemon


def seconds_to_draw(browser: Browser, url: str, buttons: list[str], drawn: str) -> float:
    """From navigation, with an empty cache, to the frame after `drawn` holds."""
    with browser.new_context(viewport={"width": 1920, "height": 1080}) as context:
        page = context.new_page()
        page.goto(url)
        for name in buttons:
            page.get_by_role("button", name=name, exact=True).click()
        script = f"""async () => {{
            {PROBES}
            while (!({drawn})) {{
                if (performance.now() > 20000) throw new Error("not drawn");
                await new Promise(requestAnimationFrame);
            }}
            await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
            return performance.now() / 1000;
        }}"""
        return float(page.evaluate(script))


def measure(browser: Browser, daemon: Daemon, repeats: int) -> None:
    print(f"| View | Median of {repeats}, s | Slowest, s |")
    print("|---|---|---|")
    for name, (view, buttons, drawn) in CASES.items():
        url = f"{daemon.page_url}/#{view}"
        seconds = [seconds_to_draw(browser, url, buttons, drawn) for _ in range(repeats)]
        print(f"| {name} | {statistics.median(seconds):.2f} | {max(seconds):.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--chromium", default=shutil.which("chromium"), help="default: on PATH")
    arguments = parser.parse_args()
    if arguments.chromium is None:
        parser.error("chromium is not on PATH; give --chromium")
    with large_daemon() as daemon, chromium(arguments.chromium) as browser:
        measure(browser, daemon, arguments.repeats)


if __name__ == "__main__":
    main()
