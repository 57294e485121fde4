"""real load while the daemon is killed and its services go away at random"""

from __future__ import annotations

import argparse
import random
import time
from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.scale.rig import Meters, Rig, machines, order, resident_mb, rig
from tests.support.daemons import count_points

FAULTS = ("kill -9", "kill -9", "kill -9 twice", "influxd killed", "broker restarted", "both down")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--meters", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)


def run(arguments: argparse.Namespace, folder: Path) -> None:
    """The last third has outages but no kills, so that one process shows its memory."""
    draw, count = random.Random(arguments.seed), arguments.meters
    document = {
        "machines": machines(count),
        "jobs": [order(f"j{n}", count, 3, draw) for n in range(10)],
        "control": {"mode": "command", "every_seconds": 10, "solve_seconds": 0.5},
    }
    with rig(folder, "influxdb", document) as place:
        site, line = place.site, place.site.line()
        daemon, meters = site.run(), Meters(site.line(), count)
        meters.start()
        began, faults, memory, rounds, tracebacks = time.monotonic(), Counter[str](), [], 0, 0
        while (share := (time.monotonic() - began) / (60 * arguments.minutes)) < 1:
            rounds += 1
            _disturb(line, rounds, count, draw)
            time.sleep(draw.uniform(0, 3))
            fault = draw.choice(FAULTS if share < 2 / 3 else FAULTS[3:5])
            before, daemon = daemon, _inflict(fault, place, daemon, draw)
            tracebacks += before.log.count("Traceback") if before is not daemon else 0
            faults[fault] += 1
            time.sleep(draw.uniform(5, 40))
            if share >= 2 / 3:
                memory.append(round(resident_mb(daemon.pid)))
        sent = meters.finish()
        print(f"{arguments.minutes:g} minutes, {count} meters at 1 Hz; {dict(faults)}")
        print(f"readings: stored {place.settled(sent):,} of {sent:,}")
        events = count_points(place.influxdb.url, "shopwatt", "event", "count")
        print(f"events: stored {events} of {2 * rounds}")
        revisions = [plan["revision"] for plan in line.all("plan")]
        print(f"revisions: up to {revisions[-1]}, never falling: {revisions == sorted(revisions)}")
        commands = line.all("command")
        expired = sum(command["arrived_ts"] > command["expires_ts"] for command in commands)
        print(f"commands: {len(commands)}, of which {expired} arrived expired")
        print(f"memory of the last process, MB: {memory}")
        print(f"tracebacks: {tracebacks + daemon.log.count('Traceback')}")


def _disturb(line: Any, number: int, count: int, draw: random.Random) -> None:
    now_ts, machine = time.time(), f"m{draw.randrange(count)}"
    limit_kw = count + draw.uniform(30, 90)
    line.send("supply", {"from": now_ts + 300, "to": now_ts + 900, "limit_kw": limit_kw})
    job = order(f"j{number + 9}", count, 3, draw)
    line.send("jobs", {"add": [job], "cancel": [f"j{number - 1}"]})
    for offset, kind in enumerate(("down", "up")):
        line.send(f"machines/{machine}/event", {"ts": now_ts - 1 + offset, "type": kind})


def _inflict(fault: str, place: Rig, daemon: Any, draw: random.Random) -> Any:
    """Returns the daemon that runs afterwards. Mosquitto only keeps its queues on a clean stop."""
    if fault.startswith("kill") or fault == "both down":
        daemon.kill()
    if fault in ("influxd killed", "both down"):
        place.influxdb.stop(kill=True)
    if fault in ("broker restarted", "both down"):
        place.broker.stop()
    if fault == "kill -9 twice":
        daemon = place.site.start()
        time.sleep(draw.uniform(0.5, 6))
        daemon.kill()
    if daemon.poll() is not None and not fault.startswith(("influxd", "broker")):
        daemon = place.site.start()
    if not fault.startswith("kill"):
        time.sleep(draw.uniform(2, 40))
    for server in (place.broker, place.influxdb):
        if server.process.poll() is not None:
            server.start()
    place.site.wait_ready(daemon)
    return daemon
