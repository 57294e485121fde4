"""a simulated month, or longer, of a machine shop through a real broker, on a fast clock"""

from __future__ import annotations

import argparse
import itertools
import logging
import multiprocessing
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.control.days import as_typed
from benchmarks.scale.rig import STORES, resident_mb, rig
from connectors.mqtt.plant import PlantCodec
from shopwatt.daemon import Clock, Daemon
from shopwatt.daemon.ingest import intake
from shopwatt.daemon.scheduled_tasks import memory
from shopwatt.settings import Configuration
from simulator.facts import facts_of
from simulator.plant.plant import SimulatedPlant
from simulator.plant.script import Happening, drawn_script, merged
from simulator.score import judge
from simulator.settings import HABITS, SimulationSettings
from simulator.shop import LARGE_SHOP, SMALL_SHOP, shop_machines, shop_orders
from twin.control.inputs import Input, JobChange
from twin.control.messages import Alert
from twin.telemetry import Reading

SHOPS = {"large": (LARGE_SHOP, 40, 260), "small": (SMALL_SHOP, 14, 130)}
"""The machines, the orders of a day, and the demand limit in kW."""
_CALIBRATE_SECONDS = 6 * 3600
_MARK = b"{}"
_FIGURES = {"breached_intervals", "unavoidable_intervals", "late_jobs", "turn_offs"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--shop", choices=SHOPS, default="large", help="20 machines, or 8")
    parser.add_argument("--stride", type=int, default=300, help="seconds between steps")
    parser.add_argument(
        "--reading-seconds", type=float, help="default: 60, or less for short strides"
    )
    parser.add_argument("--store", choices=STORES, default="sqlite")
    parser.add_argument("--habits", nargs="*", choices=HABITS, help="all, if none is named")
    parser.add_argument("--seed", type=int, default=0)


class _PlantClock(Clock):
    """Stands at the simulated plant's time, so periodic work is asked for by the stride."""

    def __init__(self, now_ts: float) -> None:
        super().__init__(speed=0)
        self.now_ts = now_ts

    def now(self) -> float:
        return self.now_ts


def run(arguments: argparse.Namespace, folder: Path) -> None:
    """The plant takes its next stride when the daemon has answered, however busy the computer."""
    shop, orders_a_day, limit_kw = SHOPS[arguments.shop]
    strides_a_day = 86_400 // arguments.stride
    settings = SimulationSettings(
        seed=arguments.seed,
        habits=list(HABITS) if arguments.habits == [] else arguments.habits or [],
        reading_seconds=arguments.reading_seconds or min(60, arguments.stride / 3),
        breakdowns_per_day=1,
        curtailments_per_day=1,
        dropouts_per_day=1,
    )
    document = {
        "start": "2026-03-02T06:00",
        "timezone": "Europe/Berlin",
        "supply": {"demand_limit_kw": limit_kw, "base_kw": 25},
        "machines": [one.model_dump(exclude_unset=True) for one in shop_machines(shop)],
        "control": {
            "mode": "command",
            "every_seconds": arguments.stride,
            "solve_seconds": 0.05,
        },
    }
    with rig(folder, arguments.store, document) as place:
        site, context = place.site, multiprocessing.get_context("spawn")
        scenario = site.configuration.scenario
        start_ts = scenario.timebase.ts(0)
        orders = _orders(shop, orders_a_day, start_ts, settings)
        script = merged(orders, drawn_script(scenario, settings, start_ts))
        plant = SimulatedPlant(scenario, settings, script=script)
        channel, its_end = context.Pipe()
        daemon = context.Process(target=_serve, args=(site.configuration, start_ts, its_end))
        daemon.start()
        its_end.close()
        try:
            line, tally = site.line(), _Tally()
            channel.recv()
            print("day  memory MB  state MB  revision")
            for stride in range(arguments.days * strides_a_day):
                _stride(plant, arguments.stride, line, tally, channel)
                if (stride + 1) % strides_a_day == 0:
                    tally.close_day(plant)
                    state_mb = (site.folder / "state.db").stat().st_size / 1e6
                    print(
                        f"{(stride + 1) // strides_a_day:3} {resident_mb(daemon.pid or 0):10.1f}"
                        f" {state_mb:9.1f} {site.get('/api/v1/plant').json()['revision']:9}",
                        flush=True,
                    )
            print(f"stored {place.settled(tally.readings):,} of {tally.readings:,} readings")
            print(f"{tally.finished:,} operations finished; unsafe commands: {tally.unsafe}")
            waiting = [tasks[0].job for tasks in plant.queues.jobs.values()]
            unfinished = sum(scenario.timebase.ts(job.release) < plant.now_ts for job in waiting)
            print(f"{unfinished} jobs unfinished; {dict(tally.figures)}")
            print(f"alerts: {dict(Counter(tally.alerts.values()))}")
        finally:
            daemon.kill()


class _Tally:
    def __init__(self) -> None:
        self.readings = self.finished = 0
        self.unsafe: list[str] = []
        self.figures: Counter[str] = Counter()
        self.alerts: dict[str, str] = {}
        self._seen: set[tuple[str, int]] = set()

    def count(self, items: list[Input]) -> None:
        """A meter whose clock steps back repeats instants, and each is stored once."""
        keys = {(one.machine, round(one.ts * 1e6)) for one in items if isinstance(one, Reading)}
        self.readings += len(keys - self._seen)
        self._seen |= keys

    def close_day(self, plant: SimulatedPlant) -> None:
        """Score the day by what the plant truly drew and did, and forget it."""
        score = judge(plant.scenario, facts_of(plant, plant.now_ts - 86_400, plant.now_ts)).figures
        log, oldest_us = plant.forget(), (plant.now_ts - 86_400) * 1e6
        self._seen = {key for key in self._seen if key[1] > oldest_us}
        self.finished += len(log.ran)
        self.unsafe += [each.cause for each in log.unsafe]
        self.figures.update(score.model_dump(include=_FIGURES))
        self.figures.update(dropped_operations=len(log.dropped), changed_starts=log.moves)


def _orders(
    shop: dict[str, int], count: int, start_ts: float, settings: SimulationSettings
) -> Iterator[Happening]:
    """So many a day, announced each morning and released over ten hours."""
    for day in itertools.count():
        releases = [day * 1440 + 30.0 + 600 // count * number for number in range(count)]
        jobs = shop_orders(shop, settings.seed, f"d{day}-", releases, (2, 4))
        jobs = [as_typed(job, settings) for job in jobs]
        yield Happening(start_ts + day * 86_400, JobChange(add=jobs))


def _stride(plant: SimulatedPlant, seconds: int, line: Any, tally: _Tally, channel: Any) -> None:
    codec, items = PlantCodec(plant.scenario.name), list[Input]()
    until_ts = plant.now_ts + seconds
    while plant.now_ts < until_ts:
        items += plant.advance(until_ts)
    tally.count(items)
    readings = sum(isinstance(item, Reading) for item in items)
    channel.send((plant.now_ts, readings, len(items) - readings))
    channel.recv()
    for publication in codec.encode(items):
        line.publish(publication)
    channel.recv()
    # Its echo comes after everything that the daemon has published.
    line.send("alerts", _MARK)
    heard: list[Any] = []
    while not any(one.payload == _MARK for one in heard):
        time.sleep(0.002)
        heard += [line.heard.pop(0)[1] for _ in range(len(line.heard))]
    # One by one, so that a command is judged by the schedule that it followed.
    for message in filter(None, (codec.decode(one.topic, one.payload) for one in heard)):
        plant.receive([message])
        if isinstance(message, Alert):
            tally.alerts[message.id] = message.kind


def _serve(configuration: Configuration, start_ts: float, channel: Any) -> None:
    """A stride passes at once, so the controller is held until all that it brought is in.

    Readings come on one session, and orders and events on another, in no order between the two.
    """
    logging.basicConfig(level=logging.ERROR)
    memory.use_one_heap()
    stride_seconds = configuration.control.every_seconds
    clock, intake.GATHER_SECONDS = _PlantClock(start_ts), 0.002
    with Daemon(configuration, clock) as daemon:
        components, readings, others = daemon._components, 0, 0
        channel.send(daemon.wait_ready(600))
        while not daemon.fault():
            now_ts, more_readings, more_others = channel.recv()
            with components.loop.locked():
                clock.now_ts = now_ts
                readings, others = readings + more_readings, others + more_others
                channel.send("held")
                while (
                    components.pipeline.readings < readings or components.mailbox._number < others
                ):
                    time.sleep(0.003)
                steps = components.loop.counts["steps"]
                components.loop.step_soon()
            while True:
                with components.loop.locked():
                    if components.loop.counts["steps"] > steps and not components.loop.solving:
                        break
                time.sleep(0.003)
            if now_ts % max(_CALIBRATE_SECONDS, 12 * stride_seconds) < stride_seconds:
                components.calibration.ask()
            if now_ts % memory.EVERY_SECONDS < stride_seconds:
                memory.give_back()
            channel.send(components.links[0].flush(60))
