"""The limits that the guard keeps, each with the load that is there whatever starts."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable

import numpy as np

from twin.control.admission.problem import Ceiling
from twin.control.estimate.plant_state import PlantState
from twin.control.predict.limits import SERIES_AHEAD_SECONDS
from twin.control.supply import feeder_key
from twin.model.arrays import Floats
from twin.tariff.account import Defence

_FINE_CELLS = 60
"""A cap on the load is checked in this many single steps, and further out in wider cells."""

Defences = Callable[[Floats], list[Defence]]
"""For the starts of some metering intervals, the levels above which they raise a demand charge."""


class Ceilings:
    """Builds them from now until `minutes` ahead. The `starting` machines count as idle."""

    def __init__(self, state: PlantState, minutes: float, starting: Collection[str]) -> None:
        self._state, self._minutes, self._starting = state, minutes, starting

    def all(self, defences: Defences) -> list[Ceiling]:
        """The first is the demand's, which is always there since it projects the open interval."""
        demand, weight = self._demand(), self._state.model.scenario.objective.cost
        opens_ts = np.round(self._state.now_ts + demand.edges[:-1] * 60)
        bills = [
            Ceiling(
                "bill",
                demand.edges,
                kw + demand.room_kw,
                kw + demand.room_kw,
                demand.rest_kw,
                demand.sd_kw,
                cost_per_kw=weight * price,
            )
            for kw, price in (defences(opens_ts) if weight else ())
        ]
        return [demand, *self._caps(), *bills]

    def _machines_kw(self, names: Iterable[str], edges: Floats) -> tuple[Floats, Floats]:
        """What these draw at rest in each cell's time to come, and the variance of their pulses."""
        ahead, width, now_ts = edges.clip(0), np.diff(edges), self._state.now_ts
        steady_kw, energy, variance = 0.0, np.zeros(len(edges)), np.zeros(len(width))
        for machine in map(self._state.machines.__getitem__, names):
            if machine.id in self._starting and (machine.resting_changes or machine.off_ts):
                steady_kw += machine.idle_kw
                continue
            steady_kw += machine.resting_kw
            for ts, kw in machine.resting_changes:
                energy += kw * (ahead - max(0.0, (ts - now_ts) / 60)).clip(0)
            if pulse_kw := machine.pulse[0]:
                variance += (0.35 * pulse_kw * np.minimum(1, machine.pulse[1] / 60 / width)) ** 2
        return np.diff(energy + steady_kw * ahead) / width, variance

    def _site(self, edges: Floats) -> tuple[Floats, Floats]:
        state, ahead = self._state, edges.clip(0)
        share = np.diff(ahead) / np.diff(edges)
        within = ahead[:-1] + np.diff(ahead) * np.array([[1], [3], [5]]) / 6
        other_kw = state.site.kw(state.now_ts + within.ravel() * 60, cautious=True)
        kw, variance = self._machines_kw(state.machines, edges)
        kw -= state.levers.shifted_kw(edges)
        other_sd_kw = state.site.sd_kw(ahead) * share
        return kw + other_kw.reshape(3, -1).mean(axis=0) * share, np.sqrt(variance + other_sd_kw**2)

    def _limits(self, key: str, edges: Floats, rest_kw: Floats) -> tuple[Floats, Floats, bool]:
        """A limit in each cell, the same where it is worth keeping, and whether it eases later.

        A standing limit is given up where the plant at rest is over it. A curtailment never is.
        """
        supply, now_ts = self._state.supply, self._state.now_ts
        ts = now_ts + edges * 60 + 1e-3
        limit_kw, standing_kw = supply.at(key, ts[:-1]), supply.at(key, ts[:-1], curtailed=False)
        later = supply.window(key, now_ts, float(ts[0]), now_ts + SERIES_AHEAD_SECONDS)
        if key != "demand_limit_kw":
            limit_kw = later.lowest(edges)
        elif math.isinf(limit_kw[0]):
            limit_kw[0] = supply.now(key, now_ts)
        eases = bool(later.values[later.minutes.searchsorted(0) :].max() > limit_kw.min())
        hopeless = (limit_kw >= standing_kw) & (rest_kw > limit_kw)
        return limit_kw, np.where(hopeless, np.inf, limit_kw), eases

    def _demand(self) -> Ceiling:
        state, length = self._state, self._state.model.scenario.supply.demand_minutes
        opened = (state.opened_ts - state.now_ts) / 60
        edges = opened + np.arange(math.ceil((self._minutes - opened) / length) + 1) * float(length)
        kw, sd_kw = self._site(edges)
        whole_kw = kw * length / np.diff(edges.clip(0))
        room_kw = state.levers.demand_kw(edges)
        limit_kw, kept_kw, eases = self._limits("demand_limit_kw", edges, whole_kw - room_kw)
        kw[0] += state.drawn_kwh * 60 / length
        return Ceiling(
            "demand", edges, limit_kw, kept_kw + room_kw, kw, sd_kw, eases, room_kw=room_kw
        )

    def _caps(self) -> list[Ceiling]:
        """The caps on the load of the site and of each feeder, where there are any."""
        state, scenario, found = self._state, self._state.model.scenario, []
        step = min(max(scenario.step_seconds / 60, 0.25), 15.0)
        fine = np.arange(_FINE_CELLS + 1) * step
        wide_step = max(2 * step, (self._minutes - fine[-1]) / (2 * _FINE_CELLS))
        wide = np.arange(fine[-1] + wide_step, self._minutes + wide_step, wide_step)
        edges = np.concatenate((fine[fine < self._minutes + step], wide), dtype=np.float64)
        if state.supply.is_limited("limit_kw"):
            kw, sd_kw = self._site(edges)
            room_kw = state.levers.load_kw(edges)
            limit_kw, kept_kw, eases = self._limits("limit_kw", edges, kw - room_kw)
            limits = limit_kw, kept_kw + room_kw
            found.append(Ceiling("load", edges, *limits, kw, sd_kw, eases, room_kw=room_kw))
        for feeder in scenario.feeders:
            if state.supply.is_limited(key := feeder_key("limit_kw", feeder.id)):
                kw, variance = self._machines_kw(feeder.machines, edges)
                kw += state.supply.at(
                    feeder_key("base_kw", feeder.id), state.now_ts + edges[:-1] * 60
                )
                kw += state.feeder_beyond_kw[feeder.id]
                limit_kw, kept_kw, eases = self._limits(key, edges, kw)
                loads = kw, np.sqrt(variance), eases
                found.append(
                    Ceiling("feeder", edges, limit_kw, kept_kw, *loads, feeder.id, feeder.machines)
                )
        return [ceiling for ceiling in found if np.isfinite(ceiling.limit_kw).any()]
