"""What a step and a first plan cost in a large plant."""

from __future__ import annotations

import random
import resource
import time
from collections.abc import Iterator
from statistics import median

from optimisers.methods import optimiser, warm_up
from twin.control.inputs import Curtailment, Input
from twin.control.lockstep import Lockstep
from twin.control.messages import Permit
from twin.control.settings import ControlSettings
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.telemetry import SITE, Event, Reading

_START_TS = 1_772_431_200.0
_IDLE_KW = 2.0


def plant(machines: int, orders: int, seed: int) -> Scenario:
    """Orders of three operations, under a demand limit that leaves room for most machines."""
    draw, days = random.Random(seed), max(1, orders * 3 * 30 // (machines * 1440))
    routes = [
        [
            (f"M{draw.randrange(machines)}", draw.randint(15, 45), draw.randint(10, 40))
            for _ in "abc"
        ]
        for _ in range(5 * machines)
    ]
    jobs = [
        {
            "id": f"J{number}",
            "product": f"P{product}",
            "due": draw.randrange(240, 2 * 1440 * days),
            "operations": [
                {"modes": [{"machine": machine, "minutes": minutes, "kw": kw}]}
                for machine, minutes, kw in routes[product]
            ],
        }
        for number, product in enumerate(draw.choices(range(len(routes)), k=orders))
    ]
    document = {
        "start": "2026-03-02T06:00Z",
        "supply": {"demand_limit_kw": 22 * machines},
        "machines": [{"id": f"M{number}", "idle_kw": _IDLE_KW} for number in range(machines)],
        "jobs": jobs,
    }
    return validate(Scenario, document)


def _refused(_item: Input, error: Exception) -> None:
    raise error


class _Line:
    """It takes every go at once, and books it."""

    def __init__(self, scenario: Scenario) -> None:
        settings = ControlSettings()
        self.lockstep = Lockstep(scenario, settings, optimiser(settings.method, {}), _START_TS)
        self._jobs = {job.id: job for job in scenario.jobs}
        self._machines = [machine.id for machine in scenario.machines]
        self._permits: dict[str, Permit] = {}
        self._runs: dict[str, tuple[Event, float, float]] = {}
        self._draw = random.Random(0)

    def work(self, now_ts: float) -> None:
        told: list[Input] = []
        for name in self._machines:
            run, permit = self._runs.get(name), self._permits.get(name)
            if run and now_ts >= run[1]:
                told.append(self._runs.pop(name)[0]._replace(type="finished", ts=now_ts))
            elif not run and permit and permit.reason.endswith("now.") and permit.operation:
                job = self._jobs[str(permit.job)]
                mode = job.operations[permit.operation - 1].modes[0]
                event = Event(name, now_ts, "started", job.id, permit.operation, job.product)
                self._runs[name] = event, now_ts + 60 * mode.run_minutes, mode.kw or 0.0
                told.append(event)
        kw = {
            name: self._runs[name][2] if name in self._runs else _IDLE_KW for name in self._machines
        }
        kw = {name: each * self._draw.gauss(1, 0.01) for name, each in kw.items()}
        told += [
            Reading(name, now_ts, each) for name, each in (*kw.items(), (SITE, sum(kw.values())))
        ]
        self.lockstep.observe(told, now_ts, _refused)

    def hear(self, messages: list[object]) -> None:
        self._permits.update((each.machine, each) for each in messages if isinstance(each, Permit))


def first_plan(machines: int, orders: int, seed: int) -> str:
    scenario, began = plant(machines, orders, seed), time.process_time()
    line = _Line(scenario)
    line.work(_START_TS)
    line.lockstep.advance(_START_TS)
    seconds, gigabytes = time.process_time() - began, resource.getrusage(0).ru_maxrss / 2**20
    return f"first plan, {machines} × {orders:,}: {seconds:.1f} CPU s, at most {gigabytes:.2f} GB"


def steps(machines: int, orders: int, seed: int, minutes: int = 70) -> str:
    """Searches and learning have threads of their own in the daemon, and are not counted."""
    line, seconds, permitted = _Line(plant(machines, orders, seed)), [], [0.0]
    controller = line.lockstep.controller
    for minute in range(minutes):
        line.work(now_ts := _START_TS + 60 * minute)
        began = time.process_time()
        messages, request = controller.step(now_ts)
        seconds.append(time.process_time() - began)
        while request:
            more, request = controller.search(request, optimiser("memetic", {}), now_ts)
            messages += more
        line.hear([*messages, *(line.lockstep.advance(now_ts) if minute % 5 == 0 else ())])
    began, controller.on_permits = (
        time.process_time(),
        lambda _: permitted.append(time.process_time()),
    )
    cut = Curtailment(from_ts=now_ts, to_ts=now_ts + 7200, demand_limit_kw=10 * machines)
    controller.observe(cut, now_ts)
    controller.step(now_ts)
    return (
        f"step, {machines} × {orders:,}: median {median(seconds[1:]):.2f} CPU s, longest "
        f"{max(seconds[1:]):.2f}; permits {permitted[-1] - began:.2f} after a curtailment"
    )


def report(seed: int) -> Iterator[str]:
    warm_up()
    yield steps(200, 1500, seed)
    for machines, orders in ((20, 1500), (20, 6000), (20, 15_000), (200, 15_000)):
        yield first_plan(machines, orders, seed)
