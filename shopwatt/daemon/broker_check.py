"""What `shopwatt check` says of a broker's limits, and of a round trip on the plant's topics."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal

from connectors.mqtt.inbound import own_topics
from connectors.mqtt.link import Link
from connectors.mqtt.round_trip import RoundTrip, lacks_shared_subscriptions
from connectors.mqtt.topics import Topics
from shopwatt.daemon.control import lease
from shopwatt.daemon.ingest import digest
from shopwatt.daemon.ingest.worker import NEEDS_PARTS
from shopwatt.settings import Configuration

Verdicts = Iterator[tuple[Literal["ok", "note", "FAILED"], str]]


def announced_limits(configuration: Configuration, link: Link) -> Verdicts:
    """What a link that is ready has been told, and one that asks for a session as a daemon does."""
    shortfalls = link.shortfalls
    for persistent in (True, False) if link.protocol == "5" else ():  # The second ends the session.
        with Link(configuration.mqtt, f"{link.client_id}-s", persistent=persistent) as asking:
            asking.wait_first_try()
        shortfalls = shortfalls + asking.shortfalls
    for shortfall in dict.fromkeys(shortfalls):
        yield "note", shortfall
    if configuration.storage.ingest_workers and not link.terms.shares:
        yield "note", NEEDS_PARTS


def round_trip(configuration: Configuration, subscriptions: Sequence[str]) -> Verdicts:
    """Send an empty list on each topic that the daemon reads, and hear it as the daemon would.

    Nothing is sent on a topic that a machine or a device reads.
    """
    settings, topics = configuration.mqtt, Topics(configuration.scenario.name)
    daemons_own = [topics.of(lease.TOPIC), topics.of(lease.CHOICES_TOPIC)]
    with RoundTrip(settings, daemons_own, daemons_own) as trip:
        trip.send()
        if lost := trip.lost():
            advice = "Let the daemon's user read and write it, or the daemon will send no commands"
            yield "FAILED", f"nothing came back on {lost[0]}. {advice}"

    incoming = own_topics(configuration.scenario)
    with RoundTrip(settings, subscriptions, incoming) as trip:
        trip.send()
        lost, link = trip.lost(), trip.link
    named = f"{len(lost)} of the plant's {len(incoming)} topics, such as {next(iter(lost), '')}"
    if not lost:
        yield "ok", f"a message came back on each of the plant's {len(incoming)} topics"
    elif link.refused >= len(lost):
        yield "note", f"this user may not publish on {named}, so those were not tried"
    else:
        advice = "Check that this user may read and write them, and that the broker takes the names"
        yield "FAILED", f"nothing came back on {named}. {advice}"
    if example := link.respelling.example:
        yield (
            "note",
            "the broker delivers {} as {}. shopwatt reads that, but your own programs will hear "
            "schedules, permits and commands with the same change".format(*example),
        )

    unannounced = configuration.storage.ingest_workers and link.terms.shares
    if unannounced and lacks_shared_subscriptions(settings, topics.of(digest.TOPIC)):
        yield "note", NEEDS_PARTS
