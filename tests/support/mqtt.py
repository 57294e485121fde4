"""Sending to and listening on a real broker."""

import uuid
from typing import NamedTuple

from connectors.mqtt.link import Link
from tests.support.servers import wait_until


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    receipt: int


class Ear(Link):
    """A link that is ready on entry, and keeps what it hears."""

    def __init__(self, settings, *filters, client_id=None, **options):
        self.heard = []
        super().__init__(
            settings,
            client_id or uuid.uuid4().hex,
            subscriptions=filters,
            on_message=lambda *message: self.heard.append(Heard(*message)),
            **options,
        )

    def __enter__(self):
        assert self.start().wait_ready(30), self.problem
        return self

    def wait(self, count):
        """The payloads heard, once there are at least `count`."""
        wait_until(lambda: len(self.heard) >= count, what=f"{count} messages")
        return [heard.payload for heard in self.heard]


def send(settings, *publications):
    """Publish as a client of its own, and wait for the broker to confirm."""
    with Ear(settings) as link:
        for publication in publications:
            link.publish(publication)
        assert link.flush(30)
