"""Turns values on a grid into what the charts draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shopwatt.reports.document import Chart
from twin.model.arrays import TOLERANCE_KW, Floats

MOST_POINTS = 60_000


class Capped(NamedTuple):
    """Values that follow each other every `seconds` from `start_ts`, and the limit on each."""

    start_ts: float
    seconds: float
    kw: Floats
    limit_kw: Floats

    @classmethod
    def of(
        cls,
        start_ts: float,
        seconds: float,
        kw: Sequence[float],
        limit_kw: Sequence[float | None],
    ) -> Capped:
        return cls(start_ts, seconds, np.array(kw, dtype=float), np.array(limit_kw, dtype=float))

    def curve(self) -> dict[str, Any] | None:
        return self._steps(self.kw, np.fmax)

    def limit(self) -> dict[str, Any] | None:
        return self._steps(self.limit_kw, np.fmin)

    def breaches(self) -> list[list[float]]:
        """The spans over the limit."""
        over = np.concatenate(([False], self.kw > self.limit_kw + TOLERANCE_KW, [False]))
        edges = np.flatnonzero(over[1:] != over[:-1])
        return (self.start_ts + edges * self.seconds).reshape(-1, 2).tolist()

    def _steps(self, values: Floats, pool: np.ufunc) -> dict[str, Any] | None:
        """A point for each change. Beyond MOST_POINTS, neighbours pool so that no peak is lost."""
        if not np.isfinite(values).any():
            return None
        values = np.nan_to_num(values.round(3), nan=np.inf, posinf=np.inf)
        first = np.flatnonzero(np.concatenate(([True], values[1:] != values[:-1])))
        first = first[:: -(-len(first) // MOST_POINTS)]
        # JSON has no infinity: it is written as null, which the charts draw as a gap.
        return {
            "x": self.start_ts + np.append(first, len(values)) * float(self.seconds),
            "y": np.append(pool.reduceat(values, first), np.inf),
            "hold": len(values) * self.seconds,
        }


def load_chart(load: Capped, demand: Capped, size: str = "medium") -> Chart:
    """The load, each metering interval's mean, both limits and where they are exceeded."""
    return {
        "kind": "load",
        "size": size,
        "load": load.curve(),
        "demand": demand.curve(),
        "limit": load.limit(),
        "demandLimit": demand.limit(),
        "breaches": load.breaches() + demand.breaches(),
    }
