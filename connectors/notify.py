"""Sends alerts and reports to e-mail, chat and webhooks through Apprise."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Field, SecretStr, field_validator

from connectors.notify_targets import Target, targets_of
from connectors.storage import StoreError
from connectors.storage.state.deliveries import KEPT_SETTLED, REPORT, Deliveries, Delivery, Letter
from connectors.storage.state.folder import StateFolder
from twin.control.messages import ALERT_KINDS, Alert
from twin.model.base import Positive, Strict, unknown
from twin.model.timebase import local_iso

INCIDENTS = "incidents"
MOST_WAITING = 500
MOST_JOBS_NAMED = 12
LONGEST_PAUSE_SECONDS = 300
REPORT_MINUTES = 7 * 1440
"""A report that could not be delivered for this long is dropped."""

log = logging.getLogger(__name__)


class AlertSettings(Strict):
    """Who hears of alerts, besides MQTT and the page."""

    urls: list[SecretStr] = []
    """Apprise addresses, such as `mailtos://…`, `slack://…` or `jsons://host/path`."""
    kinds: list[str] = []
    """Only alerts of these kinds. Empty: all."""
    cleared: bool = True
    """Also tell when an alert clears."""
    reports: bool = True
    """Also send reports, such as the month's."""
    retry_seconds: Positive = 5
    """The pause after a failure. It doubles with each further one, up to five minutes."""
    give_up_minutes: Annotated[Positive, Field(le=7 * 1440)] = 240
    """An alert that could not be delivered for this long is dropped."""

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


def compose(alert: Alert, plant: str, zone: ZoneInfo, *, as_incident: bool = False) -> Letter:
    """Say when, how much, how likely, which jobs and what was done.

    The title of an incident is that alert's alone, and is the same when it clears.
    """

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
    if as_incident:
        title += f" ({alert.id})"
    elif alert.state == "cleared":
        title += " (cleared)"
    return Letter(title, "\n".join(lines), "success" if alert.state == "cleared" else "warning")


class Notifier:
    """Each target has a queue and a thread of its own, so a dead one delays nothing else.

    The queues are in memory, with a copy in the state `folder`, so a full disk is still told.
    """

    def __init__(
        self, settings: AlertSettings, plant: str, zone: ZoneInfo, folder: StateFolder | None = None
    ) -> None:
        self._settings, self._plant, self._zone = settings, plant, zone
        self._deliveries = Deliveries(folder) if folder and settings.urls else None
        self._unsaved: dict[tuple[str, str], Delivery] = {}
        self._saving = threading.Lock()
        self._targets = list(targets_of(settings.urls, folder.path / INCIDENTS if folder else None))
        self._receivers = {one.key: _Receiver(one, settings, self._note) for one in self._targets}
        if self._deliveries:
            address_keys = {one.key: one.address_key for one in self._targets}
            for delivery in self._deliveries.load(address_keys):
                self._receivers[delivery.target].restore(delivery)

    def start(self) -> None:
        """Begin to deliver, starting with what the last run left."""
        for receiver in self._receivers.values():
            receiver.start()

    def stop(self, seconds: float = 2) -> None:
        """Try what is waiting once more, for at most `seconds`. The rest waits for the next run."""
        deadline = time.monotonic() + seconds
        for receiver in self._receivers.values():
            receiver.close(deadline)
        for receiver in self._receivers.values():
            if receiver.is_alive():
                receiver.join(max(0, deadline - time.monotonic()))
        self.save()
        with self._saving:
            self._deliveries = None  # A thread that still hangs must leave the folder alone.

    def send(self, alert: Alert) -> None:
        """Queue `alert` and return at once. Its raising is told once, and so is its clearing."""
        settings = self._settings
        wanted = not settings.kinds or alert.kind in settings.kinds
        if wanted and (alert.state == "raised" or settings.cleared):
            for target in self._targets:
                letter = compose(alert, self._plant, self._zone, as_incident=target.keeps_incidents)
                self._queue(target, f"{alert.state} {alert.id}", letter)
            self.save()

    def send_report(self, name: str, title: str, body: str) -> None:
        """Queue plain text. Each target gets a report of one `name` once, whatever restarts."""
        if self._settings.reports:
            letter = Letter(f"{self._plant}: {title}", body, "info")
            for target in self._targets:
                if not target.keeps_incidents:  # It would call somebody out, and never close.
                    self._queue(target, REPORT + name, letter)
            self.save()

    def save(self) -> None:
        """Bring the copy on disk up to date. Call now and then, in case the disk was full."""
        with self._saving, suppress(StoreError):
            if self._deliveries and self._unsaved:
                self._deliveries.save(list(self._unsaved.values()))
            self._unsaved.clear()

    def counts(self) -> dict[str, int]:
        """Messages `sent`, `dropped` and still `waiting`, and attempts that `failed`."""
        receivers = self._receivers.values()
        return {
            "sent": sum(receiver.sent for receiver in receivers),
            "failed": sum(receiver.failed for receiver in receivers),
            "dropped": sum(receiver.dropped for receiver in receivers),
            "waiting": sum(len(receiver.waiting) for receiver in receivers),
        }

    def _queue(self, target: Target, key: str, letter: Letter) -> None:
        self._receivers[target.key].put(Delivery(target.key, key, time.time(), letter))

    def _note(self, delivery: Delivery) -> None:
        with self._saving:
            self._unsaved[delivery.target, delivery.key] = delivery
        if delivery.letter is None:
            self.save()


