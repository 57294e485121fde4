"""The limits that held: the scenario's own, lowered by the curtailments announced so far."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from twin.control.inputs import Curtailment, Noticed, Withdrawal
from twin.model.arrays import Floats
from twin.model.scenario import Feeder, Scenario
from twin.model.series import Steps


class KnownCurtailment(NamedTuple):
    """A curtailment, when it became known, and when it really ended."""

    curtailment: Curtailment
    known_ts: float
    until_ts: float


class Limits:
    """The site's limits, or a feeder's, over epoch seconds. Where there is none, it is infinite."""

    def __init__(
        self, scenario: Scenario, notices: Iterable[Noticed] = (), feeder: Feeder | None = None
    ) -> None:
        supply, timebase = scenario.supply, scenario.timebase
        self._origin_ts, self._feeder = timebase.ts(0), feeder.id if feeder else None
        self._load = Steps.of((feeder or supply).limit_kw, timebase, math.inf)
        self._demand = Steps.of(None if feeder else supply.demand_limit_kw, timebase, math.inf)
        self.cuts: list[KnownCurtailment] = []
        for noticed in notices:
            self.hear(noticed)

    def hear(self, noticed: Noticed) -> None:
        """Take in a curtailment or a withdrawal. Other notices say nothing of limits."""
        ts, notice = noticed
        if not isinstance(notice, Curtailment | Withdrawal):
            return
        for number, cut in enumerate(self.cuts):
            old = cut.curtailment
            same_span = (old.from_ts, old.to_ts) == (notice.from_ts, notice.to_ts)
            if old.id == notice.id if notice.id else same_span and isinstance(notice, Withdrawal):
                self.cuts[number] = cut._replace(until_ts=min(cut.until_ts, ts))
        if isinstance(notice, Curtailment) and notice.feeder == self._feeder:
            self.cuts.append(KnownCurtailment(notice, ts, notice.to_ts))

    def load_kw(self, edges: Floats) -> Floats:
        """The lowest cap on the load between each two neighbouring `edges`."""
        limit = self._load.lowest((edges - self._origin_ts) / 60)
        for curtailment, _, until_ts in self.cuts:
            if curtailment.limit_kw is not None and curtailment.from_ts < until_ts:
                inside = (edges[1:] > curtailment.from_ts) & (edges[:-1] < until_ts)
                limit[inside] = np.minimum(limit[inside], curtailment.limit_kw)
        return limit

    def demand_kw(self, starts: Floats) -> Floats:
        """The cap on each metering interval that opens at one of `starts`."""
        limit = self._demand.at(np.maximum(0, starts - self._origin_ts) / 60)
        for curtailment, _, until_ts in self.cuts:
            if curtailment.demand_limit_kw is not None:
                inside = (starts >= curtailment.from_ts) & (starts < until_ts)
                limit[inside] = np.minimum(limit[inside], curtailment.demand_limit_kw)
        return limit
