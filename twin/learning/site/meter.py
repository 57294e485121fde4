"""Keeps the last weeks of the main meter less the machines, and refits when they have grown."""

from __future__ import annotations

from collections.abc import Mapping
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel

from twin.learning.batches import read_batch
from twin.learning.memory import MachineMemory
from twin.learning.readings import Held, MeterBehaviour, metering_of
from twin.learning.site.fit import fit_site
from twin.learning.site.model import DAY_SLOTS, SLOT_SECONDS, WEEK_SLOTS, SiteLoad
from twin.model.arrays import Floats
from twin.telemetry import SITE, History

_KEPT_SLOTS = 12 * WEEK_SLOTS
_LEAST_NEW_SLOTS = 12


class SiteMemory(BaseModel):
    """Five-minute means; None where a meter was silent."""

    first_slot: int = 0
    kw: list[float | None] = []
    metering: MeterBehaviour | None = None
    metering_readings: int = 0
    unfitted_slots: int = 0
    load: SiteLoad | None = None

    def refresh(
        self,
        history: History,
        machines: Mapping[str, MachineMemory],
        since_ts: float,
        last_ts: float,
        zone: ZoneInfo,
    ) -> None:
        """Read again from `since_ts` to the main meter's last reading, once that is an hour."""
        last_slot = int(last_ts // SLOT_SECONDS)
        first_slot = min(int(since_ts // SLOT_SECONDS), self.first_slot + len(self.kw))
        first_slot = max(first_slot, last_slot - _KEPT_SLOTS)
        if last_slot - first_slot < _LEAST_NEW_SLOTS:
            return
        edges: Floats = np.arange(first_slot, last_slot + 1, dtype=float) * SLOT_SECONDS
        kw = self._slot_means(history, SITE, edges, None)
        if not self.kw:  # Nothing before the main meter's first reading is of use.
            empty = int(np.isnan(kw).argmin())
            first_slot, edges, kw = first_slot + empty, edges[empty:], kw[empty:]
            if len(kw) < _LEAST_NEW_SLOTS:
                return
        for machine, memory in machines.items():
            kw -= self._slot_means(history, machine, edges, memory)
        kept = self.kw[: max(0, first_slot - self.first_slot)]
        if self.first_slot + len(kept) < first_slot:
            kept = []
        merged = np.concatenate((np.array(kept, float), kw.round(4)))[-_KEPT_SLOTS:]
        self.first_slot = last_slot - len(merged)
        self.kw = [None if value != value else value for value in merged.tolist()]
        self.unfitted_slots += len(kw)
        if self.unfitted_slots >= min(DAY_SLOTS, len(merged) // 5):
            self.load, self.unfitted_slots = fit_site(self.first_slot, merged, zone), 0

    def _slot_means(
        self, history: History, meter: str, edges: Floats, machine: MachineMemory | None
    ) -> Floats:
        """A machine counts as 0 before its first reading. One that fell silent at rest stays so."""
        kwh, seconds = np.zeros((2, len(edges) - 1))
        read_ts = edges[0]
        while read_ts < edges[-1]:
            since_ts = read_ts
            series, read_ts = read_batch(history, meter, since_ts, since_ts, edges[-1])
            own_edges = edges.clip(since_ts, read_ts)
            if machine is None and len(series.ts) > min(1000, self.metering_readings):
                self.metering, self.metering_readings = metering_of(series), len(series.ts)
            held = Held(series, (machine or self).metering, read_ts)
            if machine is not None:
                held = _bridged_at_rest(held, machine, since_ts, read_ts)
            kwh += held.kwh(own_edges)
            seconds += held.known_seconds(own_edges)
        return kwh * 3600 / np.where(seconds >= SLOT_SECONDS / 2, seconds, np.nan)


def _bridged_at_rest(held: Held, machine: MachineMemory, since_ts: float, until_ts: float) -> Held:
    working_above_kw = machine.levels.working_above_kw if machine.levels else np.inf
    last_kw = held.kw[-1] if len(held.kw) else 0.0
    long_dead = held.edges[-1] < until_ts - 86_400
    held.edges = np.concatenate(
        ([min(since_ts, held.edges[0])], held.edges, [max(until_ts, held.edges[-1])])
    )
    held.kw = np.concatenate(([0.0], held.kw, [0.0 if long_dead else last_kw]))
    held.known = np.concatenate(([True], held.known, [False])) | (held.kw <= working_above_kw)
    return held
