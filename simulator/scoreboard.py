"""A running score of a plant that never stops, as its main meter and its logbook give it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simulator.limits import Limits
from simulator.plant.logbook import Logbook
from simulator.trace import Trace
from twin.control.inputs import Input
from twin.model.away import WorkingDays
from twin.model.scenario import Scenario
from twin.tariff.bill import Bill, bill
from twin.tariff.rates import Rates
from twin.tariff.usage import Energy, tally
from twin.telemetry import SITE, Reading


class ScoredInterval(NamedTuple):
    """A metering interval that has closed."""

    from_ts: float
    to_ts: float
    demand_kw: float
    limit_kw: float


class Scoreboard:
    """It begins at the scenario's start, which must open a metering interval."""

    def __init__(self, scenario: Scenario) -> None:
        self.intervals: list[ScoredInterval] = []
        self.operations = self.late_jobs = 0
        self.limits = Limits(scenario)
        self._scenario, self._seconds = scenario, scenario.supply.demand_minutes * 60
        self._opened_ts = scenario.timebase.ts(0)
        self._days = WorkingDays(scenario)
        self._site: list[Reading] = []

    @property
    def breaches(self) -> int:
        return sum(each.demand_kw > each.limit_kw for each in self.intervals)

    @property
    def peak_kw(self) -> float:
        return max((each.demand_kw for each in self.intervals), default=0.0)

    def bill(self) -> Bill:
        """That of the closed intervals, as if they were all of their billing period."""
        from_ts, _, demand_kw, _ = np.array(self.intervals).T
        rates, kwh = Rates.of(self._scenario), demand_kw * self._seconds / 3600
        return bill(rates, tally(rates, Energy(from_ts, self._seconds, kwh)))

    def add(self, told: Iterable[Input], log: Logbook, now_ts: float) -> list[ScoredInterval]:
        """Take what the plant said and did until `now_ts`. Returns the intervals that closed."""
        self._site += [item for item in told if isinstance(item, Reading) and item.machine == SITE]
        for noticed in log.notices:
            self.limits.hear(noticed)
        self.operations += len(log.ran)
        for ran in log.ran:
            if ran.job.due is not None and (end_ts := ran.finish_ts(self._days)) is not None:
                self.late_jobs += end_ts > self._scenario.timebase.ts(ran.job.due)
        before = len(self.intervals)
        while now_ts >= self._opened_ts + self._seconds:
            self._close()
        return self.intervals[before:]

    def _close(self) -> None:
        edges = self._opened_ts + np.array([0.0, self._seconds])
        _, ts, kw = zip(*self._site, strict=True)
        demand_kw = float(Trace(np.array(ts), np.array(kw)).means(edges)[0])
        limit_kw = float(self.limits.demand_kw(edges[:1])[0])
        self.intervals.append(ScoredInterval(float(edges[0]), float(edges[1]), demand_kw, limit_kw))
        self._opened_ts = float(edges[1])
        self._site = self._site[max(0, int(np.searchsorted(ts, edges[1])) - 1) :]
        self.limits.cuts = [cut for cut in self.limits.cuts if cut.until_ts > edges[1]]