class _Receiver(threading.Thread):
    """Delivers alerts in order, so that nobody hears of a clearing before its raising."""

    def __init__(
        self, target: Target, settings: AlertSettings, note: Callable[[Delivery], None]
    ) -> None:
        super().__init__(name=target.name, daemon=True)
        self._to, self._settings, self._note = target, settings, note
        self._changed = threading.Condition()
        self._closed, self._deadline = False, math.inf
        self._settled: deque[str] = deque(maxlen=KEPT_SETTLED)
        self._settled_reports: set[str] = set()
        self.waiting: dict[str, Delivery] = {}
        self.sent = self.failed = self.dropped = 0

    def restore(self, delivery: Delivery) -> None:
        if delivery.letter:
            self.waiting[delivery.key] = delivery
        elif _is_report(delivery):
            self._settled_reports.add(delivery.key)
        else:
            self._settled.append(delivery.key)

    def put(self, delivery: Delivery) -> None:
        with self._changed:
            key = delivery.key
            if key in self.waiting or key in self._settled or key in self._settled_reports:
                return
            if len(self.waiting) >= MOST_WAITING:
                self._settle(self._in_turn()[1])  # The oldest but one: the first may be on its way.
                self.dropped += 1
            self.waiting[key] = delivery
            self._note(delivery)
            self._changed.notify()

    def close(self, deadline: float) -> None:
        with self._changed:
            self._closed, self._deadline = True, deadline
            self._changed.notify()

    def run(self) -> None:
        pause_seconds = self._settings.retry_seconds
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self.waiting or self._closed)
                if not self.waiting or time.monotonic() > self._deadline:
                    return
                delivery, last_try = self._in_turn()[0], self._closed
            assert delivery.letter
            delivered = self._to.deliver(delivery.letter)
            with self._changed:
                if delivered:
                    self.sent += 1
                    self._settle(delivery)
                    pause_seconds = self._settings.retry_seconds
                    continue
                self.failed += 1
                if last_try:
                    log.warning("%s: %d messages wait for a restart", self.name, len(self.waiting))
                    return
                minutes = REPORT_MINUTES if _is_report(delivery) else self._settings.give_up_minutes
                if time.time() >= delivery.queued_ts + 60 * minutes:
                    log.error("%s: gave up on %r", self.name, delivery.letter.title)
                    self.dropped += 1
                    self._settle(delivery)
                    continue
                log.warning("%s: not delivered; next try in %g s", self.name, pause_seconds)
                self._changed.wait_for(partial(self._is_passed, delivery), pause_seconds)
                pause_seconds = min(2 * pause_seconds, LONGEST_PAUSE_SECONDS)

    def _in_turn(self) -> list[Delivery]:
        """Reports come last, so that one which is always refused holds back no alert."""
        return sorted(self.waiting.values(), key=_is_report)

    def _is_passed(self, delivery: Delivery) -> bool:
        return self._closed or self._in_turn()[0] is not delivery

    def _settle(self, delivery: Delivery) -> None:
        settled = delivery._replace(letter=None)
        self._note(settled)
        self.restore(settled)
        self.waiting.pop(delivery.key, None)


def _is_report(delivery: Delivery) -> bool:
    return delivery.key.startswith(REPORT)
