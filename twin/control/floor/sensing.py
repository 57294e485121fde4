"""Follows the meters: counts energy, stands in for silent ones, and has runs tracked."""

from __future__ import annotations

from functools import cache

import numpy as np

from twin.control.floor import progress, switch_state, tracking
from twin.control.floor.floor import Floor
from twin.control.floor.lengths import worked_minutes
from twin.control.floor.orders import Work
from twin.control.floor.running import minute_profile
from twin.control.messages import Message
from twin.model.timebase import interval_start
from twin.telemetry import FEEDER, SITE, History, Reading

LIVE_SECONDS = 3600
"""Older readings are history: they are stored and learnt from, but say nothing of now."""
SETTLE_EVERY_SECONDS = 600


class Sensing:
    """Keeps a floor's state in step with its meters."""

    def __init__(self, floor: Floor, now_ts: float) -> None:
        self.floor, self.listening_ts = floor, now_ts
        self._followed_ts = self._settled_ts = now_ts

    def read(self, reading: Reading, now_ts: float) -> None:
        floor, (name, ts, kw) = self.floor, reading
        ts, ledger, rest = min(ts, now_ts), floor.state.ledger, floor.rest.get(name)
        if rest is not None:
            rest.read(ts, kw, ledger.meter(name).on_change)
        if ts < now_ts - LIVE_SECONDS and not floor.learnt.reports_on_change(name):
            return
        self._skip_unheard(now_ts)
        if ledger.read(name, ts, kw) and rest is not None:
            floor.activity[name].feed(ts, kw)
            switch = floor.state.machines[name].switch
            if switch.state != "on" or switch.dark_ts or kw <= rest.above_kw:
                switch_state.follow_meter(floor, name, ts, kw)

    def recall(self, history: History, now_ts: float) -> None:
        """Count what is stored in place of what we heard: in a large plant, this interval."""
        floor, ledger = self.floor, self.floor.state.ledger
        names = [name for name in history.machines() if name == SITE or name in floor.machines]
        opened_ts = interval_start(
            now_ts, floor.scenario.supply.demand_minutes, floor.timebase.zone
        )
        since_ts = opened_ts - (3 * 3600 if len(names) <= 30 else 0)
        series = {name: history.power(name, since_ts, now_ts) for name in names}
        edges = np.unique(np.append(np.arange(since_ts // 60 * 60, now_ts, 60), now_ts))
        self.count(now_ts)
        ledger.recall(series, edges, floor.supply.other_kw(edges), floor.settings.stale_seconds)

    def count(self, now_ts: float) -> None:
        """Count the energy up to now."""
        self._skip_unheard(now_ts)
        other_kw = float(self.floor.supply.other_kw(np.array([now_ts - 1]))[0])
        self.floor.state.ledger.advance(now_ts, other_kw)

    def advance(self, now_ts: float) -> list[Message]:
        """Count the energy up to now, and tell of stale meters."""
        floor, ledger = self.floor, self.floor.state.ledger
        self.count(now_ts)
        messages: list[Message] = []
        self._follow_runs(now_ts)
        upcoming = cache(floor.state.book.next_on_machines)
        for name in dict.fromkeys([*floor.machines, *ledger.meters]):
            stale = floor.reading_kw(name, now_ts) is None
            if stale and name not in floor.machines:
                ledger.assume(name, None)
            elif stale:
                ledger.assume(name, planned_kw(floor, name, upcoming().get(name), now_ts))
            messages += self._stale_alert(name, stale, now_ts)
        floor.site.update(now_ts)
        return messages

    def _follow_runs(self, now_ts: float) -> None:
        floor = self.floor
        seconds, self._followed_ts = min(max(0.0, now_ts - self._followed_ts), 600.0), now_ts
        for name, record in floor.state.machines.items():
            tracking.follow(floor, name, now_ts)
            floor.tune(name)
            if record.run is None and floor.calendars[name].is_open(now_ts):
                record.rested_seconds += seconds * (record.switch.state == "on")
        if not 0 <= now_ts - self._settled_ts < SETTLE_EVERY_SECONDS:
            self._settled_ts = now_ts
            tracking.presume_missed_runs(floor, now_ts)
            progress.settle(floor, now_ts)

    def _skip_unheard(self, now_ts: float) -> None:
        """Hold no reading across a long pause between steps, such as a step of the clock."""
        ledger = self.floor.state.ledger
        if now_ts > ledger.counted_ts + LIVE_SECONDS + 3 * self.floor.settings.every_seconds:
            ledger.skip_to(now_ts)

    def _stale_alert(self, name: str, stale: bool, now_ts: float) -> list[Message]:
        floor, alerts = self.floor, self.floor.state.alerts
        if not stale or name in floor.settings.unmetered:
            return alerts.clear("stale_meter", now_ts, name, floor.settings.every_seconds)
        meter = floor.state.ledger.meter(name)
        if meter.online and now_ts < self.listening_ts + floor.settings.stale_seconds:
            return []
        heard = meter.reading_ts
        silence = f"since {floor.clock(heard, now_ts)}" if heard else "at all"
        if name == SITE:
            text = f"The main meter has not reported {silence}. The machines' sum stands in for it."
            return alerts.raise_("stale_meter", text, now_ts, name)
        if name.startswith(FEEDER):
            text = (
                f"The meter of feeder {name.removeprefix(FEEDER)} has not reported {silence}. "
                "The sum of its machines stands in for it."
            )
            return alerts.raise_("stale_meter", text, now_ts, name)
        text = (
            f"The meter of {name} has not reported {silence}. "
            "Its planned draw is assumed, and it will not be switched."
        )
        return alerts.raise_("stale_meter", text, now_ts, name, machine=name)


def planned_kw(floor: Floor, machine: str, upcoming: Work | None, now_ts: float) -> float:
    """What a machine would be drawing now if it kept to the plan."""
    record, work, minute = floor.state.machines[machine], floor.running(machine), 0.0
    if not floor.is_working_time(machine, now_ts) and record.switch.state != "off":
        return floor.idle_kw(machine)
    if work and record.run and record.down_ts is None:
        minute = worked_minutes(floor, machine, record.run, now_ts)
    elif record.switch.state == "off":
        return floor.machines[machine].off_kw
    elif record.down_ts is None and (work := upcoming):
        minute = (now_ts - (work[1].slot.ts or np.inf)) / 60
    if work is None or minute < 0 or record.down_ts is not None:
        return floor.idle_kw(machine)
    profile = minute_profile(floor.mode_in_use(*work))
    return float(profile[int(minute)] if minute < len(profile) else profile.mean())


def load_kw(floor: Floor, now_ts: float) -> float | None:
    """The site's load now, or None when no meter reports."""
    main_kw = floor.reading_kw(SITE, now_ts)
    if main_kw is not None:
        return max(0.0, main_kw)
    if all(floor.reading_kw(name, now_ts) is None for name in floor.machines):
        return None
    machines_kw = sum(floor.state.ledger.meter(name).held_kw or 0.0 for name in floor.machines)
    return max(0.0, machines_kw + float(floor.supply.other_kw(np.array([now_ts]))[0]))


def drawn_kwh(floor: Floor, until_ts: float, now_ts: float) -> float:
    """The energy drawn by `until_ts`, at or just before now, in the interval that holds it.

    Time that nobody saw is taken to have drawn what the rest did.
    """
    opened_ts = interval_start(until_ts, floor.scenario.supply.demand_minutes, floor.timebase.zone)
    kw_seconds, seconds = floor.state.ledger.kw_seconds(opened_ts, now_ts)
    present_kw = load_kw(floor, now_ts) or 0.0
    mean_kw = kw_seconds / seconds if seconds >= 30 else present_kw
    total = kw_seconds + max(0.0, now_ts - opened_ts - seconds) * mean_kw
    if until_ts <= opened_ts:
        return 0.0
    return max(0.0, total - present_kw * (now_ts - until_ts)) / 3600
