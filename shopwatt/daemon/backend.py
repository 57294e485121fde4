"""Answers the page and the API."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from connectors.storage.state.action_log import Deed, latest_actions
from shopwatt.daemon.components import Components
from shopwatt.settings import Configuration
from shopwatt.views.models import PlantView
from shopwatt.views.move_preview import MovePreview, preview_move
from shopwatt.views.orders import OrderView, order_views
from shopwatt.views.plant import plant_view
from shopwatt.web import Action, Health, Metric, RevisionSummary
from shopwatt.web.backend import OpenWork
from twin.control.inputs import Pin
from twin.control.messages import Alert, Revision
from twin.control.situation import Situation
from twin.learning import Learnt
from twin.tariff.savings import Statement
from twin.telemetry import PowerSeries


class DaemonBackend:
    """The `shopwatt.web.Backend` of a daemon that has been started."""

    _components: Components
    _started_planning: bool
    announcement: str | None = None
    on_action: Callable[[Deed], None] | None = None
    """Called with each action once it is saved, for a simulated plant in the same process."""

    def announce(self, text: str | None) -> None:
        """Have the page say this above every view, until the next call."""
        self.announcement = text

    def now(self) -> float:
        return self._components.clock.now()

    @property
    def configuration(self) -> Configuration:
        return self._components.configuration

    def health(self) -> Health:
        components, waiting = self._components, []
        if away := [link for link in components.links if not link.ready or link.problem]:
            waiting.append(f"Not subscribed: {away[0].problem or 'connecting to the broker'}")
        if not self._started_planning:
            waiting.append("Reading the recent load")
        elif not (
            components.publisher.announced
            or (components.lease.rival and components.controller.revision)
        ):
            waiting.append("No plan has been published yet")
        failure_logs = (
            components.pipeline.forwarder.failures,
            components.calibration.failures,
            components.loop.saving,
        )
        failing = [
            f"{failures.what}: {failures.cause}" for failures in failure_logs if failures.cause
        ]
        problems = waiting + components.monitor.problems + failing + components.periodic.problems()
        if problem := components.configuration.web.problem:
            problems.append(problem)
        first_solve = components.controller.revision is None and components.loop.solving
        starting = not self._started_planning or first_solve
        return Health(ready=not waiting, starting=starting, problems=problems)

    def _situation(self) -> Situation:
        with self._components.loop.locked() as controller:
            return controller.situation(self.now())

    def view(self) -> PlantView:
        return plant_view(self._situation())

    def orders(self) -> list[OrderView]:
        return order_views(self._situation())

    def open_work(self) -> OpenWork:
        return OpenWork.of(self._situation())

    def preview(self, pin: Pin) -> MovePreview:
        return preview_move(self._situation(), pin)

    def learnt(self) -> Learnt:
        return self._components.calibration.learnt

    def act(self, notice: Deed, actor: str) -> None:
        self._components.actions.act(notice, actor)
        if self.on_action:
            self.on_action(notice)

    def actions(self, limit: int) -> list[Action]:
        rows = latest_actions(self._components.folder, limit)
        return [Action(ts=ts, actor=actor, notice=notice) for ts, actor, notice in rows]

    def alerts(self, limit: int) -> list[Alert]:
        # The controller amends an alert without publishing it again, so its word is the latest.
        known = {alert.id: alert for alert in self._components.records.alerts(limit)}
        known |= {alert.id: alert for alert in self._situation().alerts}
        return sorted(known.values(), key=lambda alert: -alert.raised_ts)[:limit]

    def revisions(self, limit: int) -> list[RevisionSummary]:
        return [
            RevisionSummary(revision=number, ts=ts, reason=reason, status=status, moves=moves)
            for number, ts, reason, status, moves in self._components.records.revisions(limit)
        ]

    def revision(self, number: int) -> Revision | None:
        return self._components.records.revision(number)

    def demand(self, since_ts: float, until_ts: float) -> PowerSeries:
        return self._components.records.demand(since_ts, until_ts)

    def ledger(self) -> list[Statement]:
        with self._components.loop.locked() as controller:
            return controller.billing.savings.statements(self._components.clock.now())

    def span(self) -> tuple[float, float] | None:
        return self._components.pipeline.store.span()

    def metrics(self) -> Iterator[Metric]:
        components = self._components
        loop, calibration, link = components.loop, components.calibration, components.links[0]
        yield from components.pipeline.metrics()
        yield Metric(
            "broker_up", "gauge", "1 if subscribed", all(k.ready for k in components.links)
        )
        yield Metric("lease_held", "gauge", "1 if it may command", components.publisher.may_command)
        yield Metric("control_steps", "counter", "Steps of the controller", loop.counts["steps"])
        for result in ("solved", "stopped", "failed"):
            labels = {"result": result}
            yield Metric("solves", "counter", "Solves by their end", loop.counts[result], labels)
        yield Metric("solving", "gauge", "1 while a solve is under way", loop.solving)
        yield Metric("solve_seconds", "gauge", "Length of the last solve", loop.solve_seconds)
        yield Metric("commands", "counter", "Commands published", components.publisher.commands)
        for result, count in (("refused", link.refused), ("dropped", link.dropped)):
            yield Metric("unpublished", "counter", "Messages not sent", count, {"result": result})
        yield Metric("calibrations", "counter", "Refreshes of learnt values", calibration.refreshes)
        seconds = calibration.refresh_seconds
        yield Metric("calibration_seconds", "gauge", "Length of the last refresh", seconds)
        counts = components.notifier.counts()
        yield Metric("notifications_waiting", "gauge", "Not yet delivered", counts.pop("waiting"))
        for result, count in counts.items():
            yield Metric("notifications", "counter", "By their end", count, {"result": result})
