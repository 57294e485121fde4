"""Factory recordings: what is learnt with their events and without, against their own labels."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.learning.report import line
from connectors.tables import read_history
from twin.history import MemoryHistory
from twin.learning import Learner
from twin.model.scenario import Scenario
from twin.telemetry import Event, PowerSeries

_MANUAL, _AUTOMATIC = 1, 2
_LATER_TS = 4e9


def report(folder: Path) -> Iterator[str]:
    yield from _three_machines(folder)
    history = read_history(folder / "cleaning-machine-power.csv", None)
    learnt = Learner(Scenario()).refresh(history, _LATER_TS)
    (profile,), (machine,) = learnt.profiles, learnt.machines.values()
    figure = f"{profile.minutes:.1f} min, {profile.kwh:.3f} kWh, idle {machine.idle_kw:.2f} kW"
    yield line("parts washer, power alone", figure + " (truly 22.2, 1.514 and 0.18)")


def _three_machines(folder: Path) -> Iterator[str]:
    with (folder / "three-machines-2022.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    history = read_history(
        folder / "three-machines-power.csv", folder / "three-machines-events.csv"
    )
    for asset in sorted({row["asset"] for row in rows}):
        own = {datetime.fromisoformat(r["ts"]).timestamp(): r for r in rows if r["asset"] == asset}
        ts, name = np.array(sorted(own)), f"m{asset}"
        kw, status = (
            np.array([float(own[each][key]) for each in ts]) for key in ("power_avg", "status")
        )
        labelled = status == _AUTOMATIC
        always = max(labelled.mean(), 1 - labelled.mean())
        manual = f"mean {kw[status == _MANUAL].mean():.2f} kW"
        yield line(f"{name}, its labels", f"in manual mode {manual}; commonest label {always:.1%}")
        for told, events in (("events", history.events(0, _LATER_TS)), ("power alone", [])):
            learner = _learner(name, history.power(name, 0, _LATER_TS), events)
            machine = learner.learnt().machines[name]
            edges = np.array([run[1:3] for run in learner.runs()]).ravel()
            right = np.mean((edges.searchsorted(ts, "right") % 2 == 1) == labelled)
            yield line(
                f"{name}, {told}",
                f"idle {machine.idle_kw:.2f} kW, {machine.quality.explained_share:.0%} of the "
                f"energy explained, working or not right {right:.1%} of the time",
            )


def _learner(name: str, power: PowerSeries, events: list[Event]) -> Learner:
    learner = Learner(Scenario())
    learner.refresh(MemoryHistory({name: power}, events), power.ts[-1] + 3600)
    return learner
