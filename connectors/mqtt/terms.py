"""What an MQTT 5 broker announces that it will not do."""

from __future__ import annotations

from typing import Any, NamedTuple

from connectors.mqtt.topics import Publication

SHARE = "$share/"


class BrokerTerms(NamedTuple):
    """The defaults are those of a broker that announces nothing, as on MQTT 3.1.1.

    paho heeds the broker's keep-alive, and the connection its window and its largest packet.
    """

    highest_qos: int = 1
    retains: bool = True
    has_wildcards: bool = True
    shares: bool = True
    session_seconds: int | None = None

    @classmethod
    def announced(cls, properties: Any) -> BrokerTerms:
        """Those in the properties of a CONNACK."""
        return cls(
            min(1, getattr(properties, "MaximumQoS", 1)),
            bool(getattr(properties, "RetainAvailable", True)),
            bool(getattr(properties, "WildcardSubscriptionAvailable", True)),
            bool(getattr(properties, "SharedSubscriptionAvailable", True)),
            getattr(properties, "SessionExpiryInterval", None),
        )

    def fitted(self, publication: Publication) -> Publication:
        """The publication as the broker takes it. It would hang up on anything more."""
        if self.retains and self.highest_qos:
            return publication
        qos, retain = min(publication.qos, self.highest_qos), publication.retain and self.retains
        return publication._replace(qos=qos, retain=retain)

    def allows(self, topic_filter: str) -> bool:
        """Whether it can be subscribed to."""
        if topic_filter.startswith(SHARE) and not self.shares:
            return False
        return self.has_wildcards or not ("+" in topic_filter or "#" in topic_filter)

    def shortfalls(self, asked_session_seconds: int) -> list[str]:
        """A sentence for each promise that the daemon cannot keep on this broker."""
        found = []
        if not self.highest_qos:
            found.append(
                "The broker grants only QoS 0, so messages are lost while the daemon is away. "
                "Let it grant QoS 1."
            )
        if not self.retains:
            found.append(
                "The broker retains no messages, so a machine that connects has no schedule or "
                "permit until the next one. Let it retain them."
            )
        if (seconds := self.session_seconds) is not None and seconds < asked_session_seconds:
            found.append(
                f"The broker keeps messages for only {seconds / 3600:.3g} h while the daemon is "
                f"away. Raise its limit, or accept that with `session_seconds = {seconds}` under "
                "[mqtt]."
            )
        return found
