"""the main job on measured appliance cycles: ingest, learn, and answer a curtailment"""

from __future__ import annotations

import argparse
import csv
import time
from pathlib import Path
from typing import Any

from benchmarks.scale.rig import rig
from tests.support.daemons import count_points, epoch

APPLIANCES = ("dishwasher", "washer")
LIMIT_KW = 3.0
LEARNING_SECONDS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="holds cycles-power.csv and cycles-events.csv")


def run(arguments: argparse.Namespace, folder: Path) -> None:
    """The typed 0.5 kW fit under the limit together; only the learnt profiles do not."""
    boiler = {"id": "boiler", "idle_kw": 0.6, "turn_off": {"kwh": 0.05, "minutes": 2}}
    document = {
        "machines": [*({"id": name} for name in APPLIANCES), boiler],
        "jobs": [_job(name) for name in APPLIANCES],
        "control": {"mode": "command"},
    }
    with rig(folder, "influxdb", document, tuned=False) as place:
        site, line = place.site, place.site.line()
        site.run()
        print("planned at first:", _starts(line.expect("plan")))
        began = time.monotonic()
        readings, events = (
            _publish(line, arguments.data / f"cycles-{name}.csv", leaf)
            for name, leaf in (("power", "power"), ("events", "event"))
        )
        distinct = len({(row["machine"], row["ts"]) for row in readings})
        print(
            f"{len(readings):,} readings, {distinct:,} distinct by meter and time:"
            f" {place.settled(distinct):,} stored in {time.monotonic() - began:.1f} s"
        )
        time.sleep(LEARNING_SECONDS)
        stored = count_points(place.influxdb.url, "shopwatt", "event", "count")
        print(f"events: {stored} of {len(events)}. Learnt {LEARNING_SECONDS} s later:")
        for one in _profiles(site):
            print(
                f"{one['machine']}: {one['basis']}; {one['minutes']:.1f} min,"
                f" {one['kwh']:.3f} kWh, highest minute {max(one['profile_kw']):.2f} kW"
            )
        for machine, kw in (*((name, 0) for name in APPLIANCES), ("boiler", 0.6)):
            line.send(f"machines/{machine}/power", {"ts": time.time(), "kw": kw})
        line.heard.clear()
        sent_ts = time.time()
        line.send("supply", {"from": sent_ts, "to": sent_ts + 8 * 3600, "limit_kw": LIMIT_KW})
        plan, command = line.expect("plan"), line.expect("command", action="turn_off")
        print(f"plan after {plan['arrived_ts'] - sent_ts:.2f} s: {plan['status']}, {_starts(plan)}")
        print(f"peak {plan['figures']['peak_kw']:.2f} kW under {LIMIT_KW:g} kW: {plan['reason']}")
        print(f"turn_off to {command['machine']} after {command['arrived_ts'] - sent_ts:.2f} s")


def _job(machine: str) -> dict[str, Any]:
    operation = {"modes": [{"machine": machine, "minutes": 60, "kw": 0.5}], "planned_start": 20}
    return {"id": machine, "product": f"{machine}-load", "operations": [operation]}


def _publish(line: Any, path: Path, leaf: str) -> list[dict[str, str]]:
    """Each row as a message of its own."""
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        numbers = {key: float(row[key]) for key in ("kw",) if key in row}
        numbers |= {key: int(row[key]) for key in ("operation",) if key in row}
        line.send(f"machines/{row['machine']}/{leaf}", row | numbers)
    return rows


def _profiles(site: Any) -> list[dict[str, Any]]:
    return [
        profile | {"machine": name}
        for name in APPLIANCES
        for profile in site.get(f"/api/v1/profiles?machine={name}").json()
    ]


def _starts(plan: dict[str, Any]) -> dict[str, str]:
    first_ts = min(epoch(one["start"]) for one in plan["operations"])
    return {
        one["job"]: f"+{(epoch(one['start']) - first_ts) / 60:g} min" for one in plan["operations"]
    }
