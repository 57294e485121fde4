"""Tells the demo in the terminal, from what really goes over the broker."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from datetime import datetime
from typing import Literal

import numpy as np
from rich.text import Text

from shopwatt.console import out
from shopwatt.simulation.on_broker import Tick
from simulator.limits import Limits
from simulator.plant.truth import typed_run
from simulator.trace import Trace
from twin.control.inputs import Curtailment, Input, Noticed
from twin.control.messages import Alert, Command, Message, Revision
from twin.learning import Learnt
from twin.model.scenario import Mode, Scenario
from twin.telemetry import SITE, Event, Reading

Act = Literal["opening", "deciding", "curtailed", "free"]
"""Before the first curtailment is announced, until it is answered, until it is over, and after."""

_EXAMPLES = 3
_LONGEST_DECISION_SECONDS = 240
_INDENT = 20


class Narrator:
    """It says nothing that did not happen: a limit that is broken is told as broken."""

    def __init__(self, scenario: Scenario, page_url: str) -> None:
        self.act: Act = "opening"
        self._scenario, self._page_url, self._limits = scenario, page_url, Limits(scenario)
        self._interval_seconds = scenario.supply.demand_minutes * 60
        self._opened_ts = self._now_ts = scenario.timebase.ts(0)
        self._site: list[Reading] = []
        self._reasons: dict[str, str] = {}
        self._revision = 0
        self._has_learnt = self._alerted = self._answered = self._kept = False

    def introduce(self, broker_url: str) -> None:
        scenario = self._scenario
        out.print(
            f"A simulated shop of {len(scenario.machines)} machines may draw "
            f"{scenario.supply.demand_limit_kw:g} kW over any quarter of an hour.\n"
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
        for _, command, cause in tick.unsafe:
            self._say("Refused", f"{command.machine} refuses to {command.action}: {cause}.", "red")
        while now_ts > self._opened_ts + self._interval_seconds:
            self._close_interval()
        if self.act in ("deciding", "curtailed"):
            first = self._limits.cuts[0]
            if self._opened_ts >= first.until_ts:
                self.act = "free"
                self._conclude()
            elif self._answered or now_ts > first.known_ts + _LONGEST_DECISION_SECONDS:
                self.act = "curtailed"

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
                        f"{'':{_INDENT}}{move.job}/{move.operation} on {move.machine}: "
                        f"{self._time(move.from_ts)} → {self._time(move.to_ts)}"
                    )
                self._answered = self._answered or moved > 0

    def _tell_input(self, item: Input) -> None:
        if isinstance(item, Reading) and item.machine == SITE:
            self._site.append(item)
        elif isinstance(item, Curtailment):
            self._limits.hear(Noticed(self._now_ts, item))
            span = f"{self._time(item.from_ts)} to {self._time(item.to_ts)}"
            words = f"The grid allows only {item.demand_limit_kw:g} kW from {span}."
            self._say("Curtailment", words, "bold yellow")
            self.act = "deciding" if self.act == "opening" else self.act
            self._kept = self._kept or len(self._limits.cuts) == 1
        elif isinstance(item, Event) and item.type == "off" and self.act != "free":
            reason = self._reasons.get(item.machine, "")
            self._say("Switched off", f"{item.machine}. {reason}", "magenta")
        elif isinstance(item, Event) and item.type == "down":
            self._say("Breakdown", f"{item.machine} is down.", "yellow")

    def _close_interval(self) -> None:
        edges = self._opened_ts + np.array([0.0, self._interval_seconds])
        _, ts, kw = zip(*self._site, strict=True)
        demand_kw = Trace(np.array(ts), np.array(kw)).means(edges)[0]
        limit_kw = self._limits.demand_kw(edges[:1])[0]
        words = (
            f"{self._time(edges[0])} to {self._time(edges[1])}: {demand_kw:.0f} of {limit_kw:g} kW."
        )
        if demand_kw > limit_kw:
            self._say("Limit broken", words, "bold red")
            self._kept = False
        elif self.act != "free" or limit_kw != self._scenario.supply.demand_limit_kw:
            self._say("Limit kept", words, "green")
        self._opened_ts = edges[1]
        self._site = self._site[max(0, int(np.searchsorted(ts, edges[1])) - 1) :]
        if self.act == "free":
            self._limits.cuts = [cut for cut in self._limits.cuts if cut.until_ts > edges[1]]

    def _conclude(self) -> None:
        kept = "was kept" if self._kept else "was broken"
        out.print(
            f"\nThe curtailment is over, and the limit {kept}. The shop runs on, with new orders, "
            "breakdowns and curtailments.\nOn the page, try a curtailment or a what-if: "
            f"{self._page_url}\nFor your own plant, begin with `shopwatt init`.\n"
        )

    def _say(self, label: str, words: str, style: str) -> None:
        lines = textwrap.wrap(words, max(40, min(out.width, 110) - _INDENT))
        head = (f"{self._time(self._now_ts)}  ", "dim"), (f"{label:{_INDENT - 7}}", style)
        out.print(Text.assemble(*head, f"\n{'':{_INDENT}}".join(lines)), soft_wrap=True)

    def _time(self, ts: float) -> str:
        return f"{datetime.fromtimestamp(ts, self._scenario.zone):%H:%M}"


def _size(mode: Mode) -> str:
    return f"{mode.run_minutes:.0f} min, {typed_run(mode).kwh():.1f} kWh"
