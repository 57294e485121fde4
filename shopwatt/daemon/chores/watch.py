"""Looks the daemon over every second, and turns what is wrong into alerts."""

from __future__ import annotations

import time

from shopwatt.daemon.chores.workers import Workers
from shopwatt.daemon.control.lease import Lease
from shopwatt.daemon.control.loop import ControlLoop
from shopwatt.daemon.control.publisher import SECOND_DAEMON
from shopwatt.daemon.ingest.intake import Intake
from shopwatt.daemon.ingest.pipeline import GRACE_SECONDS, Pipeline

REFUSAL_ALERT_SECONDS = 3600


class Watch:
    """Never waits for the controller."""

    def __init__(
        self, pipeline: Pipeline, lease: Lease, control: Intake, meters: Intake, loop: ControlLoop
    ) -> None:
        self._pipeline, self._lease, self._loop = pipeline, lease, loop
        self._meters, self._links = meters, (control.link, meters.link)
        self.workers = Workers(loop.want_alert)
        self._connected_at = self._refused_at = self._settled_at = time.monotonic()
        self._refused = 0
        self.problems: list[str] = []

    def look(self) -> None:
        """One round."""
        self._lease.tend()
        self.workers.look(self._meters.link.ready)
        for flag in self._meters.poll():
            self._loop.want_alert(flag.kind, flag.message if flag.raised else None, flag.machine)
        conditions = self._pipeline.conditions() | self._broker_conditions()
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
        found["broker_refuses"] = (
            "The broker refused a plan, command or alert: see the log, and check its ACL."
            if refused and time.monotonic() - self._refused_at < REFUSAL_ALERT_SECONDS
            else None
        )
        standing, rival = self._lease.standing, self._lease.rival
        if standing != "unknown" or away:
            self._settled_at = time.monotonic()
        if standing == "held":
            found[SECOND_DAEMON] = found["no_lease"] = None
        elif standing == "unheard" or time.monotonic() - self._settled_at > GRACE_SECONDS:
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
