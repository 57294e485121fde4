"""How long a large calibration and a refresh after a year take."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

import psutil

from benchmarks.learning.report import line
from benchmarks.learning.shifts import FLANGE, SHAFT, Truth, draw_shifts
from twin.history import MemoryHistory
from twin.learning import Learner
from twin.model.scenario import Scenario
from twin.telemetry import Event, PowerSeries

_READINGS = 10_000_000
_TRUTH = Truth(products={"shaft": SHAFT, "flange": FLANGE}, off_every=5)


def report() -> Iterator[str]:
    for machines, period_seconds in ((20, 60), (1, 5)):
        history, now_ts = _plant(machines, period_seconds)
        power = {name: history.power(name, 0, now_ts + 1) for name in history.machines()}
        for told, own in (("events", history), ("no events", MemoryHistory(power))):
            name = f"10 M readings, {machines} × every {period_seconds} s, {told}"
            yield _calibration(name, own, now_ts)
    yield _refresh(history, now_ts)


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _plant(machines: int, period_seconds: int) -> tuple[MemoryHistory, float]:
    """Drawing takes longer than learning, so the machines differ only in their power's scale."""
    readings = _READINGS // machines
    truth = replace(_TRUTH, period_seconds=period_seconds)
    shifts = draw_shifts(truth, readings * period_seconds // 2700)
    ts, kw = (values[:readings].copy() for values in shifts.power)
    assert len(ts) == readings
    power = {f"M{n}": PowerSeries(ts.copy(), kw * (1 + n / 10)) for n in range(machines)}
    events = [Event(name, *event[1:]) for name in power for event in shifts.events]
    return MemoryHistory(power, events), float(ts[-1])


def _calibration(name: str, history: MemoryHistory, now_ts: float) -> str:
    """The memory is the whole process's at its highest, with the readings in it."""
    process, peak_bytes = psutil.Process(), 0
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(_seconds, lambda: Learner(Scenario()).refresh(history, now_ts))
        while not wait([work], timeout=0.05).done:
            peak_bytes = max(peak_bytes, process.memory_info().rss)
    seconds, megabytes = work.result(), peak_bytes / 1e6
    figure = f"{seconds:.1f} s, {megabytes:.0f} MB"
    return line(name, figure, "15 s, 1 GB", seconds < 15 and megabytes < 1000)


def _refresh(history: MemoryHistory, last_ts: float) -> str:
    first_ts = (history.span() or (0, 0))[0]
    figures = []
    for now_ts in (first_ts + 7 * 86_400, last_ts - 86_400):
        learner = Learner(Scenario())
        learner.refresh(history, now_ts)
        learner.snapshot()  # As the daemon does; it sheds what the first refresh gathered.
        began = time.perf_counter()
        for ts in (now_ts + 300 * number for number in range(1, 101)):
            learner.refresh(history, ts, ts - 300)
        ms = 10 * (time.perf_counter() - began)
        figures.append(f"{ms:.1f} ms after {(now_ts - first_ts) / 86_400:.0f} days")
    return line("a refresh of one machine, every 5 minutes", ", ".join(figures))
