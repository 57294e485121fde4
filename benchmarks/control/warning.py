"""How well breaches are foretold when the line ignores every plan and command."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from datetime import date

import numpy as np

from benchmarks.control.days import DAY_SECONDS, controlled, day_plant, day_scenario
from shopwatt.views.plant import plant_view
from simulator.driver import drive
from simulator.policies.controlled import Controlled
from simulator.settings import SimulationSettings
from twin.control.inputs import Input
from twin.control.messages import Alert, Message
from twin.control.settings import ControlSettings

_AHEAD_SECONDS = 600
_INTERVAL_SECONDS = 900


class _Watched:
    """Notes the forecast's chance of a breach ten minutes before each interval opens and closes."""

    def __init__(self, policy: Controlled) -> None:
        self._policy, self.every_seconds = policy, policy.every_seconds
        self.next_due_ts = policy.next_due_ts
        self.before_opening: dict[float, float] = {}
        self.before_closing: dict[float, float] = {}

    def react(self, told: list[Input], now_ts: float) -> list[Message]:
        messages = self._policy.react(told, now_ts)
        if (opens_ts := now_ts + _AHEAD_SECONDS) % _INTERVAL_SECONDS == 0:
            view = plant_view(self._policy.controller.situation(now_ts))
            self.before_closing[opens_ts - _INTERVAL_SECONDS] = view.interval.chance
            if forecast := view.forecast:
                step = math.ceil((opens_ts - forecast.start_ts) / forecast.step_seconds)
                self.before_opening[opens_ts] = max(forecast.chance[step : step + 1], default=0)
        return messages


def run_day(day: date, settings: SimulationSettings, control: ControlSettings) -> Counter[str]:
    """Counts of breaches and warnings, by published alert and by single interval."""
    scenario, alerts = day_scenario(settings, day), dict[str, Alert]()
    named: dict[str, tuple[float, float]] = {}

    def listen(message: Message, _: float) -> None:
        if isinstance(message, Alert) and message.kind == "supply_at_risk":
            alerts[message.id] = message
            named.setdefault(message.id, (message.from_ts or 0, message.to_ts or 0))

    deaf = {"follow_schedules": False, "follow_commands": False}
    plant = day_plant(scenario, settings.model_copy(update=deaf))
    advising = control.model_copy(update={"mode": "advise"})
    policy, since_ts = _Watched(controlled(scenario, settings, advising, listen)), plant.now_ts
    course = drive(plant, policy, since_ts + DAY_SECONDS)

    # A breach becomes a fact at the moment when the interval has drawn all that it may.
    breaches = {}
    for number, limit_kw in enumerate(course.demand_limit_kw):
        drawn_kw = np.cumsum(course.load_kw[number * 15 :][:15]) / 15
        if limit_kw is not None and drawn_kw[-1] > limit_kw:
            opened_ts = since_ts + number * _INTERVAL_SECONDS
            breaches[opened_ts] = opened_ts + 60 * int(np.argmax(drawn_kw > limit_kw))
    spans = [(alert.raised_ts, alert.cleared_ts or plant.now_ts) for alert in alerts.values()]
    counts = Counter(
        days=1,
        breaches=len(breaches),
        alerts=len(spans),
        alert_minutes=round(sum(until - since for since, until in spans) / 60),
        warned=sum(
            any(since <= ts - _AHEAD_SECONDS < until for since, until in spans)
            for ts in breaches.values()
        ),
        came_true=_with_a_breach(named.values(), breaches),
        breached_while_open=_with_a_breach(spans, breaches),
    )
    for name, chances in (("opens", policy.before_opening), ("closes", policy.before_closing)):
        flagged = {ts for ts, chance in chances.items() if chance > control.risk_level}
        counts[f"flagged {name}"] = len(flagged)
        counts[f"right {name}"] = len(flagged & set(breaches))
    return counts


def _with_a_breach(spans: Iterable[tuple[float, float]], breaches: Collection[float]) -> int:
    return sum(
        any(since < ts + _INTERVAL_SECONDS and ts < until for ts in breaches)
        for since, until in spans
    )


def report(counts: Counter[str]) -> Iterator[str]:
    """An alert may stand for hours, so the forecast of single intervals is shown beside it."""

    def share(part: str, whole: str) -> str:
        return f"{counts[part]} of {counts[whole]}, {counts[part] / max(1, counts[whole]):.1%}"

    yield f"Breaches warned of 10 minutes ahead: {share('warned', 'breaches')} (target: 90 %)"
    yield f"Alerts with a breach at the time named: {share('came_true', 'alerts')} (target: 70 %)"
    yield f"Alerts with a breach while they stood: {share('breached_while_open', 'alerts')}"
    yield f"Hours a day under an alert: {counts['alert_minutes'] / 60 / counts['days']:.1f}"
    for name in ("closes", "opens"):
        yield (
            f"Interval by interval, 10 minutes before it {name}: "
            f"foretold {share(f'right {name}', 'breaches')}; "
            f"came true {share(f'right {name}', f'flagged {name}')}"
        )
