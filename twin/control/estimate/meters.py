"""Takes the readings that are believed: counts their energy, and keeps what each meter shows."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from twin.control.estimate.activity import Activity
from twin.control.estimate.metering import LoadLog
from twin.control.estimate.power_level import RestRecord
from twin.control.estimate.screening import Screen
from twin.control.estimate.sightings import MachineLog
from twin.control.parameters import (
    LIVE_SECONDS,
    LONGEST_SILENCE_SECONDS,
    PULSE_JITTER_SECONDS,
    PULSE_KEPT_SECONDS,
)
from twin.control.plant_model import PlantModel
from twin.control.supply import LiveSupply
from twin.model.timebase import interval_start
from twin.telemetry import BATTERY, SITE, History, MeterStatus, PowerSeries, Reading, feeder_meter

STEERED = "@steered"
"""Counted like a machine: what batteries and pauses add to the load, so mostly less than 0."""


class Meters:
    """The only writer of the energy count, and of what a machine's log says of its power."""

    def __init__(
        self,
        model: PlantModel,
        supply: LiveSupply,
        ledger: LoadLog,
        screen: Screen,
        logs: Mapping[str, MachineLog],
        now_ts: float,
    ) -> None:
        self.model, self.supply, self.ledger = model, supply, ledger
        self.screen, self._logs, self.listening_ts = screen, logs, now_ts
        self.names = {SITE, *logs, *(feeder_meter(each.id) for each in model.scenario.feeders)}
        self.activity = {name: Activity(log.rhythm) for name, log in logs.items()}
        self.rest = {name: RestRecord() for name in logs}
        self.unbroken_ts: dict[str, float] = {}
        """Since when each meter has reported without a gap, if it has had one since the start."""
        self._usual_kw: dict[str, float] = {}
        self._off_below_kw: dict[str, tuple[float, float]] = {}
        self._site_kw, self._local_kw = math.inf, 0.0
        ledger.skip_to(now_ts)
        for name in set(ledger.meters) - self.names:
            del ledger.meters[name]

    def tune(self, idle_kw: Mapping[str, float], now_ts: float) -> None:
        """Set the powers that tell each machine's states apart, and those that are too high."""
        now, scenario = np.array([now_ts]), self.model.scenario
        for name, machine in self.model.machines.items():
            lowest_kw, highest_kw = self._logs[name].work_kw
            self.activity[name].tune(max(idle_kw[name], machine.idle_kw), lowest_kw)
            saved_kw, rule = idle_kw[name] - machine.off_kw, machine.turn_off
            # A thermostat at rest draws little too, so going off takes a lower reading.
            below_kw = machine.off_kw + 0.1 * saved_kw, machine.off_kw + 0.25 * saved_kw
            self._off_below_kw[name] = below_kw if saved_kw > 0.05 else (-math.inf, -math.inf)
            restart_kw = rule.kwh * 60 / max(rule.minutes, 1) if rule else 0.0
            work_kw = max(highest_kw, machine.kw or 0.0)
            self._usual_kw[name] = work_kw and max(work_kw, idle_kw[name], restart_kw)
        limits = (self.supply.at(key, now, False)[0] for key in ("limit_kw", "demand_limit_kw"))
        limit_kw = min(limits)
        typed_kw = sum(self._usual_kw.values()) + self.supply.now("base_kw", now_ts)
        self._site_kw = limit_kw if limit_kw == math.inf else max(limit_kw, typed_kw)
        self._local_kw = self.supply.now("generation_kw", now_ts)
        self._local_kw += sum(battery.kw for battery in scenario.batteries)

    def read(self, reading: Reading, now_ts: float) -> list[Reading]:
        """Returns the readings that were believed."""
        name, supplied_kw = reading.machine, math.inf
        if reading.ts < now_ts - LIVE_SECONDS and not self.holds_its_reading(name):
            if name in self.rest and reading.kw > self.activity[name].rest_below_kw:
                self.rest[name].break_off()  # Its clock may be wrong, and the machine at work.
            return []
        usual_kw = self._usual_kw.get(name) or self._site_kw
        if abs(reading.kw) > usual_kw and name != SITE:
            main_kw = self.kw(SITE, now_ts)
            supplied_kw = math.inf if main_kw is None else 1.1 * (main_kw + self._local_kw)
        believed = self.screen.believed(reading, usual_kw, supplied_kw)
        if name == SITE and believed:
            believed += self.screen.borne_out(self._usual_kw, 1.1 * (reading.kw + self._local_kw))
        for each in believed:
            self._take(each.machine, min(each.ts, now_ts), each.kw, now_ts)
        return believed

    def _take(self, name: str, ts: float, kw: float, now_ts: float) -> None:
        self._skip_unheard(now_ts)
        meter, activity = self.ledger.meter(name), self.activity.get(name)
        if activity is None:
            self.ledger.read(name, ts, kw)
            return
        level, repeats = self._logs[name].level, self.screen.repeats[name]
        is_dark = kw < self._off_below_kw[name][level.dark_ts is not None]
        busy, steady = kw > activity.rest_below_kw, self.holds_its_reading(name)
        if ts > (meter.reading_ts or 0.0):
            broken = repeats.is_frozen or not meter.is_fresh(ts, self.model.settings.stale_seconds)
            if broken and not (steady and meter.online and meter.reading_ts):
                self.unbroken_ts[name] = ts
            repeats.read(ts, 0.0 if steady else kw, busy)
        self.rest[name].read(ts, not (busy or is_dark or repeats.may_be_frozen), meter.on_change)
        if repeats.is_frozen:
            self.screen.discard(Reading(name, repeats.changed_ts + 0.01, kw), ts)
        elif self.ledger.read(name, ts, kw):
            activity.feed(ts, kw)
            level.read(ts, is_dark)

    def take_status(self, status: MeterStatus) -> None:
        meter = self.ledger.meter(status.machine)
        meter.online, meter.on_change = status.online, status.on_change
        if not status.online and status.machine in self.rest:
            self.rest[status.machine].break_off()

    def go_by_silence(self, now_ts: float) -> None:
        """A meter that reports on change confirms its last reading by saying nothing."""
        for name, waiting in list(self.screen.waiting.items()):
            if self.holds_its_reading(name) and now_ts > waiting.ts + 30:
                self.read(waiting._replace(ts=waiting.ts + 30), now_ts)
        for name, activity in self.activity.items():
            if self.holds_its_reading(name) and self.kw(name, now_ts) is not None:
                activity.feed(max(activity.ts, now_ts - 10), activity.kw)
                level = self._logs[name].level
                if level.contrary_ts is not None and now_ts > level.contrary_ts + 30:
                    level.confirm()

    def kw(self, name: str, now_ts: float) -> float | None:
        """What a meter says, or None when it is stale."""
        meter = self.ledger.meters.get(name)
        if meter is None or meter.reading_ts is None or not meter.online:
            return None
        if name in self.activity and self.screen.repeats[name].is_frozen:
            return None
        fresh = meter.is_fresh(now_ts, self.model.settings.stale_seconds) or (
            now_ts - meter.reading_ts < LONGEST_SILENCE_SECONDS
            and self.model.learnt.reports_on_change(name)
        )
        return meter.kw if fresh else None

    def holds_its_reading(self, name: str) -> bool:
        """Whether a meter's silence means that nothing has changed."""
        meter = self.ledger.meters.get(name)
        return bool(meter and meter.on_change) or self.model.learnt.reports_on_change(name)

    def is_missing(self, name: str, now_ts: float) -> bool:
        """Whether a meter is stale, and has had its time since the start to say something."""
        waited = now_ts >= self.listening_ts + self.model.settings.stale_seconds
        return self.kw(name, now_ts) is None and (waited or not self.ledger.meter(name).online)

    def sees(self, machine: str, now_ts: float) -> bool:
        """Whether the machine's meter is fresh, and can tell its work from its rest."""
        lowest_kw, highest_kw = self._logs[machine].work_kw
        return (bool(lowest_kw) or not highest_kw) and self.kw(machine, now_ts) is not None

    def tells_off_from_on(self, machine: str) -> bool:
        return self._off_below_kw[machine][0] > -math.inf

    def blur_seconds(self, machine: str) -> float:
        """How far off the start or end of a run may be, as the machine's meter shows it."""
        meter = self.ledger.meters.get(machine)
        gap_seconds = min(*meter.gaps_seconds, 600.0) if meter and not meter.on_change else 0.0
        return 20 + gap_seconds + self._logs[machine].rhythm.pause_seconds / 2

    def machines_kw(self, names: list[str] | None = None) -> float:
        """As read, or as assumed where a meter is stale. All of them come with what is steered."""
        if names is None:
            names = [*self._logs, *self.ledger.meters.keys() & {STEERED}]
        return sum(self.ledger.meter(name).held_kw or 0.0 for name in names)

    def load_kw(self, now_ts: float) -> float | None:
        if (main_kw := self.kw(SITE, now_ts)) is not None:
            return max(0.0, main_kw)
        if all(self.kw(name, now_ts) is None for name in self._logs):
            return None
        return max(0.0, self.machines_kw() + float(self.supply.other_kw(np.array([now_ts]))[0]))

    def opened_ts(self, now_ts: float) -> float:
        """When the metering interval that holds this time opened."""
        return self._by_the_clock(now_ts - self.ledger.offset_seconds) + self.ledger.offset_seconds

    def take_pulse(self, ts: float) -> bool:
        """Returns whether the intervals are out of step with it."""
        self.ledger.pulse_ts = ts
        return self._offset_seconds(ts) != self.ledger.offset_seconds

    def realign(self, now_ts: float) -> float | None:
        """Let intervals follow the pulse. If that moves them, returns when the open one began."""
        ledger, offset_seconds = self.ledger, self._offset_seconds(now_ts)
        if offset_seconds == ledger.offset_seconds:
            return None
        before_ts, ledger.offset_seconds = self.opened_ts(now_ts), offset_seconds
        ledger.aligned_ts = max(before_ts, self.opened_ts(now_ts))
        return before_ts

    def _offset_seconds(self, now_ts: float) -> int:
        pulse_ts, length = self.ledger.pulse_ts, 60 * self.model.scenario.supply.demand_minutes
        if abs(now_ts - pulse_ts) > PULSE_KEPT_SECONDS:
            return 0
        late_seconds = pulse_ts - self.opened_ts(pulse_ts)
        if min(late_seconds, length - late_seconds) <= PULSE_JITTER_SECONDS:
            return self.ledger.offset_seconds
        return int(pulse_ts - self._by_the_clock(pulse_ts))

    def _by_the_clock(self, ts: float) -> float:
        minutes = self.model.scenario.supply.demand_minutes
        return interval_start(ts, minutes, self.model.timebase.zone)

    def drawn_kwh(self, now_ts: float) -> float:
        """In the open interval. Time that nobody saw is taken to have drawn what the rest did."""
        opened_ts = self.opened_ts(now_ts)
        kw_seconds, seconds = self.ledger.kw_seconds(opened_ts, now_ts)
        mean_kw = kw_seconds / seconds if seconds >= 30 else self.load_kw(now_ts) or 0.0
        return (kw_seconds + max(0.0, now_ts - opened_ts - seconds) * mean_kw) / 3600

    def count(self, now_ts: float) -> None:
        """Count the energy up to now."""
        self._skip_unheard(now_ts)
        self.ledger.advance(now_ts, float(self.supply.other_kw(np.array([now_ts - 1]))[0]))

    def _skip_unheard(self, now_ts: float) -> None:
        """Hold no reading across a long pause between steps, such as a step of the clock."""
        if now_ts > self.ledger.counted_ts + LIVE_SECONDS + 3 * self.model.settings.every_seconds:
            self.ledger.skip_to(now_ts)

    def recall(self, history: History, now_ts: float) -> None:
        """Count what is stored in place of what we heard: in a large plant, this interval."""
        history = self.screen.screened(history)
        names = [name for name in history.machines() if name == SITE or name in self._logs]
        since_ts = self.opened_ts(now_ts) - (3 * 3600 if len(names) <= 30 else 0)
        series = {name: history.power(name, since_ts, now_ts) for name in names}
        for name in (BATTERY + battery.id for battery in self.model.scenario.batteries):
            ts, kw = history.power(name, since_ts, now_ts)
            series[name] = PowerSeries(ts, -kw)
        edges = np.unique(np.append(np.arange(since_ts // 60 * 60, now_ts, 60), now_ts))
        self.count(now_ts)
        stale_seconds = self.model.settings.stale_seconds
        self.ledger.recall(series, edges, self.supply.other_kw(edges), stale_seconds)
