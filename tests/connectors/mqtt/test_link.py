import socket
import threading
import uuid
from contextlib import closing

import pytest
from paho.mqtt import publish
from paho.mqtt.client import MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from connectors.mqtt import client, connection
from connectors.mqtt import link as linking
from connectors.mqtt.broker import EmbeddedBroker
from connectors.mqtt.link import Link
from connectors.mqtt.outbox import Outbox
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.terms import BrokerTerms
from connectors.mqtt.topics import Publication
from tests.support.mqtt import Ear, send
from tests.support.servers import Mosquitto, Nats, free_port, wait_until


@pytest.fixture
def topic():
    return f"test/{uuid.uuid4().hex}"


@pytest.fixture(params=["mosquitto 5", "mosquitto 3.1.1", "embedded", "ejabberd", "nats"])
def any_broker(request, mosquitto):
    if request.param == "embedded":
        with EmbeddedBroker() as broker:
            yield MqttSettings(url=broker.url)
    elif request.param in ("ejabberd", "nats"):
        yield MqttSettings(url=request.getfixturevalue(request.param).url)
    else:
        yield MqttSettings(url=mosquitto.url, protocol=request.param.split()[1])


def numbers(topic, count):
    return [Publication(topic, str(number).encode()) for number in range(count)]


def test_a_burst_arrives_whole_and_in_order_though_its_sender_leaves(any_broker, topic):
    with Ear(any_broker, topic) as ear:
        send(any_broker, *numbers(topic, 300))
        assert ear.wait(300) == [one.payload for one in numbers(topic, 300)]


def test_a_payload_of_many_blocks_arrives(any_broker, topic):
    payload = bytes(range(256)) * 8000
    with Ear(any_broker, topic) as ear:
        send(any_broker, Publication(topic, payload))
        assert ear.wait(1) == [payload]


def test_huge_messages_are_cut_short_and_do_not_use_up_the_window(mosquitto, topic, monkeypatch):
    monkeypatch.setattr(client, "KEPT_PACKET_BYTES", 1000)
    settings, huge = MqttSettings(url=mosquitto.url, in_flight=1), b"x" * 1_000_000
    with Ear(settings, topic) as ear:
        send(
            settings, Publication(topic, huge), Publication(topic, huge), Publication(topic, b"ok")
        )
        *cut, last = ear.wait(3)
    assert max(map(len, cut)) <= 1000 + client.BLOCK_BYTES
    assert last == b"ok"


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_another_clients_messages_arrive_whatever_their_properties(mosquitto, topic, qos):
    messages = []
    for size in (0, 100, 200, 20_000):
        properties = Properties(PacketTypes.PUBLISH)
        properties.UserProperty = ("note", "x" * size)
        messages.append((f"{topic}/ü", b"\x80" * size, qos, False, properties))
    with Ear(MqttSettings(url=mosquitto.url), f"{topic}/+") as ear:
        publish.multiple(messages, "127.0.0.1", mosquitto.port, protocol=MQTTv5)
        ear.wait(len(messages))
    assert [heard[:2] for heard in ear.heard] == [message[:2] for message in messages]


def test_only_a_replay_is_marked_retained(any_broker, topic):
    send(any_broker, Publication(topic, b"old", retain=True))
    with Ear(any_broker, topic) as ear:
        ear.wait(1)
        send(any_broker, Publication(topic, b"new", retain=True))
        assert ear.wait(2) == [b"old", b"new"]
    assert [heard.retained for heard in ear.heard] == [True, False]


def test_version_5_is_preferred_and_3_is_the_fallback(mosquitto):
    with EmbeddedBroker() as broker:
        for url, protocol in ((mosquitto.url, "5"), (broker.url, "3.1.1")):
            with Ear(MqttSettings(url=url)) as link:
                assert (link.protocol, link.failures) == (protocol, 0)


def test_an_outage_of_the_network_does_not_lower_the_version(mosquitto, monkeypatch):
    attempts, reach, exchange = [], connection.Connection.open, connection.Connection.exchange

    def flaky(self):
        attempts.append(self.version_5)
        if 2 <= len(attempts) <= 3:
            raise TimeoutError
        reach(self)

    def cut_once(*_):
        monkeypatch.setattr(connection.Connection, "exchange", exchange)
        raise TimeoutError

    monkeypatch.setattr(connection.Connection, "open", flaky)
    with Link(MqttSettings(url=mosquitto.url), uuid.uuid4().hex) as link:
        assert link.wait_ready(30)
        monkeypatch.setattr(connection.Connection, "exchange", cut_once)
        link.publish(Publication("test/wake", b""))
        wait_until(lambda: link.ready and len(attempts) > 3)
    assert all(attempts)


def test_a_server_that_never_answers_is_given_up(monkeypatch):
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        settings = MqttSettings(url=f"mqtt://127.0.0.1:{mute.getsockname()[1]}", protocol="5")
        with Link(settings, "a") as link:
            assert not link.wait_first_try()
            assert "does not answer" in link.problem


