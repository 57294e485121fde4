"""Looks the daemon over every second, and turns what is wrong into alerts."""

from __future__ import annotations

import time

from shopwatt.daemon.control.lease import Lease
from shopwatt.daemon.control.loop import ControlLoop
from shopwatt.daemon.control.publisher import SECOND_DAEMON
from shopwatt.daemon.ingest.intake import Intake
from shopwatt.daemon.ingest.pipeline import GRACE_SECONDS, Pipeline
from shopwatt.daemon.scheduled_tasks.workers import Workers

INCIDENT_ALERT_SECONDS = 3600
"""How long an alert stays open for something that is over as soon as it has happened."""


class ServiceMonitor:
    """Never waits for the controller."""

    def __init__(
        self, pipeline: Pipeline, lease: Lease, control: Intake, meters: Intake, loop: ControlLoop
    ) -> None:
        self._pipeline, self._lease, self._loop = pipeline, lease, loop
        self._meters, self._links = meters, (control.link, meters.link)
        self.workers = Workers(loop.want_alert)
        self._connected_at = time.monotonic()
        self._refused_at: float | None = None
        self._refused = 0
        self.problems: list[str] = []

    def look(self) -> None:
        """One round."""
        self._lease.tend(broker_is_up=all(link.ready for link in self._links))
        self.workers.look(self._meters.link.ready)
        for flag in self._meters.poll():
            self._loop.want_alert(flag.kind, flag.message if flag.raised else None, flag.machine)
        conditions = (
            self._pipeline.conditions() | self._broker_conditions() | self._lease_conditions()
        )
        cause = self._loop.stepping_failures.cause
        conditions["control_failing"] = cause and f"The controller fails: {cause}"
        for kind, message in conditions.items():
            self._loop.want_alert(kind, message)
        self.problems = [message for message in conditions.values() if message]

    def _broker_conditions(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        if not (away := [link for link in self._links if not link.ready]):
            self._connected_at = time.monotonic()
            found["broker_unavailable"] = None
        elif time.monotonic() - self._connected_at > GRACE_SECONDS:
            found["broker_unavailable"] = f"Nothing is heard or sent: {away[0].problem}"
        if (refused := self._links[0].refused) != self._refused:
            self._refused, self._refused_at = refused, time.monotonic()
        found["broker_refuses"] = _while_recent(
            self._refused_at,
            "The broker refused a plan, command or alert: see the log, and check its access rules "
            "and its largest message size.",
        )
        if not away:
            shortfalls = dict.fromkeys(one for link in self._links for one in link.shortfalls)
            found["broker_limits"] = " ".join(shortfalls) or None
        lost_at = [link.session_lost_at for link in self._links if link.session_lost_at]
        found["session_lost"] = _while_recent(
            max(lost_at, default=None),
            "The broker has lost the daemon's session, so orders, curtailments and readings may "
            "have been missed. Send the latest again, and let the broker keep sessions on disk.",
        )
        return found

    def _lease_conditions(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        standing, rival = self._lease.standing, self._lease.rival
        if standing == "held":
            found[SECOND_DAEMON] = found["no_lease"] = None
        elif standing == "unheard":
            found["no_lease"] = (
                "No commands are sent, since a second daemon could not be noticed: "
                "let this one connect a third time, and read and write the plant's `lease` topic."
            )
        elif rival:
            found[SECOND_DAEMON] = (
                f"A second daemon refuses to command, since the one on {rival.host} holds the "
                "plant. It takes over if that one stops."
            )
        return found


def _while_recent(happened_at: float | None, message: str) -> str | None:
    recent = happened_at is not None and time.monotonic() - happened_at < INCIDENT_ALERT_SECONDS
    return message if recent else None
