"""Finds out what a broker really passes on, by sending a message that means nothing."""

from __future__ import annotations

import secrets
import threading
from collections.abc import Collection, Sequence
from typing import Self

from connectors.mqtt.link import Link
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.terms import SHARE
from connectors.mqtt.topics import NOTHING, Publication

PATIENCE_SECONDS = 5
"""How long nothing more may arrive, before the rest counts as lost."""


class RoundTrip:
    """A connection of its own, so that a daemon that is running keeps its session."""

    def __init__(
        self, settings: MqttSettings, filters: Sequence[str], topics: Collection[str]
    ) -> None:
        self._topics, self._missing, self._news = topics, set(topics), threading.Event()
        self.link = Link(
            settings,
            f"shopwatt-check-{secrets.token_hex(3)}",
            subscriptions=filters,
            expected=topics,
            on_message=self._hear,
        )

    def __enter__(self) -> Self:
        self.link.start().wait_first_try()
        return self

    def __exit__(self, *_: object) -> None:
        self.link.stop(1)

    def send(self) -> None:
        """Publish on each topic. Nothing is retained."""
        for topic in self._topics:
            self.link.publish(Publication(topic, NOTHING))

    def lost(self) -> list[str]:
        """Wait, and return the topics on which nothing arrived."""
        while self._missing and self._news.wait(PATIENCE_SECONDS):
            self._news.clear()
        return [topic for topic in self._topics if topic in self._missing]

    def _hear(self, topic: str, _payload: bytes, retained: bool, _receipt: int) -> None:
        if topic in self._missing and not retained:
            self._missing.remove(topic)
            self._news.set()


def lacks_shared_subscriptions(settings: MqttSettings, topic: str) -> bool:
    """Whether it says so, or passes `topic` on to a plain subscription and not to a shared one."""
    with RoundTrip(settings, [topic], [topic]) as plain:
        if not plain.link.ready or plain.link.protocol == "5":
            return not plain.link.terms.shares
        with RoundTrip(settings, [f"{SHARE}{plain.link.client_id}/{topic}"], [topic]) as shared:
            plain.send()
            return shared.link.ready and not plain.lost() and bool(shared.lost())
