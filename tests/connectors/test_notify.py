import logging
import socket
from contextlib import closing, contextmanager
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import pytest
import requests

from connectors import notify
from connectors.notify import AlertSettings, Notifier
from connectors.notify_targets import targets_of
from connectors.storage import StoreError
from connectors.storage.state.deliveries import Deliveries, Delivery, Letter
from connectors.storage.state.folder import StateFolder
from tests.support.receivers import open_mailbox, open_webhook
from tests.support.servers import free_port, wait_until
from twin.control.messages import Alert
from twin.errors import InputError
from twin.model.base import validate

RISK = Alert(
    id="a-1",
    kind="supply_at_risk",
    state="raised",
    message="The limit is at risk.",
    raised_ts=1_772_434_800,
    from_ts=1_772_438_400,
    to_ts=1_772_440_200,
    excess_kw=23.44,
    chance=0.87,
    jobs=["<b>A-1</b>", "B-2"],
    action="moved 2 starts",
)
CLEARED = RISK.model_copy(update={"state": "cleared", "cleared_ts": 1_772_434_900})


@pytest.fixture
def webhook():
    with open_webhook() as server:
        yield server


@contextmanager
def notifying(*urls, folder=None, **settings):
    settings = AlertSettings(urls=list(urls), **{"retry_seconds": 0.01} | settings)
    notifier = Notifier(settings, "hall", ZoneInfo("Europe/Berlin"), folder)
    notifier.start()
    try:
        yield notifier
    finally:
        notifier.stop(30 if folder else 0.2)


def test_a_message_says_when_how_much_how_likely_which_jobs_and_what_was_done(webhook):
    with notifying(webhook.url) as notifier:
        notifier.send(RISK)
        (letter,) = wait_until(lambda: webhook.received)
    assert letter["title"] == "hall: supply at risk"
    for fact in ("2026-03-02 09:00:00+01:00", "23.4 kW", "87%", "<b>A-1</b>, B-2", "moved 2"):
        assert fact in letter["message"]


def test_failures_are_retried_and_each_change_is_told_once_in_order(webhook):
    webhook.failures = 3
    with notifying(webhook.url) as notifier:
        for alert in (RISK, RISK.model_copy(update={"acknowledged_ts": 1.0}), CLEARED):
            notifier.send(alert)
        wait_until(lambda: not notifier.counts()["waiting"])
    assert [letter["type"] for letter in webhook.received] == ["warning", "success"]
    assert notifier.counts() == {"sent": 2, "failed": 3, "dropped": 0, "waiting": 0}


def test_a_receiver_that_hangs_delays_no_other(webhook):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        hanging = f"json://127.0.0.1:{silent.getsockname()[1]}/?rto=600"
        with notifying(hanging, webhook.url) as notifier:
            notifier.send(RISK)
            notifier.send(CLEARED)
            wait_until(lambda: notifier.counts()["sent"] == 2)
            assert notifier.counts() == {"sent": 2, "failed": 0, "dropped": 0, "waiting": 2}


def test_a_dead_receiver_is_given_up_and_its_password_is_never_logged(caplog):
    caplog.set_level(logging.DEBUG)
    url = f"json://user:hunter2@127.0.0.1:{free_port()}/"
    with notifying(url, give_up_minutes=0.001) as notifier:
        notifier.send(RISK)
        wait_until(lambda: notifier.counts()["dropped"])
    assert "alerts.urls[1]: gave up" in caplog.text
    assert "hunter2" not in caplog.text


def test_the_queue_is_bounded(monkeypatch):
    monkeypatch.setattr(notify, "MOST_WAITING", 5)
    with notifying(f"json://127.0.0.1:{free_port()}/", retry_seconds=600) as notifier:
        for number in range(20):
            notifier.send(RISK.model_copy(update={"id": str(number)}))
        assert (notifier.counts()["waiting"], notifier.counts()["dropped"]) == (5, 15)


def test_kinds_and_clearings_can_be_left_out(webhook):
    with notifying(webhook.url, kinds=["supply_at_risk"], cleared=False) as notifier:
        for alert in (RISK.model_copy(update={"id": "s", "kind": "stale_meter"}), CLEARED, RISK):
            notifier.send(alert)
        wait_until(lambda: not notifier.counts()["waiting"])
    assert [letter["title"] for letter in webhook.received] == ["hall: supply at risk"]


def test_names_stay_text_in_an_html_email():
    with open_mailbox() as server:
        url = server.url("energy@example.org") + "&format=html"
        with notifying(url) as notifier:
            notifier.send(RISK)
            (mail,) = wait_until(lambda: server.received)
    assert mail["Subject"] == "hall: supply at risk"
    assert "&lt;b&gt;A-1" in mail.get_body(("html",)).get_content()


@pytest.fixture
def folder(tmp_path):
    with closing(StateFolder(tmp_path)) as opened:
        yield opened


def test_an_address_that_bounces_delays_no_other_and_is_still_owed_after_a_restart(folder):
    good, gone = "energy@example.org", "gone@example.org"
    told = ["hall: supply at risk", "hall: supply at risk (cleared)", "hall: March"]

    def tell(notifier):
        notifier.send(RISK)
        notifier.send(CLEARED)
        notifier.send_report("2026-03", "March", "The peak was 412 kW.")

    with open_mailbox() as server:
        server.unknown.add(gone)
        with notifying(server.url(gone, good), folder=folder) as notifier:
            tell(notifier)
            wait_until(lambda: notifier.counts()["sent"] == 3 and notifier.counts()["failed"] > 2)
        assert (server.subjects(good), server.subjects(gone)) == (told, [])
        server.unknown.clear()
        for again in (False, True):
            with notifying(server.url(good), server.url(gone), folder=folder) as notifier:
                if again:
                    tell(notifier)
                wait_until(lambda: not notifier.counts()["waiting"])
            assert server.subjects(good) == server.subjects(gone) == told
    assert "412 kW" in server.received[-1].get_body(("plain",)).get_content()


