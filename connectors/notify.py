"""Sends alerts to e-mail, chat and webhooks through Apprise."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from typing import Annotated, Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import Field, SecretStr, field_validator

from twin.control.messages import ALERT_KINDS, Alert
from twin.errors import InputError
from twin.model.base import Positive, Strict, unknown
from twin.model.timebase import local_iso

MOST_WAITING = 500
MOST_JOBS_NAMED = 12
LONGEST_PAUSE_SECONDS = 300

log = logging.getLogger(__name__)


class AlertSettings(Strict):
    """Who hears of alerts, besides MQTT and the page."""

    urls: list[SecretStr] = []
    """Apprise addresses, such as `mailtos://…`, `slack://…` or `jsons://host/path`."""
    kinds: list[str] = []
    """Only alerts of these kinds. Empty: all."""
    cleared: bool = True
    """Also tell when an alert clears."""
    retry_seconds: Positive = 5
    """The pause after a failure. It doubles with each further one, up to five minutes."""
    give_up_minutes: Annotated[Positive, Field(le=7 * 1440)] = 240
    """A message that could not be delivered for this long is dropped."""

    @field_validator("kinds")
    @classmethod
    def _are_known(cls, kinds: list[str]) -> list[str]:
        for kind in kinds:
            if kind not in ALERT_KINDS:
                raise ValueError(unknown("kind of alert", kind, ALERT_KINDS))
        return kinds

    @field_validator("urls", mode="before")
    @classmethod
    def _one_string_is_a_list(cls, urls: Any) -> Any:
        return urls.split() if isinstance(urls, str) else urls


class Letter(NamedTuple):
    """One message, as a person reads it."""

    title: str
    body: str
    level: str


def compose(alert: Alert, plant: str, zone: ZoneInfo) -> Letter:
    """Say when, how much, how likely, which jobs and what was done."""

    def when(ts: float | None) -> str | None:
        return None if ts is None else local_iso(ts, zone).replace("T", " ")

    jobs = ", ".join(alert.jobs[:MOST_JOBS_NAMED])
    if len(alert.jobs) > MOST_JOBS_NAMED:
        jobs += f" and {len(alert.jobs) - MOST_JOBS_NAMED} more"
    facts = {
        "Machine": alert.machine,
        "From": when(alert.from_ts),
        "To": when(alert.to_ts),
        "Over the limit by": None if alert.excess_kw is None else f"{alert.excess_kw:.1f} kW",
        "Chance": None if alert.chance is None else f"{alert.chance:.0%}",
        "Jobs": jobs,
        "Done": alert.action,
        "Raised": when(alert.raised_ts),
        "Cleared": when(alert.cleared_ts),
        "Alert": alert.id,
    }
    lines = [alert.message, "", *(f"{name}: {fact}" for name, fact in facts.items() if fact)]
    title = f"{plant}: {alert.kind.replace('_', ' ')}"
    if alert.state == "cleared":
        return Letter(f"{title} (cleared)", "\n".join(lines), "success")
    return Letter(title, "\n".join(lines), "warning")


class Notifier:
    """Each receiver has a queue and a thread of its own, so a dead one delays nothing else."""

    def __init__(self, settings: AlertSettings, plant: str, zone: ZoneInfo) -> None:
        self._settings, self._plant, self._zone = settings, plant, zone
        self._receivers = [
            _Receiver(number, url, settings) for number, url in enumerate(settings.urls, 1)
        ]
        self._told: deque[tuple[str, str]] = deque(maxlen=MOST_WAITING)

    def start(self) -> None:
        """Begin to deliver."""
        for receiver in self._receivers:
            receiver.start()

    def stop(self, seconds: float = 2) -> None:
        """Try what is waiting once more, for at most `seconds`."""
        deadline = time.monotonic() + seconds
        for receiver in self._receivers:
            receiver.close()
        for receiver in self._receivers:
            if receiver.is_alive():
                receiver.join(max(0, deadline - time.monotonic()))

    def send(self, alert: Alert) -> None:
        """Queue `alert` and return at once. Its raising is told once, and so is its clearing."""
        settings, news = self._settings, (alert.id, alert.state)
        wanted = not settings.kinds or alert.kind in settings.kinds
        if not wanted or news in self._told or (alert.state == "cleared" and not settings.cleared):
            return
        self._told.append(news)
        letter = compose(alert, self._plant, self._zone)
        for receiver in self._receivers:
            receiver.put(letter)

    def counts(self) -> dict[str, int]:
        """Messages `sent`, `dropped` and still `waiting`, and attempts that `failed`."""
        return {
            "sent": sum(receiver.sent for receiver in self._receivers),
            "failed": sum(receiver.failed for receiver in self._receivers),
            "dropped": sum(receiver.dropped for receiver in self._receivers),
            "waiting": sum(len(receiver.waiting) for receiver in self._receivers),
        }


class _Receiver(threading.Thread):
    """Delivers in order, so that nobody hears of a clearing before its raising."""

    def __init__(self, number: int, url: SecretStr, settings: AlertSettings) -> None:
        import apprise

        super().__init__(name=f"alerts.urls[{number}]", daemon=True)
        # Apprise's own log lines quote addresses, and those hold passwords.
        logging.getLogger("apprise").disabled = True
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="shopwatt"))
        if not self._apprise.add(url.get_secret_value()):
            raise InputError(
                "not an address that Apprise knows, such as mailtos://… or jsons://host/path",
                place=self.name,
            )
        self._settings = settings
        self._changed = threading.Condition()
        self._closed = False
        self.waiting: deque[tuple[float, Letter]] = deque()
        self.sent = self.failed = self.dropped = 0

    def put(self, letter: Letter) -> None:
        with self._changed:
            if len(self.waiting) >= MOST_WAITING:
                del self.waiting[1]  # The oldest but one: the first may be on its way.
                self.dropped += 1
            self.waiting.append((time.monotonic() + self._settings.give_up_minutes * 60, letter))
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def run(self) -> None:
        pause_seconds = self._settings.retry_seconds
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self.waiting or self._closed)
                if not self.waiting:
                    return
                (give_up_at, letter), last_try = self.waiting[0], self._closed
            delivered = self._deliver(letter)
            with self._changed:
                if delivered:
                    self.waiting.popleft()
                    self.sent += 1
                    pause_seconds = self._settings.retry_seconds
                    continue
                self.failed += 1
                if last_try:
                    log.warning("%s: stopping with %d undelivered", self.name, len(self.waiting))
                    return
                if time.monotonic() >= give_up_at:
                    self.waiting.popleft()
                    self.dropped += 1
                    log.error("%s: gave up on %r", self.name, letter.title)
                    continue
                log.warning("%s: not delivered; next try in %g s", self.name, pause_seconds)
                self._changed.wait_for(lambda: self._closed, pause_seconds)
                pause_seconds = min(2 * pause_seconds, LONGEST_PAUSE_SECONDS)

    def _deliver(self, letter: Letter) -> bool:
        try:
            # Declaring plain text makes Apprise escape names for receivers that render HTML.
            return bool(
                self._apprise.notify(
                    letter.body, letter.title, notify_type=letter.level, body_format="text"
                )
            )
        except Exception as error:
            log.warning("%s: %s", self.name, type(error).__name__)
            return False
