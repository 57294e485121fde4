"""How faithfully and how fast a day is replayed."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from benchmarks.control.days import DAY_SECONDS, day_plant, day_scenario
from optimisers.methods import optimiser, warm_up
from simulator.facts import facts_of
from simulator.recorder import record
from simulator.replay.changes import WhatIf
from simulator.replay.record import rebuild
from simulator.replay.trial import Trial
from simulator.score import judge
from simulator.settings import SimulationSettings
from twin.control.settings import ControlSettings

FIGURES = ("energy_kwh", "peak_demand_kw")


class Replayed(NamedTuple):
    """The errors of policy `none`, as shares, in the order of FIGURES."""

    from_record: list[float]
    from_truth: list[float]
    """Against what the plant really drew, of which the record is a noisy sample."""
    seconds: float


def run_day(day: date, settings: SimulationSettings, control: ControlSettings) -> Replayed:
    """Record an uncontrolled day through its meters, and replay it under all three policies."""
    scenario = day_scenario(settings, day)
    plant = day_plant(scenario, settings)
    since_ts = plant.now_ts
    history = record(plant, DAY_SECONDS)
    truth = judge(scenario, facts_of(plant, since_ts, plant.now_ts)).figures
    warm_up(control.method)
    began = time.process_time()
    rebuilt = rebuild(scenario, history, WhatIf(), plant.log.notices)
    result = Trial(rebuilt, control, WhatIf(), optimiser).replay()
    seconds, none = time.process_time() - began, result.policies["none"].figures
    from_record, from_truth = (
        [abs(getattr(none, figure) / getattr(right, figure) - 1) for figure in FIGURES]
        for right in (result.recorded.figures, truth)
    )
    return Replayed(from_record, from_truth, seconds)


def report(days: Sequence[Replayed]) -> Iterator[str]:
    """The worst day."""
    for number, (what, target) in enumerate((("energy", 0.5), ("peak demand", 1))):
        yield (
            f"Largest error in {what}: {max(day.from_record[number] for day in days):.3%} of the "
            f"record (target: {target} %), {max(day.from_truth[number] for day in days):.3%} of "
            "the truth"
        )
    seconds = [day.seconds for day in days]
    yield (
        f"A day under three policies: {sum(seconds) / len(days):.1f} CPU s, "
        f"at most {max(seconds):.1f} s"
    )
