"""A series as a step function of minutes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.base import Moment
from twin.model.scenario import SERIES_KEYS, Scenario, Series
from twin.model.timebase import Timebase

_HAIR_MINUTES = 1e-7


@dataclass(frozen=True)
class Steps:
    """`values[i]` holds from `minutes[i - 1]` until `minutes[i]`; `values[0]` holds before."""

    minutes: Floats
    values: Floats

    @classmethod
    def of(cls, series: Series | None, timebase: Timebase, absent: float, place: str = "") -> Steps:
        """A scenario's series, with `absent` wherever it has no value."""
        if series is None or isinstance(series, int | float):
            return cls(np.empty(0), np.array([absent if series is None else series], dtype=float))
        if not isinstance(series, list):
            raise InputError(
                "a table is read only when the scenario comes from a file", place=place
            )
        minutes = np.array([timebase.minute(moment) for moment, _ in series], dtype=float)
        values = np.array([absent if value is None else value for _, value in series], dtype=float)
        order = np.argsort(minutes, kind="stable")
        return cls(minutes[order], np.concatenate(([absent], values[order])))

    def pairs(self, since_minute: float) -> list[tuple[Moment, float | None]]:
        """The same series as a scenario writes it, beginning at `since_minute`."""
        minutes = [since_minute, *self.minutes.tolist()]
        values = [None if math.isinf(value) else value for value in self.values.tolist()]
        return list(zip(minutes, values, strict=True))

    def at(self, minutes: Floats) -> Floats:
        """The value in force at each of `minutes`."""
        return self.values[np.searchsorted(self.minutes, minutes + _HAIR_MINUTES)]

    def lowest(self, edges: Floats) -> Floats:
        """The lowest value between each two neighbouring `edges`."""
        lowest = self.at(edges[:-1])
        cell, changes = self._changes_inside(edges)
        np.minimum.at(lowest, cell, self.at(self.minutes[changes]))
        return lowest

    def mean(self, edges: Floats) -> Floats:
        """The mean value between each two neighbouring `edges`."""
        mean = self.at(edges[:-1])
        cell, changes = self._changes_inside(edges)
        share = (edges[cell + 1] - self.minutes[changes]) / (edges[cell + 1] - edges[cell])
        np.add.at(mean, cell, share * (self.values[changes + 1] - self.values[changes]))
        return mean

    def _changes_inside(self, edges: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The changes that fall strictly inside a cell: each one's cell, and its own index."""
        cell = np.searchsorted(edges + _HAIR_MINUTES, self.minutes, side="right") - 1
        changes = np.flatnonzero((cell >= 0) & (cell < len(edges) - 1))
        changes = changes[self.minutes[changes] < edges[cell[changes] + 1] - _HAIR_MINUTES]
        return cell[changes], changes


def supply_series(scenario: Scenario) -> dict[str, Steps]:
    """Each series of the supply by its key. Where absent, a limit is inf and the others are 0."""
    timebase = scenario.timebase
    return {
        key: Steps.of(
            getattr(scenario.supply, key),
            timebase,
            math.inf if "limit" in key else 0.0,
            f"supply.{key}",
        )
        for key in SERIES_KEYS
    }
