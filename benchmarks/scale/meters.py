"""many meters at 1 Hz while curtailments force one re-plan after another"""

from __future__ import annotations

import argparse
import random
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.scale.rig import BROKERS, STORES, Meters, cpu_seconds, machines, order, peak_mb, rig

STEPS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--meters", type=int, default=1000, help="each on a machine of its own")
    parser.add_argument("--jobs", type=int, default=100, help=f"of {STEPS} operations each")
    parser.add_argument("--curtailments", type=int, default=40)
    parser.add_argument("--solve-seconds", type=float, default=2)
    parser.add_argument("--quiet-seconds", type=float, default=10, help="of readings alone, first")
    parser.add_argument("--store", choices=STORES, default="influxdb")
    parser.add_argument("--broker", choices=BROKERS, default="mosquitto")
    parser.add_argument("--workers", type=int, default=0)


def run(arguments: argparse.Namespace, folder: Path) -> None:
    """Each curtailment replaces the last, and lies across the planned work at a lower limit."""
    draw, count = random.Random(0), arguments.meters
    document = {
        "machines": machines(count),
        "jobs": [order(f"j{n}", min(count, 100), STEPS, draw) for n in range(arguments.jobs)],
        "objective": {"makespan_minutes": 1},
        "control": {"every_seconds": 5, "solve_seconds": arguments.solve_seconds},
        "storage": {"ingest_workers": arguments.workers > 0},
    }
    with rig(folder, arguments.store, document, kind=arguments.broker) as place:
        site, line = place.site, place.site.line()
        processes = {"daemon": site.run()}
        for name in (f"w{number}" for number in range(arguments.workers)):
            processes[name] = site.start("--worker", name, command="ingest")
            processes[name].said("Connected")
        meters = Meters(site.line(), count)
        before = {name: cpu_seconds(process.pid) for name, process in processes.items()}
        meters.start()
        time.sleep(arguments.quiet_seconds)
        cores = {
            name: (cpu_seconds(process.pid) - before[name]) / arguments.quiet_seconds
            for name, process in processes.items()
        }
        delays = [
            _answer_seconds(line, count + 40 + 200 * 0.97**number, number)
            for number in range(arguments.curtailments)
        ]
        sent, finished_at = meters.finish(), time.monotonic()
        while not arguments.workers and site.metric("readings_total") < sent:
            if time.monotonic() - finished_at > 60:
                break
            time.sleep(0.1)
        behind_seconds = time.monotonic() - finished_at
        print(f"{count:,} meters, {arguments.jobs * STEPS} operations, {arguments.store}")
        print(f"stored {place.settled(sent):,} of {sent:,} readings")
        if not arguments.workers:
            print(f"the last was on disk {behind_seconds:.1f} s after the broker had it")
        for name, process in processes.items():
            print(f"{name}: at most {peak_mb(process.pid):.0f} MB; ingest {cores[name]:.2f} cores")
        if delays:
            in_time = np.mean(np.array(delays) <= arguments.solve_seconds + 1)
            print(
                f"{len(delays)} curtailments: {in_time:.0%} answered within the solve time + 1 s;"
                f" median {np.median(delays):.2f} s, slowest {max(delays):.2f} s"
                f" (number {np.argmax(delays) + 1})"
            )


def _answer_seconds(line: Any, limit_kw: float, number: int) -> float:
    """From the curtailment's publication to the next plan's arrival; infinite if none comes."""
    line.heard.clear()
    sent_ts = time.time()
    since_ts = sent_ts + 60 * (20 + 30 * (number % 2))
    line.send("supply", {"id": "c", "from": since_ts, "to": since_ts + 1800, "limit_kw": limit_kw})
    while time.time() < sent_ts + 20:
        time.sleep(0.05)
        if plans := line.all("plan"):
            return float(plans[0]["arrived_ts"] - sent_ts)
    return float("inf")
