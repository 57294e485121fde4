"""Follows each turn-off from its command: it is confirmed by the meter, or it lapses.

A machine is woken only if we provably turned it off, and nobody has touched it since. In any
doubt it is left to wake by itself, at the time that the command named.
"""

from __future__ import annotations

from twin.control.estimate.estimator import Estimator
from twin.control.estimate.machine_state import off_since_ts
from twin.control.messages import Command
from twin.control.parameters import (
    MOST_WAKES,
    STAMP_SECONDS,
    SWITCHING_SECONDS,
    UNANSWERED_SECONDS,
    UNDO_SECONDS,
)
from twin.control.plan.timetable import OffSpan
from twin.control.plant_model import PlantModel
from twin.control.switching.turn_off import Switch, SwitchingRecord, TurnOffUnderWay
from twin.telemetry import Ack


class Switches:
    """The only writer of what is stored of switching."""

    def __init__(self, record: SwitchingRecord, model: PlantModel) -> None:
        self.record, self._settings = record, model.settings
        record.switches = {name: record.switches.get(name) or Switch() for name in model.machines}
        self.of = record.switches
        self._off_ts: dict[str, float] = {}

    @property
    def under_way(self) -> dict[str, TurnOffUnderWay]:
        return {name: each.under_way for name, each in self.of.items() if each.under_way}

    def take_ended(self) -> list[OffSpan]:
        """The turn-offs of ours that have ended since the last call."""
        ended, self.record.ended = self.record.ended, []
        return [off for off in ended if off.machine in self.of]

    def sent(
        self, command: Command, earliest_ready_ts: float, ready_ts: float, now_ts: float
    ) -> None:
        switch, record = self.of[command.machine], self.record
        record.sent, record.commands = record.sent + 1, [*record.commands[-49:], command]
        if command.action == "turn_off":
            times = now_ts, command.expires_ts, ready_ts, earliest_ready_ts
            switch.under_way = TurnOffUnderWay(command.id, *times)
            switch.turned_off_at = [
                *(t for t in switch.turned_off_at if t > now_ts - 86_400),
                now_ts,
            ]
        elif off := switch.under_way:
            off.wakes, off.wake_id, off.woken_ts = off.wakes + 1, command.id, now_ts
            off.ready_ts = min(off.ready_ts, ready_ts)

    def withheld(self, command: Command) -> None:
        """A command never went out."""
        switch = self.of[command.machine]
        self.record.commands = [each for each in self.record.commands if each != command]
        if (off := switch.under_way) and off.id == command.id:
            switch.under_way, switch.turned_off_at = None, switch.turned_off_at[:-1]
        elif off and off.wake_id == command.id:
            off.wakes -= 1

    def acknowledge(self, ack: Ack, now_ts: float) -> bool:
        """Take a machine's answer, however late. Returns whether it refused to turn off."""
        switch = self.of[ack.machine]
        if (off := switch.under_way) is None:
            return False
        if ack.id == off.wake_id:
            off.wakes = MOST_WAKES
        elif ack.id == off.id and ack.accepted:
            off.accepted |= now_ts <= off.expires_ts + STAMP_SECONDS
        elif ack.id == off.id:
            switch.under_way = None
            switch.leave_until_ts = now_ts + 60 * self._settings.respect_minutes
            return True
        return False

    def follow(self, estimator: Estimator, now_ts: float) -> None:
        beliefs = estimator.beliefs
        for name, switch in self.of.items():
            off_ts = off_since_ts(beliefs, estimator.meters, name)
            was_off_ts = self._off_ts.get(name)
            if off := switch.under_way:
                self._follow_ours(estimator, name, off, off_ts, now_ts)
            elif was_off_ts is not None and off_ts is None:
                self._came_on(estimator, name, was_off_ts, now_ts)
            self._off_ts.pop(name, None)
            if off_ts is not None and not (off and switch.under_way is None):
                self._off_ts[name] = off_ts
            said = beliefs.log.latest(name, "on", "off")
            if said and said.type == "on" and switch.turned_off_at and said.ts > switch.on_ts:
                switch.on_ts = said.ts  # It was warm later than we took it to be.

    def _follow_ours(
        self,
        estimator: Estimator,
        name: str,
        off: TurnOffUnderWay,
        off_ts: float | None,
        now_ts: float,
    ) -> None:
        switch, meters, log = self.of[name], estimator.meters, estimator.beliefs.machines[name]
        level, restart_seconds = log.level, estimator.beliefs.model.restart_seconds(name)
        said = [fact for fact in estimator.log.on_machine(name)[-8:] if fact.ts >= off.sent_ts]
        worked = any(each.metered and each.start_ts >= off.sent_ts for each in log.sightings[-1:])
        worked |= any(fact.type == "started" for fact in said)
        is_on = level.came_on_ts > off.sent_ts or any(fact.type == "on" for fact in said)
        if is_on or (worked and off.stage != "sent"):
            self._came_on(estimator, name, off.sent_ts, now_ts)
            return
        unbroken = meters.unbroken_ts.get(name, 0.0) <= off.sent_ts
        unbroken &= not meters.is_missing(name, now_ts) and now_ts >= off.sent_ts
        if off.stage == "sent":
            last_ts = off.sent_ts + SWITCHING_SECONDS
            # A meter cannot say when between two readings the machine went off.
            went_ts = (
                off_ts if level.dark_ts is None else min(off_ts or now_ts, level.before_dark_ts)
            )
            if off_ts is not None and not worked:
                prompt = (went_ts or 0.0) <= (last_ts if off.accepted else off.expires_ts + 60)
                off.stage = "confirmed" if prompt and unbroken else "unproven"
            elif worked or level.before_dark_ts > last_ts:
                switch.under_way, switch.ignored_ts = None, off.sent_ts
                switch.leave_until_ts = now_ts + UNANSWERED_SECONDS
            elif not unbroken:
                off.stage = "unproven"
        elif off.stage == "confirmed":
            dark_ts = min(level.dark_ts or off_ts or now_ts, off.sent_ts + SWITCHING_SECONDS)
            touched = any(
                fact.type == "down" or (fact.type == "off" and fact.ts > dark_ts + STAMP_SECONDS)
                for fact in said
            )
            # One reading with power proves nothing, unless a warm-up was due then.
            waking_ts = min(off.woken_ts or off.ready_ts, off.ready_ts - restart_seconds)
            warmed = level.glimpsed_ts >= waking_ts and level.contrary_ts is None
            if touched or warmed or not unbroken:
                off.stage = "unproven"
        elif off_ts is None and level.before_dark_ts > off.sent_ts + SWITCHING_SECONDS:
            switch.under_way = None  # It never went off.
        if switch.under_way and now_ts > off.ready_ts + UNDO_SECONDS:
            switch.under_way = None

    def _came_on(self, estimator: Estimator, name: str, off_ts: float, now_ts: float) -> None:
        """If that is sooner than we asked for, someone wants it on."""
        switch, restart_seconds = self.of[name], estimator.beliefs.model.restart_seconds(name)
        off, came_on_ts = switch.under_way, estimator.beliefs.machines[name].level.came_on_ts
        ts = came_on_ts if came_on_ts > off_ts else now_ts
        as_told = off is not None and ts >= off.ready_ts - restart_seconds - STAMP_SECONDS
        switch.on_ts = max(off.ready_ts, ts) if off and as_told else ts + restart_seconds
        if not as_told:
            switch.leave_until_ts = switch.on_ts + 60 * self._settings.respect_minutes
        span = OffSpan(name, off_ts, min(switch.on_ts, off.ready_ts) if off else ts)
        recent = [
            each
            for each in self.record.offs[-2000:]
            if (each.ready_ts or 0) > now_ts - UNDO_SECONDS
        ]
        self.record.offs, switch.under_way = [*recent, span], None
        if off:
            self.record.ended.append(span)
            switch.ignored_ts = 0.0
