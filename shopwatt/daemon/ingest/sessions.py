"""The daemon's two sessions at the broker.

Curtailments, jobs and events have one to themselves. So they do not queue behind a backlog of
readings, are not pushed out of the broker's queue by one, and still arrive when the spool is full.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pydantic import ValidationError

from connectors.meters.settings import is_filter
from connectors.mqtt.inbound import own_topics
from connectors.mqtt.link import Link
from connectors.mqtt.outbound import status
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import NOTHING, Topics
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.ingest import digest
from shopwatt.daemon.ingest.digest import WorkerDigest
from shopwatt.daemon.ingest.intake import Deliver, Intake
from shopwatt.daemon.ingest.pipeline import CONTROL_STATE, METERS_STATE, Pipeline
from shopwatt.settings import Configuration


def client_id(settings: MqttSettings, installation: str, role: str = "") -> str:
    """The same at each start, so that the broker keeps the session; unlike any other host's."""
    return (settings.client_id or f"shopwatt-{installation}") + (f"-{role}" if role else "")


def open_sessions(
    configuration: Configuration,
    pipeline: Pipeline,
    installation: str,
    clock: Clock,
    deliver: Deliver,
    on_digest: Callable[[WorkerDigest, float], None],
    on_connect: Callable[[], None],
    on_meters_connect: Callable[[], None],
) -> tuple[Intake, Intake]:
    """The session for control, which also publishes, and the one for meters."""
    mqtt, decoder = configuration.mqtt, pipeline.decoder
    topics = Topics(configuration.scenario.name)
    # Ids with an unescaped slash have topics of their own, which stay with the meters' session.
    urgent = [
        topic
        for topic in decoder.control_subscriptions
        if is_filter(topic) or not topic.startswith(topics.of("machines/"))
    ]
    digests = topics.of(digest.TOPIC)
    heard = decoder.subscriptions
    if configuration.storage.ingest_workers:
        heard = [*decoder.other_subscriptions, digests]
    heard = [topic for topic in heard if topic not in urgent]
    expected = own_topics(configuration.scenario)
    formerly = {*decoder.dropped_subscriptions, *decoder.subscriptions, digests}

    def hear_digest(payload: bytes, now_ts: float) -> None:
        if payload == NOTHING:
            return
        try:
            parsed = WorkerDigest.model_validate_json(payload[: digest.MOST_BYTES])
        except ValidationError:
            with pipeline.decoder_lock:
                decoder.rejections.add("malformed", digests, "not a worker's digest", now_ts)
        else:
            on_digest(parsed, now_ts)

    def meters_connected() -> None:
        on_meters_connect()
        with pipeline.decoder_lock:
            decoder.reconnected()

    control = partial(
        Link,
        mqtt,
        client_id(mqtt, installation),
        subscriptions=urgent,
        expected=expected,
        on_ready=on_connect,
        will=status(topics, online=False),
        clock=clock.now,
    )
    meters = partial(
        Link,
        mqtt,
        client_id(mqtt, installation, "meters"),
        subscriptions=heard,
        expected=expected,
        # ejabberd would take the other session's subscription away too.
        unsubscribe=sorted(formerly - {*heard, *urgent}),
        on_ready=meters_connected,
    )
    return (
        Intake(pipeline, clock, deliver, control, saves=CONTROL_STATE),
        Intake(
            pipeline, clock, deliver, meters, saves=METERS_STATE, own_topics={digests: hear_digest}
        ),
    )
