"""Alerts, each raised once and cleared once."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from twin.control.messages import Alert, Message
from twin.errors import InputError

CLEARED_KEPT = 50


@dataclass(eq=False)
class AlertBook:
    """The open alerts by kind and key. Methods return what is to be published."""

    raised: dict[str, Alert] = field(default_factory=dict)
    cleared: list[Alert] = field(default_factory=list)
    last_true_ts: dict[str, float] = field(default_factory=dict)
    count: int = 0

    def raise_(
        self, kind: str, message: str, now_ts: float, key: str = "", **details: Any
    ) -> list[Message]:
        """Raise an alert. If it is open already, only its text and details are updated."""
        name = f"{kind}/{key}"
        self.last_true_ts[name] = now_ts
        if name in self.raised:
            self.amend(kind, key, message=message, **details)
            return []
        self.count += 1
        self.raised[name] = Alert(
            id=f"{kind}-{int(now_ts)}-{self.count}",
            kind=kind,
            state="raised",
            message=message,
            raised_ts=now_ts,
            **details,
        )
        return [self.raised[name]]

    def amend(self, kind: str, key: str = "", **details: Any) -> None:
        if alert := self.get(kind, key):
            self.raised[f"{kind}/{key}"] = alert.model_copy(update=details)

    def clear(
        self, kind: str, now_ts: float, key: str = "", calm_seconds: float = 0
    ) -> list[Message]:
        """Clear an alert whose cause has been gone for `calm_seconds`, so that it does not flap."""
        name = f"{kind}/{key}"
        if name not in self.raised or 0 <= now_ts - self.last_true_ts[name] < calm_seconds:
            return []
        alert = self.raised.pop(name).model_copy(update={"state": "cleared", "cleared_ts": now_ts})
        del self.last_true_ts[name]
        self.cleared = [alert, *self.cleared[: CLEARED_KEPT - 1]]
        return [alert]

    def get(self, kind: str, key: str = "") -> Alert | None:
        return self.raised.get(f"{kind}/{key}")

    def keys(self, kind: str) -> list[str]:
        """The keys under which alerts of this kind are open."""
        return [name.partition("/")[2] for name, each in self.raised.items() if each.kind == kind]

    def acknowledge(self, alert_id: str, now_ts: float) -> None:
        def seen(alert: Alert) -> Alert:
            first = alert.id == alert_id and alert.acknowledged_ts is None
            return alert.model_copy(update={"acknowledged_ts": now_ts}) if first else alert

        if all(alert.id != alert_id for alert in (*self.raised.values(), *self.cleared)):
            raise InputError(f"there is no alert {alert_id!r:.80}")
        self.raised = {name: seen(alert) for name, alert in self.raised.items()}
        self.cleared = [seen(alert) for alert in self.cleared]
