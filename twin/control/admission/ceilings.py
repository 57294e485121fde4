"""The limits that the guard keeps, each with the load that is there whatever starts."""

from __future__ import annotations

import math

import numpy as np

from twin.control.admission.gate import Ceiling
from twin.control.floor.feeders import feeder_beyond_kw
from twin.control.floor.floor import Floor, restart_of
from twin.control.floor.sensing import drawn_kwh
from twin.control.floor.supply import feeder_key
from twin.model.arrays import Floats
from twin.model.timebase import interval_start

FINE_CELLS = 60
"""A cap on the load is checked in this many single steps, and further out in wider cells."""
LOOK_AHEAD_SECONDS = 31 * 86_400


class Ceilings:
    """Builds them from now until `minutes` ahead."""

    def __init__(self, floor: Floor, now_ts: float, minutes: float, starting: set[str]) -> None:
        """A rise in the power of the `starting` machines is counted with their starts."""
        self.floor, self.now_ts, self.minutes, self._starting = floor, now_ts, minutes, starting
        self._resting = {name: self._rest_of(name) for name in floor.machines}

    def _rest_of(self, name: str) -> tuple[float, list[tuple[float, float]]]:
        """What a machine draws with no run, and the minutes at which that changes by so much."""
        floor, now_ts = self.floor, self.now_ts
        machine, record, activity = (
            floor.machines[name],
            floor.state.machines[name],
            floor.activity[name],
        )
        idle_kw, switch, kw = floor.idle_kw(name), record.switch, floor.reading_kw(name, now_ts)
        if record.run is not None:
            return idle_kw, []
        if switch.state == "on" or not switch.seen_off:
            if kw is None or record.rhythm.pulses:
                return idle_kw, []
            if kw > activity.busy_above_kw:  # A run that has only just begun, or a warm-up.
                return (idle_kw, []) if name in self._starting else (kw, [(2.0, idle_kw - kw)])
            since_ts = max(record.finished_ts, switch.since_ts, now_ts - 120)
            return min(max(activity.mean_kw(since_ts, activity.ts), kw), activity.busy_above_kw), []
        if switch.ready_ts is None or machine.turn_off is None:
            return machine.off_kw, []
        restart_minutes, ready = max(1.0, restart_of(machine) / 60), (switch.ready_ts - now_ts) / 60
        restart_kw = machine.turn_off.kwh * 60 / restart_minutes
        changes = [
            (ready - restart_minutes, restart_kw - machine.off_kw),
            (ready, idle_kw - restart_kw),
        ]
        return machine.off_kw, changes

    def will_wake(self, name: str, minute: float) -> None:
        """A machine that is off has a start at `minute`, so it is on by then."""
        kw, changes = self._resting[name]
        if self.floor.state.machines[name].switch.seen_off and changes and changes[-1][0] > minute:
            sooner = changes[-1][0] - minute
            self._resting[name] = kw, [(at - sooner, more_kw) for at, more_kw in changes]

    def _machines_kw(self, names: list[str], edges: Floats) -> tuple[Floats, Floats]:
        """What these draw at rest in each cell's time to come, and the variance of their pulses."""
        ahead, width = edges.clip(0), np.diff(edges)
        energy, variance = (
            sum(self._resting[name][0] for name in names) * ahead,
            np.zeros(len(width)),
        )
        for name in names:
            for minute, kw in self._resting[name][1]:
                energy = energy + kw * (ahead - max(0.0, minute)).clip(0)
            record = self.floor.state.machines[name]
            if record.rhythm.pulses and record.run is None and not record.switch.seen_off:
                kw, seconds = record.rhythm.pulse
                variance += (0.35 * kw * np.minimum(1, seconds / 60 / width)) ** 2
        return np.diff(energy) / width, variance

    def _site(self, edges: Floats) -> tuple[Floats, Floats]:
        ahead = edges.clip(0)
        share = np.diff(ahead) / np.diff(edges)
        other_kw, other_sd_kw = self.floor.site.between(ahead)
        kw, variance = self._machines_kw(list(self.floor.machines), edges)
        return kw + other_kw * share, np.sqrt(variance + (other_sd_kw * share) ** 2)

    def _limits(
        self, key: str, ts: Floats, rest_kw: Floats, lowest: bool
    ) -> tuple[Floats, Floats, bool]:
        """A limit in each cell, the same where it is worth keeping, and whether it eases later.

        A standing limit is given up where the plant at rest is over it. A curtailment never is.
        """
        supply, ts = self.floor.supply, ts + 1e-3
        limit_kw, standing_kw = supply.at(key, ts[:-1]), supply.at(key, ts[:-1], curtailed=False)
        later = supply.window(key, self.now_ts, float(ts[0]), self.now_ts + LOOK_AHEAD_SECONDS)
        if lowest:
            limit_kw = later.lowest((ts - self.now_ts) / 60 - 1e-4)
        elif math.isinf(limit_kw[0]):
            limit_kw[0] = supply.now(key, self.now_ts)
        eases = bool(
            later.values[later.minutes.searchsorted(self.minutes / 2) :].max() > limit_kw.min()
        )
        return (
            limit_kw,
            np.where((limit_kw >= standing_kw) & (rest_kw > limit_kw), np.inf, limit_kw),
            eases,
        )

    def demand(self) -> Ceiling:
        """Always there, since it also projects the open interval."""
        floor, length = self.floor, self.floor.scenario.supply.demand_minutes
        opened = (interval_start(self.now_ts, length, floor.timebase.zone) - self.now_ts) / 60
        edges = opened + np.arange(math.ceil((self.minutes - opened) / length) + 1) * float(length)
        kw, sd_kw = self._site(edges)
        whole_kw = kw * length / np.diff(edges.clip(0))
        limit_kw, kept_kw, eases = self._limits(
            "demand_limit_kw", self.now_ts + edges * 60, whole_kw, False
        )
        kw[0] += drawn_kwh(floor, self.now_ts, self.now_ts) * 60 / length
        return Ceiling("demand", edges, limit_kw, kept_kw, kw, sd_kw, eases)

    def bills(self, demand: Ceiling) -> list[Ceiling]:
        """The levels above which the intervals of `demand` raise a demand charge."""
        floor, weight = self.floor, self.floor.scenario.objective.cost
        if not (weight and floor.account.rates.charges):
            return []
        opens_ts = np.round(self.now_ts + demand.edges[:-1] * 60)
        return [
            Ceiling(
                "bill",
                demand.edges,
                kw,
                kw,
                demand.rest_kw,
                demand.sd_kw,
                cost_per_kw=weight * price,
            )
            for kw, price in floor.account.defences(opens_ts, floor.planned_demand)
        ]

    def _step_edges(self) -> Floats:
        step = min(max(self.floor.scenario.step_seconds / 60, 0.25), 15.0)
        fine = np.arange(FINE_CELLS + 1) * step
        wide_step = max(2 * step, (self.minutes - fine[-1]) / (2 * FINE_CELLS))
        wide = np.arange(fine[-1] + wide_step, self.minutes + wide_step, wide_step)
        return np.concatenate((fine[fine < self.minutes + step], wide))

    def caps(self) -> list[Ceiling]:
        """The caps on the load of the site and of each feeder, where there are any."""
        floor, found = self.floor, []
        feeders = [
            feeder
            for feeder in floor.scenario.feeders
            if floor.supply.is_limited(feeder_key("limit_kw", feeder.id))
        ]
        if not (feeders or floor.supply.is_limited("limit_kw")):
            return []
        edges = self._step_edges()
        ts = self.now_ts + edges * 60
        if floor.supply.is_limited("limit_kw"):
            kw, sd_kw = self._site(edges)
            limit_kw, kept_kw, eases = self._limits("limit_kw", ts, kw, True)
            found.append(Ceiling("load", edges, limit_kw, kept_kw, kw, sd_kw, eases))
        for feeder in feeders:
            kw, variance = self._machines_kw(feeder.machines, edges)
            kw += floor.supply.at(feeder_key("base_kw", feeder.id), ts[:-1])
            kw += feeder_beyond_kw(floor, feeder, self.now_ts)
            limit_kw, kept_kw, eases = self._limits(feeder_key("limit_kw", feeder.id), ts, kw, True)
            found.append(
                Ceiling(
                    "feeder",
                    edges,
                    limit_kw,
                    kept_kw,
                    kw,
                    np.sqrt(variance),
                    eases,
                    feeder.id,
                    feeder.machines,
                )
            )
        return [ceiling for ceiling in found if np.isfinite(ceiling.limit_kw).any()]