def test_holding_acks_does_not_stall_delivery(mosquitto, topic):
    settings = MqttSettings(url=mosquitto.url)
    with Ear(settings, topic, manual_ack=True) as ear:
        send(settings, *numbers(topic, 2000))
        assert len(ear.wait(2000)) == 2000


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_exactly_what_was_not_acknowledged_comes_again(mosquitto, topic, protocol):
    settings = MqttSettings(url=mosquitto.url, protocol=protocol)
    session = {"client_id": topic, "persistent": True, "manual_ack": True}
    with Ear(settings, topic, **session) as ear:
        send(settings, *numbers(topic, 10))
        ear.wait(10)
        ear.acknowledge(ear.heard[6].receipt)
    send(settings, Publication(topic, b"while away"))
    with Ear(settings, topic, **session) as ear:
        assert ear.wait(4) == [b"7", b"8", b"9", b"while away"]


def test_a_dropped_subscription_leaves_the_session(mosquitto, topic):
    settings, session = MqttSettings(url=mosquitto.url), {"client_id": topic, "persistent": True}
    with Ear(settings, f"{topic}/old", f"{topic}/kept", **session):
        pass
    with Ear(settings, f"{topic}/kept", unsubscribe=[f"{topic}/old"], **session) as ear:
        send(settings, Publication(f"{topic}/old", b"old"), Publication(f"{topic}/kept", b"kept"))
        assert ear.wait(1) == [b"kept"]


def test_workers_of_a_group_share_a_topic(mosquitto, topic):
    settings = MqttSettings(url=mosquitto.url)
    with Ear(settings, f"$share/g/{topic}") as one, Ear(settings, f"$share/g/{topic}") as two:
        send(settings, *numbers(topic, 40))
        wait_until(lambda: len(one.heard) + len(two.heard) == 40)
    assert one.heard and two.heard
    assert sorted(int(heard.payload) for heard in one.heard + two.heard) == list(range(40))


def test_an_outage_delays_publications_but_an_expired_one_is_never_sent(tmp_path, topic):
    broker, now = Mosquitto(tmp_path), [0.0]
    settings = MqttSettings(url=broker.url)
    with Link(settings, "a", clock=lambda: now[0]) as link:
        wait_until(lambda: link.failures)
        assert "nothing listens" in link.problem
        link.publish(Publication(f"{topic}/late", b"turn off", retain=True, expires_ts=60))
        link.publish(Publication(f"{topic}/plan", b"1", retain=True))
        link.publish(Publication(f"{topic}/plan", b"2", retain=True))
        now[0] = 61
        with broker:
            assert link.flush(30)
            with Ear(settings, f"{topic}/#") as ear:
                link.publish(Publication(f"{topic}/end", b"end"))
                assert ear.wait(2) == [b"2", b"end"]
    assert link.dropped == 1


def test_it_subscribes_again_after_a_broker_restart(tmp_path, topic):
    greetings = []
    with Mosquitto(tmp_path) as broker:
        settings = MqttSettings(url=broker.url)
        with Ear(settings, topic, on_ready=lambda: greetings.append(1)) as ear:
            broker.stop(kill=True)
            broker.start()
            wait_until(lambda: len(greetings) == 2)
            send(settings, Publication(topic, b"back"))
            assert ear.wait(1) == [b"back"]


def test_the_will_is_sent_only_when_the_connection_breaks(mosquitto, topic):
    settings = MqttSettings(url=mosquitto.url)
    with Ear(settings, topic) as ear:
        with Ear(settings, will=Publication(topic, b"stopped")):
            pass
        thrown_out = {"client_id": topic, "will": Publication(topic, b"broken")}
        with Ear(settings, **thrown_out), Ear(settings, client_id=topic):
            assert ear.wait(1)[0] == b"broken"


def test_a_failing_callback_does_not_stop_the_thread(mosquitto, topic, caplog):
    settings, second = MqttSettings(url=mosquitto.url), threading.Event()

    def on_message(_topic, payload, *_):
        assert payload == b"1"
        second.set()

    with Link(settings, topic, subscriptions=[topic], on_message=on_message) as link:
        assert link.wait_ready(30)
        send(settings, *numbers(topic, 2))
        assert second.wait(30)
    assert "Failed to handle a message" in caplog.text


def test_a_message_too_large_for_the_broker_does_not_block_the_next(tmp_path, topic):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 1000") as broker:
        with Ear(MqttSettings(url=broker.url), topic) as ear:
            ear.publish(Publication(topic, b"x" * 2000))
            ear.publish(Publication(topic, b"small"))
            assert ear.wait(1) == [b"small"]
        assert (ear.refused, ear.failures) == (1, 0)


