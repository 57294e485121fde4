"""The open incidents. Each is raised once, keeps its words, and is cleared once."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from twin.control.messages import Alert, Message
from twin.errors import InputError

_CLEARED_KEPT = 50


class Condition(NamedTuple):
    """Something that is true now. Another cause is another `key`, and so another incident."""

    kind: str
    key: str
    message: str
    """The cause, and what to do."""
    details: dict[str, Any] = {}
    calm_seconds: float = 0.0
    """How long it must have been gone before its alert clears, so that it does not flap."""


@dataclass(eq=False)
class Incidents:
    """Methods return what is to be published."""

    raised: dict[str, Alert] = field(default_factory=dict)
    cleared: list[Alert] = field(default_factory=list)
    calm_ts: dict[str, tuple[float, float]] = field(default_factory=dict)
    """When each was last true, and from when it may clear."""
    count: int = 0

    def follow(
        self, kinds: Collection[str], conditions: Iterable[Condition], now_ts: float
    ) -> list[Message]:
        """Raise what has become true, and clear what no longer is, among these kinds."""
        true = {f"{each.kind}/{each.key}": each for each in conditions}
        messages: list[Message] = []
        for name, alert in list(self.raised.items()):
            last_ts, calm_ts = self.calm_ts.get(name, (0.0, 0.0))
            if alert.kind in kinds and name not in true and not last_ts <= now_ts < calm_ts:
                messages += self.clear(alert.kind, name.partition("/")[2], now_ts)
        return messages + [alert for each in true.values() for alert in self.raise_(each, now_ts)]

    def raise_(self, condition: Condition, now_ts: float) -> list[Message]:
        name = f"{condition.kind}/{condition.key}"
        self.calm_ts[name] = now_ts, now_ts + condition.calm_seconds
        if name in self.raised:
            return []
        self.count += 1
        self.raised[name] = Alert(
            id=f"{condition.kind}-{int(now_ts)}-{self.count}",
            kind=condition.kind,
            state="raised",
            message=condition.message,
            raised_ts=now_ts,
            **condition.details,
        )
        return [self.raised[name]]

    def clear(self, kind: str, key: str, now_ts: float) -> list[Message]:
        if (alert := self.raised.pop(f"{kind}/{key}", None)) is None:
            return []
        self.calm_ts.pop(f"{kind}/{key}", None)
        alert = alert.model_copy(update={"state": "cleared", "cleared_ts": now_ts})
        self.cleared = [alert, *self.cleared[: _CLEARED_KEPT - 1]]
        return [alert]

    def of_kind(self, *kinds: str) -> dict[str, Alert]:
        """The open ones by their keys."""
        return {
            name.partition("/")[2]: each for name, each in self.raised.items() if each.kind in kinds
        }

    def note_action(self, kinds: Collection[str], action: str) -> None:
        """Say what has been done about the open ones."""
        for name, alert in self.raised.items():
            if alert.kind in kinds:
                self.raised[name] = alert.model_copy(update={"action": action})

    def acknowledge(self, alert_id: str, ts: float | None) -> None:
        """The first acknowledgement stands, until one with no time takes it back."""

        def seen(alert: Alert) -> Alert:
            news = alert.id == alert_id and None in (alert.acknowledged_ts, ts)
            return alert.model_copy(update={"acknowledged_ts": ts}) if news else alert

        if all(alert.id != alert_id for alert in (*self.raised.values(), *self.cleared)):
            raise InputError(f"there is no alert {alert_id!r:.80}")
        self.raised = {name: seen(alert) for name, alert in self.raised.items()}
        self.cleared = [seen(alert) for alert in self.cleared]