def test_a_full_disk_delays_no_alert_and_no_password_is_saved(webhook, folder, monkeypatch):
    def full():
        raise StoreError("database or disk is full")

    urls = webhook.url, f"json://user:hunter2@127.0.0.1:{free_port()}/"
    with (
        notifying(*urls, folder=folder, retry_seconds=600) as notifier,
        monkeypatch.context() as patch,
    ):
        patch.setattr(folder.database, "transaction", full)
        notifier.send(RISK)
        wait_until(lambda: notifier.counts()["sent"])
    with notifying(urls[0], urls[1].replace("hunter2", "changed"), folder=folder) as notifier:
        assert notifier.counts()["waiting"] == len(webhook.received) == 1
    assert b"hunter2" not in b"".join(path.read_bytes() for path in folder.path.iterdir())


def test_a_report_that_is_refused_holds_back_no_alert(webhook):
    webhook.failures = 1
    with notifying(webhook.url, retry_seconds=600) as notifier:
        notifier.send_report("2026-03", "March", "text")
        wait_until(lambda: notifier.counts()["failed"])
        notifier.send(RISK)
        wait_until(lambda: notifier.counts()["sent"] == 2)
    assert [letter["type"] for letter in webhook.received] == ["warning", "info"]


def test_an_unknown_address_is_refused_without_quoting_it():
    with pytest.raises(InputError, match=r"alerts\.urls\[1\]: not an address") as refusal:
        Notifier(AlertSettings(urls="pigeon://hunter2"), "hall", ZoneInfo("UTC"))
    assert "hunter2" not in str(refusal.value)


def test_a_misspelt_kind_is_refused():
    with pytest.raises(InputError, match="did you mean 'supply_at_risk'"):
        validate(AlertSettings, {"kinds": ["supply-at-risk"]})


def test_a_refused_topic_holds_back_no_other_and_inherits_what_its_address_was_owed(
    webhook, folder
):
    url = f"ntfy://127.0.0.1:{webhook.server_port}/locked/open?mode=private"
    whole = next(targets_of(AlertSettings(urls=url).urls)).address_key
    Deliveries(folder).save([Delivery(whole, "raised a-0", 9e9, Letter("owed", "text", "warning"))])
    webhook.takes = lambda body: body["topic"] == "open"
    with notifying(url, folder=folder, retry_seconds=600) as notifier:
        notifier.send(RISK)
        wait_until(lambda: notifier.counts()["sent"] == 2)
    assert [one["title"] for one in webhook.received] == ["owed", "hall: supply at risk"]
    with notifying(url, folder=folder, retry_seconds=600) as notifier:
        assert notifier.counts()["waiting"] == 2


def test_whoever_is_to_get_a_copy_gets_one():
    a, b, c, d = (f"{name}@example.org" for name in "abcd")
    with open_mailbox() as server, notifying(f"{server.url(a, b)}&cc={c},{a}&bcc={d}") as notifier:
        notifier.send(RISK)
        wait_until(lambda: not notifier.counts()["waiting"])
        assert sorted(server.recipients) == [a, b, c, d]


@pytest.mark.parametrize(
    "url",
    [
        "rocket://user:word@chat.example/#energy/#maintenance",
        "pushy://key/#energy/@tablet",
        "ifttt://key@energy/maintenance",
        "tgram://123456789:abcdefg_hijklmnop/1001/1002",
        "mailgun://plant@example.org/key/a@example.org?cc=b@example.org",
    ],
)
def test_each_kind_of_list_is_split(url):
    assert len({target.key for target in targets_of(AlertSettings(urls=url).urls)}) == 2


@pytest.mark.parametrize(
    ("url", "incident", "closes"),
    [
        ("pagerduty://routing@key", lambda one: one["dedup_key"], "'resolve'"),
        ("splunk://routing@key", lambda one: one["entity_id"], "RECOVERY"),
        ("ilert://key", lambda one: one["alertKey"], "RESOLVE"),
        ("opsgenie://key", lambda one: one["path"].split("/")[3:4], "/1/close"),
    ],
)
def test_a_clearing_closes_its_own_incident_after_a_restart(
    url, incident, closes, webhook, folder, monkeypatch
):
    def to_the_webhook(session, method, url, **options):
        path = urlsplit(url).path
        return request(session, method, f"http://127.0.0.1:{webhook.server_port}{path}", **options)

    request = requests.Session.request
    monkeypatch.setattr(requests.Session, "request", to_the_webhook)
    for alerts in ([RISK, RISK.model_copy(update={"id": "a-2"})], [CLEARED]):
        with notifying(url, folder=folder) as notifier:
            notifier.send_report("2026-03", "March", "Nobody is to be called out for this.")
            for alert in alerts:
                notifier.send(alert)
            wait_until(lambda: not notifier.counts()["waiting"])
    first, second, clearing = webhook.received
    assert closes in str(clearing) and closes not in str([first, second])
    assert incident(clearing) != incident(second)
    assert incident(clearing) in (incident(first), ["1"])
