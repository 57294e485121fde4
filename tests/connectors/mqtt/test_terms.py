"""Brokers that grant less than the protocol, or change topics."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from connectors.mqtt import round_trip
from connectors.mqtt.respelling import Respelling
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.terms import BrokerTerms
from connectors.mqtt.topics import Publication, Topics, covers
from tests.support.mqtt import Ear
from tests.support.servers import Mosquitto

NAMES = st.text("ab.*", min_size=1, max_size=4)


@pytest.mark.parametrize(
    ("setting", "shortfall"),
    [("max_qos 0", "only QoS 0"), ("retain_available false", "retains no")],
)
def test_a_limit_is_kept_to_and_told(setting, shortfall, tmp_path):
    retained = Publication("a", b"1", retain=True)
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\n{setting}") as broker,
        Ear(MqttSettings(url=broker.url), "a", will=retained) as link,
    ):
        link.publish(retained)
        assert link.wait(1) == [b"1"] and link.flush(30)
        assert (link.failures, link.refused) == (0, 0)
        assert [shortfall in one for one in link.shortfalls] == [True]


def test_short_sessions_and_missing_kinds_of_subscription():
    properties = Properties(PacketTypes.CONNACK)
    properties.SessionExpiryInterval, properties.SharedSubscriptionAvailable = 86_400, 0
    terms = BrokerTerms.announced(properties)
    assert "only 24 h" in terms.shortfalls(86_401)[0] and not terms.shortfalls(86_400)
    assert terms.allows("a/+") and not terms.allows("$share/g/a")
    properties.WildcardSubscriptionAvailable = 0
    assert [BrokerTerms.announced(properties).allows(one) for one in ("a", "a/#")] == [True, False]


def test_shared_subscriptions_are_tried_where_nothing_is_announced(mosquitto, nats, monkeypatch):
    lacks = round_trip.lacks_shared_subscriptions
    assert not lacks(MqttSettings(url=mosquitto.url, protocol="3.1.1"), "sharing/test")
    monkeypatch.setattr(round_trip, "PATIENCE_SECONDS", 1)
    assert lacks(MqttSettings(url=nats.url), "sharing/test")


@given(NAMES, NAMES)
def test_a_topic_is_restored_from_its_spelling_on_rabbitmq(plant, machine):
    def as_rabbitmq(topic):
        return topic.replace(".", "/").replace("*", "+")

    topics = Topics(plant)
    own = [topics.power(machine), topics.supply]
    filters = [topics.every("power"), topics.supply, "spBv1.0/hall/+/gw/#"]
    respelling = Respelling(filters, own)
    for topic in (*own, "spBv1.0/hall/NDATA/gw", "spBv1.0/hall/DDATA/gw/saw"):
        delivered = as_rabbitmq(topic)
        assert any(covers(as_rabbitmq(f), delivered) for f in filters + respelling.extra_filters)
        assert respelling.restored(delivered) == respelling.restored(topic) == topic
    assert len(respelling.extra_filters) == ("." in machine)
