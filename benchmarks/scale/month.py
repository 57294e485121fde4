"""a simulated month of a 20-machine shop through a real broker, on a fast clock"""

from __future__ import annotations

import argparse
import multiprocessing
import time
from pathlib import Path
from typing import Any

from benchmarks.scale.rig import STORES, resident_mb, rig
from connectors.mqtt.plant import PlantCodec
from shopwatt.daemon import Clock, Daemon
from shopwatt.settings import Configuration
from simulator.plant.plant import Plant
from simulator.settings import SimulationSettings
from simulator.shop import LARGE_SHOP, shop_machines, shop_orders
from twin.control.inputs import Input, JobChange
from twin.telemetry import Event, Reading

STRIDE_SECONDS = 300
_STRIDES_A_DAY = 86_400 // STRIDE_SECONDS
_SIMULATION = SimulationSettings(
    reading_seconds=60, breakdowns_per_day=1, curtailments_per_day=1, dropouts_per_day=1
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--store", choices=STORES, default="sqlite")


class _PlantClock(Clock):
    """The simulated plant's time, which it sets from another process."""

    def __init__(self, shared_ts: Any) -> None:
        super().__init__(speed=STRIDE_SECONDS / 0.05)
        self._shared_ts = shared_ts

    def now(self) -> float:
        return float(self._shared_ts.value)


def run(arguments: argparse.Namespace, folder: Path) -> None:
    """The plant takes its next stride when the daemon has stepped, so a busy machine is no harm."""
    document = {
        "start": "2026-03-02T06:00",
        "timezone": "Europe/Berlin",
        "supply": {"demand_limit_kw": 260, "base_kw": 25},
        "machines": [one.model_dump(exclude_unset=True) for one in shop_machines(LARGE_SHOP)],
        "control": {
            "mode": "command",
            "every_seconds": STRIDE_SECONDS,
            "calibrate_seconds": 6 * 3600,
            "stale_seconds": 3 * STRIDE_SECONDS,
            "command_seconds": 3 * STRIDE_SECONDS,
            "solve_seconds": 0.05,
        },
    }
    with rig(folder, arguments.store, document) as place:
        site, context = place.site, multiprocessing.get_context("spawn")
        plant = Plant(site.configuration.scenario, _SIMULATION, wait_seconds=3 * STRIDE_SECONDS)
        shared_ts, stepped = context.RawValue("d", plant.now_ts), context.RawValue("q", 0)
        daemon = context.Process(target=_serve, args=(site.configuration, shared_ts, stepped))
        daemon.start()
        try:
            line, tally = site.line(), _Tally()
            print("day  memory MB  state MB  revision")
            for stride in range(arguments.days * _STRIDES_A_DAY):
                steps = stepped.value
                while stepped.value == steps and daemon.is_alive():
                    time.sleep(0.005)
                _stride(plant, line, tally, stride)
                shared_ts.value = plant.now_ts
                if (stride + 1) % _STRIDES_A_DAY == 0:
                    tally.unsafe += len(plant.forget().unsafe)
                    state_mb = (site.folder / "state.db").stat().st_size / 1e6
                    print(
                        f"{(stride + 1) // _STRIDES_A_DAY:3} {resident_mb(daemon.pid or 0):10.0f}"
                        f" {state_mb:9.1f} {site.get('/api/v1/plant').json()['revision']:9}",
                        flush=True,
                    )
            print(f"stored {place.settled(tally.readings):,} of {tally.readings:,} readings")
            print(f"{tally.finished:,} operations finished; {tally.unsafe} unsafe commands")
        finally:
            daemon.kill()


class _Tally:
    def __init__(self) -> None:
        self.readings = self.finished = self.unsafe = 0
        self._last_us: dict[str, int] = {}

    def count(self, items: list[Input]) -> None:
        """A second reading of one meter and instant replaces the first, so it is not counted."""
        for item in items:
            if isinstance(item, Reading):
                self.readings += self._last_us.get(item.machine) != round(item.ts * 1e6)
                self._last_us[item.machine] = round(item.ts * 1e6)
            self.finished += isinstance(item, Event) and item.type == "finished"


def _stride(plant: Plant, line: Any, tally: _Tally, stride: int) -> None:
    codec, items = PlantCodec(plant.scenario.name), list[Input]()
    heard = [line.heard.pop(0)[1] for _ in range(len(line.heard))]
    plant.receive(filter(None, (codec.decode(one.topic, one.payload) for one in heard)))
    if stride % _STRIDES_A_DAY == 0:
        releases = [stride * STRIDE_SECONDS / 60 + 30 + 15 * number for number in range(40)]
        jobs = shop_orders(LARGE_SHOP, 0, f"d{stride // _STRIDES_A_DAY}-", releases, (2, 4))
        for job in jobs:
            plant.floor.add(job, plant.now_ts, plant.log, False, 3 * STRIDE_SECONDS)
        items.append(JobChange(add=jobs))
    until_ts = plant.now_ts + STRIDE_SECONDS
    while plant.now_ts < until_ts:
        items += plant.advance(until_ts)
    tally.count(items)
    for publication in codec.encode(items):
        line.publish(publication)
    line.flush(60)


def _serve(configuration: Configuration, shared_ts: Any, stepped: Any) -> None:
    with Daemon(configuration, _PlantClock(shared_ts)) as daemon:
        daemon.wait_ready(600)
        while not daemon.fault():
            metrics = {metric.name: metric.value for metric in daemon.metrics()}
            stepped.value = int(metrics["control_steps"])
            time.sleep(0.01)
