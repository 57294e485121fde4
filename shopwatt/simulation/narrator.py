"""Tells the demo in the terminal, from what really goes over the broker."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from datetime import datetime
from typing import Literal

from rich.text import Text

from shopwatt.console import out
from shopwatt.simulation.comparison import Comparison
from shopwatt.simulation.on_broker import Tick
from simulator.demo_works import STORY_MINUTES
from simulator.plant import SimulatedPlant
from simulator.plant.truth import typed_run
from simulator.scoreboard import Scoreboard, ScoredInterval
from twin.control.inputs import Curtailment, Input
from twin.control.messages import Alert, Command, Message, Revision, Setpoint, Shed
from twin.learning import Learnt
from twin.model.scenario import Mode
from twin.tariff.wording import money
from twin.telemetry import Event

Act = Literal["opening", "deciding", "curtailed", "lifted", "free"]
"""The story: a curtailment is announced, answered, lived through and lifted."""

_EXAMPLES = 3
_LONGEST_DECISION_SECONDS = 240
_DISCHARGE_SECONDS = 900
"""A discharge is told only if there has been none for this long."""
_INDENT = 20


class Narrator:
    """It says nothing that did not happen: a limit that is broken is told as broken."""

    def __init__(self, uncontrolled: SimulatedPlant, page_url: str) -> None:
        self.act: Act = "opening"
        self.saving: str | None = None
        self._scenario, self._page_url = uncontrolled.scenario, page_url
        self._board = Scoreboard(self._scenario)
        self._comparison = Comparison(uncontrolled, self._board)
        self._now_ts = self._announced_ts = self._lifted_ts = uncontrolled.now_ts
        self._reasons: dict[str, str] = {}
        self._discharged_ts = 0.0
        self._revision = self._intervals_compared = 0
        self._has_learnt = self._alerted = self._answered = False

    def introduce(self, broker_url: str) -> None:
        scenario = self._scenario
        out.print(
            f"A simulated gear works has {len(scenario.machines)} machines, among them a hardening "
            "furnace, and three operators on each shift.\nIt has a small battery, and a chiller "
            "that may pause.\nIt may draw "
            f"{scenario.supply.demand_limit_kw:g} kW over any quarter of an hour, and pays "
            f"{money(scenario.tariff.demand[0].per_kw, scenario.tariff.currency, 0)} a month for "
            "each kW of its peak.\n"
            f"The real daemon runs it over MQTT ({broker_url}), at a minute or more a second.\n"
        )
        out.print(Text.assemble("Watch it at ", (self._page_url, "bold"), "   Ctrl-C stops.\n"))

    def tell_learnt(self, learnt: Callable[[], Learnt], hours: float) -> bool:
        """Tell, once, what the daemon has learnt. Returns whether that has been told."""
        if self._has_learnt or not (lessons := self._lessons(learnt())):
            return self._has_learnt
        self._has_learnt = True
        self._say("Learnt", f"{len(lessons)} profiles, from {hours:g} hours of telemetry:", "cyan")
        for (product, machine), (typed, real) in list(lessons.items())[:_EXAMPLES]:
            sizes = f"typed {_size(typed)}; really {_size(real)}"
            out.print(f"{'':{_INDENT}}{product} on {machine}: {sizes}")
        return True

    def tell(self, tick: Tick, now_ts: float) -> None:
        """Tell what is worth telling of one tick."""
        self._now_ts = now_ts
        for message in tick.heard:
            self._tell_message(message)
        for item in tick.told:
            self._tell_input(item)
        for _, command, cause in tick.log.unsafe:
            self._say("Refused", f"{command.machine} refuses to {command.action}: {cause}.", "red")
        for interval in self._board.add(tick.told, tick.log, now_ts):
            self._tell_interval(interval)
        self._comparison.keep_up(now_ts, tick.entered)
        undecided = not self._answered and now_ts < self._announced_ts + _LONGEST_DECISION_SECONDS
        if self.act == "deciding" and not undecided:
            self.act = "curtailed"
        if self.act == "curtailed" and now_ts >= self._lifted_ts:
            self.act = "lifted"
            self._say("Lifted", "The curtailment is over.", "yellow")
        if self.act == "lifted" and now_ts >= self._scenario.timebase.ts(STORY_MINUTES):
            self.act = "free"
            self.compare()
            out.print(
                "The works runs on, with new orders, breakdowns and curtailments.\n"
                f"On the page, try an order, a curtailment or a what-if: {self._page_url}\n"
                "For your own plant, begin with `shopwatt init`.\n"
            )

    def compare(self) -> None:
        """Tell what was saved against no control, unless that has just been told."""
        if self._intervals_compared < len(self._board.intervals):
            self._intervals_compared = len(self._board.intervals)
            if words := self._comparison.tell():
                self.saving = f"The demo's result at {self._time(self._now_ts)}: t{words[1:]}"

    def _lessons(self, learnt: Learnt) -> dict[tuple[str | None, str], tuple[Mode, Mode]]:
        """The profiles of the open jobs that were learnt, those furthest from the typed first."""
        pairs = {
            (job.product, mode.machine): (mode, learnt.mode(mode, job.product, number))
            for job, number, operation in self._scenario.operations()
            for mode in operation.modes
        }
        errors = {
            key: abs(typed_run(a).kwh() - typed_run(b).kwh()) for key, (a, b) in pairs.items()
        }
        return {key: pairs[key] for key in sorted(pairs, key=lambda k: -errors[k]) if errors[key]}

    def _tell_message(self, message: Message) -> None:
        if isinstance(message, Command):
            self._reasons[message.machine] = message.reason
        elif isinstance(message, Shed) and message.until_ts > self._now_ts and self.act != "free":
            until = self._time(message.until_ts)
            self._say("Paused", f"{message.load}, until {until}. {message.reason}.", "magenta")
        elif isinstance(message, Setpoint) and message.kw > 0:
            if self._now_ts > self._discharged_ts + _DISCHARGE_SECONDS and self.act != "free":
                self._say("Battery", f"It discharges. {message.reason}.", "magenta")
            self._discharged_ts = self._now_ts
        elif isinstance(message, Alert) and message.kind == "supply_at_risk":
            if self.act == "curtailed" and self._alerted:
                return
            if message.state == "raised":
                self._alerted = self.act != "opening"
                self._say("Alert", message.message, "bold red")
            else:
                self._say("Alert over", "The supply is no longer at risk.", "green")
        elif isinstance(message, Revision) and message.revision > self._revision:
            self._revision, moved = message.revision, len(message.moves)
            # Once the story is told, small corrections would only drown the rest.
            if self.act in ("opening", "deciding") or moved > 2:
                label = "New plan" if message.revision > 1 else "Plan"
                self._say(label, f"Revision {message.revision}. {message.reason}", "blue")
            if self.act == "deciding":
                for move in message.moves[:_EXAMPLES]:
                    out.print(
                        f"{'':{_INDENT}}{move.job} on {move.machine}: "
                        f"{self._time(move.from_ts)} → {self._time(move.to_ts)}"
                    )
                self._answered = self._answered or moved > 0

    def _tell_input(self, item: Input) -> None:
        if isinstance(item, Curtailment):
            span = f"{self._time(item.from_ts)} to {self._time(item.to_ts)}"
            words = f"The grid allows only {item.demand_limit_kw:g} kW from {span}."
            self._say("Curtailment", words, "bold yellow")
            if self.act == "opening":
                self.act, self._announced_ts, self._lifted_ts = "deciding", self._now_ts, item.to_ts
        elif isinstance(item, Event) and item.type == "off" and self.act != "free":
            reason = self._reasons.get(item.machine, "")
            self._say("Switched off", f"{item.machine}. {reason}", "magenta")
        elif isinstance(item, Event) and item.type == "down":
            self._say("Breakdown", f"{item.machine} is down.", "yellow")

    def _tell_interval(self, interval: ScoredInterval) -> None:
        from_ts, to_ts, demand_kw, limit_kw = interval
        words = f"{self._time(from_ts)} to {self._time(to_ts)}: {demand_kw:.0f} of {limit_kw:g} kW."
        if demand_kw > limit_kw:
            self._say("Limit broken", words, "bold red")
        elif self.act != "free" or limit_kw != self._scenario.supply.demand_limit_kw:
            self._say("Limit kept", words, "green")

    def _say(self, label: str, words: str, style: str) -> None:
        lines = textwrap.wrap(words, max(40, min(out.width, 110) - _INDENT))
        head = (f"{self._time(self._now_ts)}  ", "dim"), (f"{label:{_INDENT - 7}}", style)
        out.print(Text.assemble(*head, f"\n{'':{_INDENT}}".join(lines)), soft_wrap=True)

    def _time(self, ts: float) -> str:
        return f"{datetime.fromtimestamp(ts, self._scenario.zone):%H:%M}"


def _size(mode: Mode) -> str:
    return f"{mode.run_minutes:.0f} min, {typed_run(mode).kwh():.1f} kWh"
