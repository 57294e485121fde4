"""Orders of varied size in the simulator: each run is left out, and predicted from those before."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.learning.report import line
from simulator.plant import SimulatedPlant
from simulator.plant.order_sizes import resized
from simulator.plant.truth import DrawnTruth
from simulator.recorder import record
from simulator.settings import SimulationSettings
from twin.history import MemoryHistory
from twin.learning import Learner
from twin.learning.prediction.scoring import BAND_SDS
from twin.learning.readings import minute_edges
from twin.model.base import validate
from twin.model.scenario import Scenario

_SEEDS = range(1000, 1060)
_RUNS = 12
_PITCH_MINUTES = 200
_FLOORS = {
    "order sizes": ["order-sizes", "uneven-power"],
    "with thermostats and late bookings": [
        "order-sizes",
        "uneven-power",
        "thermostats",
        "late-bookings",
    ],
}
_STAGES = {"1 run": (1,), "2 to 4 runs": (2, 3, 4), "5 runs": (5,), "6 to 11 runs": range(6, _RUNS)}


def report(seeds: Sequence[int] = _SEEDS) -> Iterator[str]:
    for floor, habits in _FLOORS.items():
        rows = defaultdict(list)
        for seed in seeds:
            settings = SimulationSettings(seed=seed, habits=habits, reading_seconds=20)
            for before, row in _predictions(settings):
                rows[before].append(row)
        for stage, counts in _STAGES.items():
            figures = 100 * np.mean([row for count in counts for row in rows[count]], axis=0)
            text = "length {:.1f} % off, energy {:.1f} %; bands cover {:.0f} and {:.0f} %"
            met = all(85 <= each <= 95 for each in figures[2:].round())
            met &= min(counts) < 5 or bool(figures[:2].max() <= 5)
            yield line(f"{floor}, after {stage}", text.format(*figures), "5 %, 85 to 95 %", met)


def _scenario(settings: SimulationSettings) -> Scenario:
    names = ("lathe", "mill", "oven")
    modes: dict[str, dict[str, float]] = {
        "lathe": {"minutes": 8, "minutes_each": 0.8, "kw": 18},
        "mill": {"minutes": 30, "kw": 11},
        "oven": {"minutes": 25, "minutes_each": 0.7, "kw": 60},
    }
    jobs = [
        {
            "id": f"{name}-{number}",
            "product": f"part of the {name}",
            "quantity": 50,
            "release": 30 + number * _PITCH_MINUTES,
            "operations": [{"modes": [{"machine": name, **modes[name]}]}],
        }
        for name in names
        for number in range(_RUNS)
    ]
    machines = [{"id": name, "idle_kw": kw} for name, kw in zip(names, (2, 1.5, 10), strict=True)]
    scenario = validate(Scenario, {"start": "2026-03-02T06:00", "machines": machines, "jobs": jobs})
    return scenario.model_copy(update={"jobs": [resized(job, settings) for job in scenario.jobs]})


def _predictions(settings: SimulationSettings) -> Iterator[tuple[int, list[float]]]:
    """Errors are against the run without its own scatter, which nobody can know beforehand.

    The bands must cover the run as it was.
    """
    scenario = _scenario(settings)
    plant = SimulatedPlant(scenario, settings, script=())
    told = record(plant, (_RUNS + 1) * _PITCH_MINUTES * 60)
    power = {each.id: told.power(each.id, 0, math.inf) for each in scenario.machines}
    events = told.events(0, math.inf)
    history, learner = MemoryHistory(power, events), Learner(scenario)
    quiet = {"duration_noise": 0, "power_noise": 0, "overrun_chance": 0}
    truth = DrawnTruth(scenario, settings.model_copy(update=quiet))
    seen: dict[str, int] = defaultdict(int)
    for ran in sorted(plant.log.ran, key=lambda each: each.start_ts):
        typed, learnt = ran.job.operations[0].modes[0], learner.refresh(history, ran.start_ts - 1)
        mode, usual = learnt.mode(typed, ran.job.product, 1), truth.run(ran.job, 1, typed)
        kw = mode.profile_kw or mode.kw or 0
        kwh = float(np.sum(np.diff(minute_edges(mode.run_minutes)) * kw)) / 60
        minutes_spread = mode.minutes_spread or 0
        kwh_spread = math.hypot(minutes_spread, mode.kw_spread or 0)
        yield (
            seen[ran.machine],
            [
                abs(mode.run_minutes * 60 / usual.seconds - 1),
                abs(kwh / usual.kwh() - 1),
                abs(math.log(ran.run.seconds / 60 / mode.run_minutes)) <= BAND_SDS * minutes_spread,
                abs(math.log(ran.run.kwh() / kwh)) <= BAND_SDS * kwh_spread,
            ],
        )
        seen[ran.machine] += 1
