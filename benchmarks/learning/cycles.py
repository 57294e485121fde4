"""Appliance cycles: the learnt profiles against the runs' medians, and runs from power alone."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.learning.report import line
from connectors.tables import read_history
from twin.history import MemoryHistory
from twin.learning import Learner, Profile
from twin.learning.readings import Held, rebin
from twin.model.arrays import Floats
from twin.model.scenario import Scenario
from twin.telemetry import Event, PowerSeries

_LATER_TS = 4e9


def report(folder: Path) -> Iterator[str]:
    history = read_history(folder / "cycles-power.csv", folder / "cycles-events.csv")
    for machine in sorted(history.machines()):
        power = history.power(machine, 0, _LATER_TS)
        events = [event for event in history.events(0, _LATER_TS) if event.machine == machine]
        yield from _machine(machine, power, events)


def _learner(machine: str, power: PowerSeries, events: list[Event]) -> Learner:
    learner = Learner(Scenario())
    learner.refresh(MemoryHistory({machine: power}, events), _LATER_TS)
    return learner


def _machine(machine: str, power: PowerSeries, events: list[Event]) -> Iterator[str]:
    edges = np.array([event.ts for event in events]).reshape(-1, 2)
    held = Held(power)
    runs_kw = [held.kwh(np.append(np.arange(a, b, 60), b), bridged=True) * 60 for a, b in edges]
    (profile,) = _learner(machine, power, events).learnt().profiles
    for name, learnt, values, most in (
        ("minutes", profile.minutes, np.diff(edges) / 60, 3),
        ("kWh", profile.kwh, [kw.sum() / 60 for kw in runs_kw], 5),
        ("highest minute, kW", profile.peak_kw, [kw.max() for kw in runs_kw], 5),
    ):
        median = float(np.median(values))
        off = 100 * (learnt / median - 1)
        figure = f"{learnt:.4g} against {median:.4g}: {off:+.1f} %"
        yield line(f"{machine} {name}", figure, f"within {most} %", abs(off) <= most)

    errors = []
    for out, run_kw in enumerate(runs_kw):
        others = runs_kw[:out] + runs_kw[out + 1 :]
        (profile,) = (
            _learner(machine, power, events[: 2 * out] + events[2 * out + 2 :]).learnt().profiles
        )
        errors.append([_errors(guess_kw, run_kw) for guess_kw in _guesses(profile, others)])
    for name, (mean_kw, peak, by_rank_kw) in zip(
        ("aligned", "plain mean", "flat"), np.mean(errors, axis=0), strict=True
    ):
        figure = f"{mean_kw:.3f} kW a minute, {peak:.1%} of the peak, {by_rank_kw:.3f} kW by rank"
        yield line(f"{machine} leave-one-out error, {name}", figure)

    found = np.array([run[1:3] for run in _learner(machine, power, []).runs()]).reshape(-1, 2)
    worst_seconds = max(np.abs(found - true).max(axis=1).min(initial=np.inf) for true in edges)
    figure = f"{len(found)} of {len(edges)}, edges within {worst_seconds:.0f} s"
    met = len(found) == len(edges) and worst_seconds <= 120
    yield line(f"{machine} runs without events", figure, "all, 120 s", met)


def _guesses(profile: Profile, runs_kw: list[Floats]) -> list[Floats]:
    """The learnt profile; the mean of the runs stretched to their mean length; a flat one."""
    minutes = round(float(np.mean([len(kw) for kw in runs_kw])))
    shares = np.linspace(0, 1, minutes + 1)
    mean_kw = np.mean([rebin(np.linspace(0, 1, len(kw) + 1), kw, shares) for kw in runs_kw], axis=0)
    return [np.array(profile.profile_kw), mean_kw, np.full(minutes, mean_kw.mean())]


def _errors(guess_kw: Floats, run_kw: Floats) -> tuple[float, float, float]:
    """Minute by minute; in the highest minute; and with the minutes of both sorted by power."""
    length = max(len(guess_kw), len(run_kw))
    guess_kw, run_kw = (np.pad(kw, (0, length - len(kw))) for kw in (guess_kw, run_kw))
    by_rank_kw = np.abs(np.sort(guess_kw) - np.sort(run_kw)).mean()
    return np.abs(guess_kw - run_kw).mean(), abs(guess_kw.max() / run_kw.max() - 1), by_rank_kw
