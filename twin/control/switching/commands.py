"""Proposes the commands that are due: planned turn-offs that pass the interlock, and wake-ups."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from twin.control.estimate.estimator import Estimator
from twin.control.messages import Command
from twin.control.parameters import MOST_WAKES, UNSURE_OFF_SECONDS, WAKING_SECONDS
from twin.control.plan.timetable import OffSpan
from twin.control.predict.prediction import Prediction
from twin.control.switching.interlock import may_turn_off
from twin.control.switching.switches import Switches
from twin.control.switching.turn_off import TurnOffUnderWay
from twin.control.words import kilowatts
from twin.model.timebase import local_iso

_LONGEST_OFF_SECONDS = 31 * 86_400


class Commander:
    """Serves one step."""

    def __init__(self, switches: Switches, estimator: Estimator, prediction: Prediction) -> None:
        self._switches, self._estimator, self._prediction = switches, estimator, prediction
        self._state, self._model = prediction.state, prediction.state.model
        self._now_ts = prediction.state.now_ts
        self.next_due_ts = math.inf

    def wake(self) -> list[Command]:
        """What we turned off is woken in any mode."""
        found = (self._wake(name, off) for name, off in self._switches.under_way.items())
        return list(filter(None, found))

    def turn_off(self, offs: Sequence[OffSpan], meters_drop_out: bool) -> list[Command]:
        sent = []
        for off in offs:
            switch = self._switches.of.get(off.machine)
            if off.off_ts > self._now_ts:
                self.next_due_ts = min(self.next_due_ts, off.off_ts)
            elif (
                switch
                and (off.ready_ts or math.inf) > self._now_ts
                and may_turn_off(self._estimator, self._state, off.machine, switch)
                and (command := self._turn_off(off, meters_drop_out))
            ):
                sent.append(command)
        return sent

    def _needed(self, name: str) -> tuple[float, str]:
        """When a machine must be warm for its next run and the changeover before it."""
        queue, grid = self._prediction.queues[name], self._prediction.grid
        if not queue:
            return math.inf, "no work is planned for it"
        if self._state.habits.ignores_plans:
            return self._now_ts, "the line starts work ahead of the plan"
        job, start = queue[0].keys[0][0] if queue[0].keys else "work", queue[0].start
        return grid.ts(
            start - queue[0].setup
        ), f"{job} starts at {self._state.clock(grid.ts(start))}"

    @cached_property
    def _first_told(self) -> dict[str, tuple[float, str]]:
        """The first start that each machine's published list may still bring.

        The list may lag behind the plan, and it holds work that is only presumed to have run.
        """
        state, first = self._state, dict[str, tuple[float, str]]()
        lately_ts = self._now_ts - state.habits.patience_seconds
        for (job, number), entry in self._prediction.entries.items():
            if (order := state.orders.get(job)) is None:
                continue
            stage, told = order.stage(number), []
            if number in order.ahead:
                told = (
                    [entry.published]
                    if entry.admitted or entry.published.ts >= self._now_ts
                    else []
                )
                if entry.offer and entry.offer.until_ts > lately_ts:
                    told.append(entry.published._replace(ts=self._now_ts, mode=entry.offer.mode))
            elif (
                stage and stage.presumed and entry.published.ts >= max(lately_ts, stage.end_ts or 0)
            ):
                told = [entry.published]
            for ts, mode in told:
                machine = order.job.operations[number - 1].modes[mode].machine
                first[machine] = min(first.get(machine, (math.inf, "")), (ts, job))
        return first

    def _wake(self, name: str, off: TurnOffUnderWay) -> Command | None:
        state = self._state
        now_ts = self._now_ts
        restart_seconds = self._model.restart_seconds(name)
        machine, level = state.machines[name], self._estimator.beliefs.machines[name].level
        needed_ts, why = self._needed(name)
        ready_ts = self._available_ts(name, max(needed_ts, off.earliest_ready_ts))
        ready_ts = min(off.ready_ts, ready_ts)
        # A warm-up that was learnt too long must not cut the least time off short.
        typed = self._model.typed_machines[name].turn_off
        shortest = min(restart_seconds, 60 * typed.minutes if typed else 0.0)
        wake_ts = max(
            ready_ts - restart_seconds, min(off.earliest_ready_ts, off.ready_ts) - shortest
        )
        if off.wakes:
            wake_ts = off.woken_ts + self._model.settings.command_seconds + 1e-3
        # The prediction has the run start at the first step after the soonest warm-up.
        at_once = needed_ts < machine.soonest_ts + self._prediction.grid.seconds and not off.wakes
        if wake_ts > now_ts and not (at_once and now_ts >= off.earliest_ready_ts - shortest):
            self.next_due_ts = min(self.next_due_ts, math.inf if off.wakes else wake_ts)
            return None
        if (
            off.stage != "confirmed"
            or off.wakes >= MOST_WAKES
            or now_ts > off.ready_ts + WAKING_SECONDS
            or machine.kw is None
            or level.contrary_ts is not None
            or self._model.unavailable_until_ts(name, now_ts)
        ):
            return None
        why = why if needed_ts <= ready_ts + WAKING_SECONDS else "its time off is over"
        ready_ts = min(off.ready_ts, now_ts + restart_seconds)
        reason = (
            f"Be ready at {state.clock(ready_ts)}, after {restart_seconds / 60:.0f} min of "
            f"warm-up: {why}."
        )
        return self._send(name, reason, ready_ts, off=False)

    def _available_ts(self, name: str, ready_ts: float) -> float:
        """No machine warms up while it is unavailable."""
        restart_seconds = self._model.restart_seconds(name)
        for since_ts, until_ts in self._model.unavailable[name]:
            if since_ts < ready_ts and ready_ts - restart_seconds < until_ts:
                ready_ts = until_ts + restart_seconds
        return ready_ts

    def _turn_off(self, off: OffSpan, meters_drop_out: bool) -> Command | None:
        """The command for a planned turn-off, if the rest of its gap is worth it."""
        name, state, now_ts = off.machine, self._state, self._now_ts
        machine, restart_seconds = self._model.machines[name], self._model.restart_seconds(name)
        rule, (needed_ts, why) = machine.turn_off, self._needed(name)
        assert rule is not None
        told_ts, told_job = self._first_told.get(name, (math.inf, ""))
        if told_ts < needed_ts:
            needed_ts, why = told_ts, f"{told_job} may start at {state.clock(told_ts)}"
        shortest_seconds = 60 * max(rule.min_gap_minutes, rule.minutes)
        longest_ts = now_ts + 60 * self._model.settings.longest_off_minutes
        if meters_drop_out:
            opens = self._model.calendars[name].open_spans(now_ts + UNSURE_OFF_SECONDS, longest_ts)
            longest_ts = opens[0][0] if opens else longest_ts
        longest_ts = math.ceil(max(longest_ts, now_ts + shortest_seconds))
        wanted_ts = min(off.ready_ts or math.inf, longest_ts)
        ready_ts = min(needed_ts, self._available_ts(name, wanted_ts))
        least_seconds = max(min(60, self._model.scenario.step_seconds), shortest_seconds)
        if not least_seconds <= ready_ts - now_ts <= _LONGEST_OFF_SECONDS:
            return None
        saved_kw = state.machines[name].idle_kw - machine.off_kw

        def saving_kwh(seconds: float) -> float:
            return (saved_kw * seconds + machine.off_kw * restart_seconds) / 3600

        break_even_kwh, until = (1 + rule.allowance) * rule.kwh, state.clock(ready_ts)
        curtailed = any(each.from_ts < ready_ts for each in state.supply.record.ahead(now_ts))
        for_a_limit = off.ready_ts and saving_kwh(off.ready_ts - off.off_ts) <= break_even_kwh
        if saving_kwh(ready_ts - now_ts) <= break_even_kwh:
            if not (curtailed or for_a_limit):
                return None
            reason = (
                f"Idle until {until} ({why}): the plan needs its {kilowatts(saved_kw)} under the "
                "limit."
            )
        elif needed_ts == math.inf:
            reason = f"No work is planned for it: being off saves {kilowatts(saved_kw)}."
        else:
            reason = (
                f"Idle until {until} ({why}): being off saves {saving_kwh(ready_ts - now_ts):.2f} "
                "kWh, "
                f"and the restart takes {rule.kwh:.2f} kWh."
            )
        return self._send(
            name, reason, ready_ts, off=True, earliest_ready_ts=now_ts + shortest_seconds
        )

    def _send(
        self, name: str, reason: str, ready_ts: float, off: bool, earliest_ready_ts: float = 0.0
    ) -> Command:
        now_ts, zone = self._now_ts, self._model.timebase.zone
        expires_ts = now_ts + self._model.settings.command_seconds
        if off:
            expires_ts = min(
                expires_ts, max(now_ts + 5, ready_ts - self._model.restart_seconds(name))
            )
        command = Command(
            id=f"{int(now_ts)}-{self._switches.record.sent + 1}",
            machine=name,
            action="turn_off" if off else "turn_on",
            expires=local_iso(expires_ts, zone),
            expires_ts=expires_ts,
            reason=reason,
            ready=local_iso(ready_ts, zone) if off else None,
            ready_ts=ready_ts if off else None,
        )
        self._switches.sent(command, earliest_ready_ts, ready_ts, now_ts)
        return command