@pytest.mark.parametrize("kind", ["mosquitto", "nats"])
def test_a_message_that_a_version_3_broker_hangs_up_on_blocks_no_other(tmp_path, topic, kind):
    small = "allow_anonymous true\nmax_packet_size 1000"
    with Mosquitto(tmp_path, small) if kind == "mosquitto" else Nats(tmp_path) as broker:
        settings = MqttSettings(url=broker.url, protocol="3.1.1")
        name = "plan" if kind == "mosquitto" else "a plan"  # NATS takes no space in a topic.
        plan = Publication(f"{topic}/{name}", b"x" * 2000, retain=True)
        link = Link(settings, "daemon", on_ready=lambda: link.publish(plan))
        with Ear(settings, f"{topic}/+") as ear:
            for one in (*numbers(f"{topic}/before", 3), plan, *numbers(f"{topic}/after", 3)):
                link.publish(one)
            with link:
                wait_until(lambda: link.refused)
                link.publish(Publication(f"{topic}/plan", b"a smaller plan"))
                wait_until(lambda: len({heard[:2] for heard in ear.heard}) == 7)
        assert link.failures == 3


def test_outages_do_not_make_a_sound_message_a_culprit():
    outbox, one = Outbox(), Publication("alerts", b"1")
    for _ in range(5):
        outbox.add(one)
        for hung_up in (True, True, False, False):
            outbox.unconfirmed[1] = outbox.take(0)
            outbox.take_back(hung_up)
        assert not outbox.is_shunned(one)
        outbox.unconfirmed[1] = outbox.take(0)
        assert (outbox.confirm(1), outbox.take(0), outbox.one_at_a_time) == (one, None, False)


def test_the_pause_keeps_growing_when_each_try_falls_back_to_version_3(monkeypatch):
    def refuse(self):
        raise connection.VersionRefused() if self.version_5 else ConnectionResetError()

    monkeypatch.setattr(connection.Connection, "open", refuse)
    pauses, link = [], Link(MqttSettings(url="mqtt://127.0.0.1"), "a")
    monkeypatch.setattr(link._stopping, "wait", lambda s: pauses.append(s) or len(pauses) > 14)
    link._run()
    link.stop()
    assert pauses[2::2] == [0.1, 0.2, 0.4, 0.8, 1.6, *[linking.LONGEST_PAUSE_SECONDS] * 2]


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_lost_session_is_noticed_and_a_kept_or_first_one_is_not(tmp_path, topic, protocol):
    with Mosquitto(tmp_path) as broker:
        settings, greetings = MqttSettings(url=broker.url, protocol=protocol), []
        with Ear(settings, topic, persistent=True, on_ready=lambda: greetings.append(1)) as ear:
            for count, forgets in ((2, False), (3, True)):
                broker.stop()
                if forgets:
                    (tmp_path / "mosquitto.db").unlink()
                broker.start()
                wait_until(lambda count=count: len(greetings) == count)
                assert bool(ear.session_lost_at) == forgets


def test_no_packet_holds_more_filters_than_aws_takes(mosquitto, topic, monkeypatch):
    sizes, subscribe = [], client.BufferedClient.subscribe

    def counted(self, filters):
        sizes.append(len(filters))
        return subscribe(self, filters)

    monkeypatch.setattr(client.BufferedClient, "subscribe", counted)
    with Ear(MqttSettings(url=mosquitto.url), *(f"{topic}/{n}" for n in range(20))) as ear:
        ear.publish(Publication(f"{topic}/19", b"last"))
        assert (ear.wait(1), sizes) == ([b"last"], [8, 8, 4])


def test_the_keep_alive_that_the_broker_asks_for_is_kept(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_keepalive 10") as broker:
        session = connection.Session("a", [], [], None, False)
        one = connection.Connection(
            MqttSettings(url=broker.url), session, True, BrokerTerms(), print, print
        )
        with closing(one), socket.socket(type=socket.SOCK_DGRAM) as wake:
            one.open()
            wait_until(lambda: one.exchange(wake, 0.1) or one.accepted)
            assert one._client.keepalive == 10


def test_a_full_outbox_gives_up_the_oldest_that_is_not_retained():
    outbox = Outbox(most=3)
    outbox.add(Publication("plan", b"plan", retain=True))
    for one in numbers("alerts", 4):
        outbox.add(one)
    outbox.unconfirmed[1] = outbox.take(0)
    outbox.take_back()
    assert [outbox.take(0).payload for _ in range(len(outbox))] == [b"plan", b"2", b"3"]
    assert outbox.dropped == 2


def test_the_embedded_broker_keeps_retained_messages_from_other_topics(topic):
    with EmbeddedBroker() as broker:
        settings = MqttSettings(url=broker.url)
        send(settings, Publication("other", b"not yours", retain=True))
        with Ear(settings, "other"), Ear(settings, topic) as ear:
            send(settings, Publication(topic, b"yours"))
            assert ear.wait(1) == [b"yours"]


def test_the_embedded_broker_says_when_its_port_is_taken():
    port = free_port()
    with EmbeddedBroker(port), pytest.raises(OSError, match=f"port {port}.*embedded_port"):
        EmbeddedBroker(port).start()
