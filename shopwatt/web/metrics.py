"""The plant and the daemon in Prometheus's text format."""

from __future__ import annotations

import logging
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import Future

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric as Family
from prometheus_client.registry import Collector

from shopwatt.views.models import PlantView
from shopwatt.web.backend import Backend, Metric
from shopwatt.web.live import LiveView
from twin.control.levers.status import LeversView

ALWAYS_COUNTED = ("supply_at_risk", "stale_meter")
PATIENCE_SECONDS = 3
"""For the controller. Prometheus gives up on a scrape after 10 s."""

log = logging.getLogger(__name__)


class Metrics(Collector):
    """Read at each scrape. What is unknown is left out, never reported as 0."""

    def __init__(self, backend: Backend, live: LiveView) -> None:
        self._backend, self._live = backend, live
        self._asked: Future[PlantView] | None = None
        self._asking = threading.Lock()
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterable[Family]:
        ready, view = self._backend.health().ready, self._view()
        families: dict[str, Family] = {}
        for name, kind, meaning, value, labels in (
            *_gauge("ready", "1 when subscribed and there is a plan", ready),
            *_gauge("controller_up", "1 if it answered this scrape in time", view is not None),
            *(_of_plant(view) if view else ()),
            *self._backend.metrics(),
        ):
            family = families.setdefault(name, Family(f"shopwatt_{name}", meaning, kind))
            suffix = "_total" if kind == "counter" else ""
            family.add_sample(family.name + suffix, dict(labels), value)
        return families.values()

    def _view(self) -> PlantView | None:
        """None if the controller hangs or fails, which is when the other metrics matter most."""
        with self._asking:
            if (asked := self._asked) is None or asked.done():
                asked = self._asked = Future()
                threading.Thread(target=self._ask, args=[asked], name="scrape", daemon=True).start()
        try:
            return asked.result(PATIENCE_SECONDS)
        except Exception:
            return None

    def _ask(self, answer: Future[PlantView]) -> None:
        try:
            answer.set_result(self._live.get())
        except Exception as error:
            log.exception("The plant's metrics are left out")
            answer.set_exception(error)


def _gauge(name: str, meaning: str, value: float | None, **labels: str) -> Iterator[Metric]:
    if value is not None:
        yield Metric(name, "gauge", meaning, float(value), labels)


def _of_plant(view: PlantView) -> Iterator[Metric]:
    interval = view.interval
    late_jobs = {operation.job for operation in view.operations if operation.late}
    for name, meaning, value in (
        ("load_kw", "The site's load now", view.load_kw),
        ("limit_kw", "The cap on the load now", view.limit_kw),
        ("demand_limit_kw", "The cap on the open metering interval's mean", interval.limit_kw),
        ("interval_projected_kw", "The open interval's projected mean", interval.projected_kw),
        ("interval_free_kw", "The power still free in the open interval", interval.free_kw),
        ("interval_breach_chance", "The chance of a breach in the open interval", interval.chance),
        ("month_peak_kw", "The month's highest interval mean", view.month_peak_kw),
        ("at_risk", "1 when the supply is at risk or over", view.outlook in ("at_risk", "over")),
        ("command_mode", "1 in command mode, 0 in advise mode", view.mode == "command"),
        ("plan_revision", "The number of the current plan", view.revision),
        ("late_jobs", "Jobs that end after they are due", len(late_jobs)),
    ):
        yield from _gauge(name, meaning, value)
    if view.levers:
        yield from _of_levers(view.levers)
    raised = Counter(dict.fromkeys(ALWAYS_COUNTED, 0))
    raised.update(alert.kind for alert in view.alerts if alert.state == "raised")
    for kind, count in raised.items():
        yield from _gauge("alerts_raised", "Alerts that have not cleared", count, kind=kind)
    for machine in view.machines:
        age_seconds = None if machine.reading_ts is None else view.now_ts - machine.reading_ts
        for name, meaning, value in (
            ("machine_kw", "A machine's latest reading", machine.kw),
            ("machine_reading_age_seconds", "The age of that reading", age_seconds),
            ("machine_stale", "1 when a machine's meter is stale", machine.stale),
        ):
            yield from _gauge(name, meaning, value, machine=machine.id)
        yield from _gauge(
            "machine_state", "1 for a machine's state", 1, machine=machine.id, state=machine.state
        )


def _of_levers(view: LeversView) -> Iterator[Metric]:
    saving = view.demand_saving + view.energy_saving
    for name, meaning, value in (
        ("levers_target_kw", "The demand that is held for the bill", view.target_kw),
        ("levers_reserve_kwh", "What is kept back for limits", view.reserve_kwh),
        ("month_battery_kwh", "What batteries have given this month", view.given_kwh),
        ("month_paused_kwh", "What pauses have put off this month", view.paused_kwh),
        ("month_pauses", "Pauses of loads this month", view.pauses),
        ("month_lever_saving", "What both have saved this month", saving),
    ):
        yield from _gauge(name, meaning, value)
    for battery in view.batteries:
        for name, meaning, value in (
            ("battery_kw", "What a battery gives; negative while it charges", battery.kw),
            ("battery_kwh", "What it holds", battery.kwh),
            ("battery_setpoint_kw", "Its set-point, while one is in force", battery.setpoint_kw),
            ("battery_ready", "1 if it is counted on", battery.health == "ready"),
        ):
            yield from _gauge(name, meaning, value, battery=battery.id)
    for load in view.loads:
        for name, meaning, value in (
            ("pausable_load_kw", "A pausable load's latest reading", load.kw),
            ("pausable_load_paused", "1 while it is paused", load.paused_until_ts is not None),
            ("pausable_load_ready", "1 if it is counted on", load.health == "ready"),
        ):
            yield from _gauge(name, meaning, value, load=load.id)
