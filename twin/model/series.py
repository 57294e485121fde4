"""A series as a step function of minutes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from twin.errors import InputError
from twin.model.arrays import Flags, Floats
from twin.model.base import Moment
from twin.model.scenario import SERIES_KEYS, Scenario, Series
from twin.model.timebase import Timebase

_HAIR_MINUTES = 1e-7
_DAY_MINUTES = 1440


@dataclass(frozen=True)
class Steps:
    """`values[i]` holds from `minutes[i - 1]` until `minutes[i]`; `values[0]` holds before."""

    minutes: Floats
    values: Floats
    guessed: Flags | None = None
    """Which of `values` only stand in for a price that is not known."""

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

    @classmethod
    def of_prices(cls, series: Series | None, timebase: Timebase, place: str = "") -> Steps:
        """Prices, in which null is not known. So is the time before a first pair that is null."""
        steps = cls.of(series, timebase, math.nan, place)
        if series is None or (isinstance(series, list) and not np.isnan(steps.values[1:2]).any()):
            steps.values[0] = 0.0
        return steps.with_stand_ins()

    def with_stand_ins(self) -> Steps:
        """Each NaN replaced by the mean of the last day of values before it, or else the first.

        A price of 0 there would draw all the work into the hours that nothing is known about.
        """
        unknown = np.isnan(self.values)
        if not unknown.any():
            return self
        # On a clock that runs only while the value is known, and a day to either side.
        outer = np.concatenate(
            (self.minutes[:1] - _DAY_MINUTES, self.minutes, self.minutes[-1:] + _DAY_MINUTES)
        )
        lengths, values = np.diff(outer) * ~unknown, np.nan_to_num(self.values)
        clock, worth = (np.append(0, np.cumsum(each)) for each in (lengths, lengths * values))
        until = clock[:-1][unknown]
        until[until == 0] = min(clock[-1], _DAY_MINUTES)
        since = np.maximum(0, until - _DAY_MINUTES)
        day_worth = np.interp(until, clock, worth) - np.interp(since, clock, worth)
        values[unknown] = day_worth / np.maximum(until - since, _HAIR_MINUTES)
        return Steps(self.minutes, values, unknown)

    def without_stand_ins(self) -> Steps:
        """NaN wherever the value is only guessed."""
        if self.guessed is None:
            return self
        return Steps(self.minutes, np.where(self.guessed, np.nan, self.values))

    def pairs(self, since_minute: float) -> list[tuple[Moment, float | None]]:
        """The same series as a scenario writes it, beginning at `since_minute`."""
        minutes = [since_minute, *self.minutes.tolist()]
        values = [value if math.isfinite(value) else None for value in self.values.tolist()]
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

    def steps(key: str) -> Steps:
        series, place = getattr(scenario.supply, key), f"supply.{key}"
        if key == "price_per_kwh":
            return Steps.of_prices(series, timebase, place)
        return Steps.of(series, timebase, math.inf if "limit" in key else 0.0, place)

    return {key: steps(key) for key in SERIES_KEYS}
