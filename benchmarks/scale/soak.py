"""a working plant, while the daemon is killed and its services and devices go away at random"""

from __future__ import annotations

import argparse
import math
import random
import signal
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx

from benchmarks.scale.field_devices import FieldDevices
from benchmarks.scale.live_plant import POLLED, WORKING, LivePlant, scenario
from benchmarks.scale.rig import Rig, resident_mb, rig
from connectors.storage import open_store
from twin.control.inputs import Curtailment
from twin.telemetry import SITE

KILL, KILL_AT_START, PAUSE = "kill -9", "kill -9 while starting", "frozen"
BROKER, INFLUXDB, DEVICES = "broker away", "influxd killed", "devices away"
FAULTS = (
    *[(KILL,)] * 2,
    (KILL, KILL_AT_START),
    (PAUSE,),
    *[(BROKER,), (INFLUXDB,), (DEVICES,)] * 2,
    (KILL, BROKER),
    (KILL, INFLUXDB, DEVICES),
    (KILL, BROKER, INFLUXDB, DEVICES),
)
"""Those in one tuple strike together."""
_RECOVERY_SECONDS = 300
_LONG_SHARE = 0.1
"""So many outages outlast the lease, and as many calms leave the time to turn a machine off."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--faults", type=int, default=300, help="kills and outages")
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop by then in any case")
    parser.add_argument("--meters", type=int, default=100, help=f"at least {WORKING}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--log", type=Path, help="keep the faults and the daemon's log in this file"
    )


def run(arguments: argparse.Namespace, folder: Path) -> None:
    """Exits with 1 if anything was lost, a command was unsafe, or the daemon failed by itself."""
    draw, devices = random.Random(arguments.seed), FieldDevices()
    document = scenario(max(arguments.meters, WORKING), arguments.seed)
    with devices, rig(folder, "influxdb", document | {"meters": devices.meters()}) as place:
        site, line = place.site, place.site.line()
        soak, began = _Soak(place, devices, draw, arguments.log), time.monotonic()
        plant = LivePlant(site.configuration, devices, arguments.seed)
        plant.start()
        try:
            while soak.faults.total() < arguments.faults:
                if time.monotonic() - began > 60 * arguments.minutes:
                    break
                soak.play_round()
                soak.note(f"{dict(+plant.counts)}; unsafe: {plant.unsafe}")
            plant.finish()
            minutes = (time.monotonic() - began) / 60
            print(f"{soak.faults.total()} faults in {soak.rounds} rounds and {minutes:.0f} minutes")
            print(f"  {dict(soak.faults)}")
            print(f"the plant did and heard: {dict(+plant.counts)}")
            alerts = {one["id"]: one["kind"] for one in line.all("alerts")}
            print(f"alerts: {dict(Counter(alerts.values()))}")
            print(f"memory of the last process: {resident_mb(soak.daemon.pid):.0f} MB")
            revisions = [plan["revision"] for plan in line.all("plan")]
            failures = _losses(place, plant, soak) | {
                "unsafe commands": len(plant.unsafe),
                "times that the revision fell": sum(map(int.__gt__, revisions, revisions[1:])),
                "exits of its own": soak.own_exits,
            }
        finally:
            soak.end_daemon()
        failures["tracebacks"] = soak.tracebacks
        print(*(f"{name}: {count}" for name, count in failures.items()), *plant.unsafe, sep="\n")
    sys.exit(any(failures.values()))


class _Soak:
    def __init__(
        self, place: Rig, devices: FieldDevices, draw: random.Random, log: Path | None
    ) -> None:
        self._place, self._devices, self._draw, self._log = place, devices, draw, log
        self._line, self.daemon = place.site.line(), place.site.run()
        self.faults: Counter[str] = Counter()
        self.rounds = self.tracebacks = self.own_exits = 0
        self.curtailments: list[str] = []
        """Those that the API or the broker has confirmed. All are still to come at the end."""

    def play_round(self) -> None:
        """A calm, a curtailment, and at once the faults. It ends when the daemon is ready again."""
        place, draw = self._place, self._draw
        time.sleep(draw.uniform(15, 30) if draw.random() < _LONG_SHARE else draw.uniform(0, 3))
        self.rounds += 1
        self._curtail()
        time.sleep(draw.uniform(0, 0.3))
        faults = draw.choice(FAULTS)
        self.faults.update(faults)
        self.note(f"round {self.rounds}: {', '.join(faults)}")
        if BROKER in faults:
            place.broker.stop()  # Mosquitto keeps its queues only on a clean stop.
        if INFLUXDB in faults:
            place.influxdb.stop(kill=True)
        if DEVICES in faults:
            self._devices.stop()
        if KILL in faults or self.daemon.poll() is not None:
            self._restart()
        if KILL_AT_START in faults:
            time.sleep(draw.uniform(0.5, 6))
            self._restart()
        if PAUSE in faults:
            self.daemon.send_signal(signal.SIGSTOP)
        if {*faults} - {KILL, KILL_AT_START}:
            time.sleep(draw.uniform(15, 45) if draw.random() < _LONG_SHARE else draw.uniform(1, 5))
        self.daemon.send_signal(signal.SIGCONT)
        for server in (place.broker, place.influxdb):
            if server.process.poll() is not None:
                server.start()
        if not self._devices.running:
            self._devices.start()
        deadline = time.monotonic() + _RECOVERY_SECONDS
        while place.site.health() != 200 and self.daemon.poll() is None:
            if time.monotonic() > deadline:
                raise TimeoutError(f"it did not recover: {place.site.get('/healthz').text}")
            time.sleep(0.25)

    def note(self, text: str) -> None:
        if self._log:
            with self._log.open("a") as file:
                print(time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()), "SOAK", text, file=file)

    def end_daemon(self) -> None:
        self.own_exits += self.daemon.poll() is not None
        self.daemon.kill()
        self.tracebacks += self.daemon.log.count("Traceback")
        self.note(f"the daemon's log was:\n{self.daemon.log}")

    def _restart(self) -> None:
        self.end_daemon()
        self.daemon = self._place.site.start()

    def _curtail(self) -> None:
        site, from_ts = self._place.site, time.time() + 2 * 86_400 + 600 * self.rounds
        name = f"round-{self.rounds}"
        body = {"id": name, "from": from_ts, "to": from_ts + 300, "limit_kw": 5000}
        if self.rounds % 2:
            self._line.send("supply", body)
            self.curtailments += [name] * self._line.flush(30)
            return
        address = f"http://{site.document['web']['listen']}/api/v1/actions/curtail"
        with suppress(httpx.TransportError):
            answer = httpx.post(address, json=body, timeout=30, trust_env=False, verify=False)
            self.curtailments += [name] * answer.is_success


def _losses(place: Rig, plant: LivePlant, soak: _Soak) -> dict[str, int]:
    """What the plant sent and the store or the controller lacks, once the daemon has caught up."""
    site, count = place.site, -1
    with open_store(site.configuration.storage, site.name) as store:
        while count != (count := len(store.power(SITE, 0, math.inf).ts)):
            time.sleep(15)
        series = {meter: store.power(meter, 0, math.inf).ts for meter in store.machines()}
        events = {_identity(event) for event in store.events(0, math.inf)}
        notices: list[Any] = [noticed.notice for noticed in store.notices(0, math.inf)]
    readings = {(meter, round(ts * 1e6)) for meter, stamps in series.items() for ts in stamps}
    polled = sum(len(series.get(meter, ())) for meter in POLLED)
    print(
        f"sent {len(plant.readings):,} readings, {len(plant.events)} events, {len(plant.notices)} "
        f"orders and curtailments, and {len(soak.curtailments)} curtailments just before a fault; "
        f"{polled:,} more readings were polled"
    )
    in_force = {one["id"] for one in site.get("/api/v1/plant").json()["curtailments"]}
    return {
        "readings lost": len(plant.readings - readings),
        "events lost": len({_identity(event) for event in plant.events} - events),
        "orders and curtailments lost": len(
            {*map(_subject, plant.notices)} - {*map(_subject, notices)}
        ),
        "curtailments no longer in force": len({*soak.curtailments} - in_force),
        "polled meters with no reading": sum(meter not in series for meter in POLLED),
    }


def _identity(event: Any) -> tuple[object, ...]:
    return event.machine, round(event.ts * 1e6), event.type, event.job


def _subject(notice: Any) -> object:
    if isinstance(notice, Curtailment):
        return notice.from_ts, notice.to_ts, notice.demand_limit_kw
    return tuple(job.id for job in getattr(notice, "add", ()))
