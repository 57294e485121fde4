"""The grid's contacts, and OpenADR against openleadr's server."""

import ssl
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from openleadr import OpenADRServer, objects

from connectors.field import openadr, service
from connectors.field.device import DeviceError
from connectors.field.openadr_events import curtailments_of
from connectors.field.settings import SignalLevel, SignalSettings
from connectors.field.signals import SyncSignal
from shopwatt.device_check import check_devices
from tests.support.field import QUICK, Background, Field, configured
from tests.support.modbus import Gateway
from tests.support.servers import free_port, wait_until
from twin.control.inputs import Curtailment, Withdrawal
from twin.telemetry import SyncPulse

LEVELS = [{"level": 1, "limit_kw": 200}, {"level": 2, "demand_limit_kw": 90}]
START = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=1)
HOUR = timedelta(hours=1)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(service, "GRACE_SECONDS", 0)
    monkeypatch.setattr(service, "TEND_SECONDS", 0.05)
    monkeypatch.setattr(openadr, "RETRY_SECONDS", 0.1)
    monkeypatch.setattr(openadr, "POLL_SECONDS", (0.1, 0.1))


def told(field, count):
    wait_until(lambda: len(field.inputs) >= count, what=f"notice {count}")
    return field.inputs[count - 1]


def test_a_contact_curtails_while_it_is_closed_and_across_a_restart():
    with Gateway() as gateway:
        gateway.put("discrete", 0, [1])
        signal = {"modbus": gateway.address(), "value": "discrete 0", "limit_kw": 120, **QUICK}
        with Field(signals=[signal]) as field:
            first = told(field, 1)
            assert (first.limit_kw, first.to_ts - first.from_ts) == (120, 3600)
            field.ahead_seconds = 1900
            renewed = told(field, 2)
            assert (renewed.id, renewed.from_ts) == (first.id, first.from_ts)
            assert renewed.to_ts >= first.to_ts + 1900
            gateway.stop()
            line = gateway.address().removesuffix("/1")
            assert "The grid's signal (discrete 0)" in wait_until(lambda: field.alerts.get(line))
        gateway.put("discrete", 0, [0])
        gateway.start()
        field.alerts.clear()
        with field:
            assert told(field, 3) == Withdrawal(id=first.id)
            wait_until(lambda: field.alerts == {line: None})
    assert len(field.inputs) == 3


def test_a_register_gives_the_limit_itself():
    with Gateway() as gateway:
        keys = {"value": "holding 0 uint16", "limit_kw": "value", "scale": 3, "released": 100}
        gateway.put("holding", 0, [60])
        with Field(signals=[{"modbus": gateway.address(), **keys, **QUICK}]) as field:
            for percent in (60, 61, 0xFFFF, 0, 100):
                gateway.put("holding", 0, [percent])
                asked = len(gateway.requests)
                wait_until(lambda asked=asked: len(gateway.requests) > asked + 2)
    assert [getattr(notice, "limit_kw", "end") for notice in field.inputs] == [180, "end", 0, "end"]


@pytest.mark.parametrize("sync", ["pulse", "count"])
def test_only_pulses_an_interval_apart_count(sync):
    keys = {"modbus": "tcp://127.0.0.1:1502/1", "value": "holding 0 uint16", "sync": sync}
    signal, edges, heard = SyncSignal(SignalSettings(**keys), 15), (200, 1100, 1500, 2001, 3800), []
    for ts in range(1, 4600):
        if not 3790 < ts < 3805:  # The device is away, so the time of this pulse is not known.
            closed = any(0 <= ts - edge < 9 for edge in edges)
            value = int(closed) if sync == "pulse" else sum(ts >= edge for edge in edges)
            heard += signal.hear(value, ts)
    assert heard == [SyncPulse(1100), SyncPulse(2001)]
    with pytest.raises(DeviceError, match="no pulses come 15 minutes apart"):
        signal.hear(value, 4800)


class Vtn:
    def __init__(self, run, **keys):
        self.run, self.keys, self.port = run, keys, free_port()
        self.url = f"{'https' if keys else 'http'}://127.0.0.1:{self.port}/OpenADR2/Simple/2.0b"
        self.registrations, self.opts = [], []

    def start(self):
        async def start():
            self.server = OpenADRServer(
                "VTN", http_host="127.0.0.1", http_port=self.port, show_fingerprint=False,
                verify_message_signatures=False, **self.keys,
            )  # fmt: skip
            self.server.add_handler("on_create_party_registration", self._register)
            await self.server.run()

        self.run(start())

    def stop(self):
        self.run(self.server.stop())

    def _register(self, info):
        self.registrations.append(info["ven_name"])
        return "ven-7", "registration-1"

    def add(self, name, *values, signal=("SIMPLE", "level")):
        def answered(ven_id, event_id, opt_type):
            self.opts.append((event_id, opt_type))

        async def add():
            intervals = [
                {"dtstart": START + n * HOUR, "duration": HOUR, "signal_payload": value}
                for n, value in enumerate(values)
            ]
            self.server.add_event("ven-7", *signal, intervals, callback=answered, event_id=name)
            return self.server.events["ven-7"][-1]

        return self.run(add())


@pytest.fixture
def run():
    background = Background()
    yield background
    background.close()


def test_events_their_changes_and_their_cancellations(run):
    vtn = Vtn(run)
    with Field(openadr={"url": vtn.url, "levels": LEVELS}) as field:
        assert "OpenADR" in wait_until(lambda: field.alerts.get(vtn.url))
        vtn.start()
        event = vtn.add("storm", 1, 3, 0)
        first, second = told(field, 1), told(field, 2)
        assert (first.from_ts, first.limit_kw) == (START.timestamp(), 200)
        assert (second.to_ts, second.demand_limit_kw) == ((START + 2 * HOUR).timestamp(), 90)
        wait_until(lambda: vtn.opts == [("storm", "optIn")] and field.alerts[vtn.url] is None)

        for interval, value in zip(event.event_signals[0].intervals, (2, 0, 0), strict=True):
            interval["signal_payload"] = value
        event.event_descriptor.modification_number += 1
        vtn.server.events_updated["ven-7"] = True
        assert told(field, 3) == Withdrawal(id=second.id)
        assert (told(field, 4).id, told(field, 4).demand_limit_kw) == (first.id, 90)

        vtn.add("prices", 0.3, signal=("ELECTRICITY_PRICE", "price"))
        wait_until(lambda: ("prices", "optOut") in vtn.opts)
        vtn.server.cancel_event("ven-7", "storm")
        assert told(field, 5) == Withdrawal(id=first.id)
        vtn.add("frost", 1)
        frost = told(field, 6)
    vtn.stop()
    vtn.start()  # It has dropped the event while the daemon was away.
    with field:
        assert told(field, 7) == Withdrawal(id=frost.id)
    vtn.stop()
    assert len(field.inputs) == 7 and set(vtn.registrations) == {"hall"}


@pytest.mark.parametrize("request_", ["oadrRequestReregistration", "oadrCancelPartyRegistration"])
def test_polling_goes_on_after_a_new_registration(run, request_):
    vtn = Vtn(run)
    vtn.start()
    polls, keys = vtn.server.services["poll_service"], {"registration_id": "registration-1"}

    def ask_once(ven_id):
        polls.polling_method = "internal"
        return request_, {"ven_id": ven_id, **keys}

    polls.on_poll, polls.polling_method = ask_once, "external"
    with Field(openadr={"url": vtn.url, "levels": LEVELS}) as field:
        wait_until(lambda: len(vtn.registrations) == 2)
        for count, name in enumerate(("one", "two"), 1):
            vtn.add(name, 1)
            assert isinstance(told(field, count), Curtailment)
    vtn.stop()


def test_both_ends_show_their_certificates(run, tmp_path):
    authority, files = trustme.CA(), {name: tmp_path / name for name in ("ca", "vtn", "ven")}
    authority.cert_pem.write_to_path(files["ca"])
    for name in ("vtn", "ven"):
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(files[name])
    vtn = Vtn(run, http_cert=files["vtn"], http_key=files["vtn"], http_ca_file=files["ca"])
    vtn.start()
    assert vtn.server.ssl_context.verify_mode == ssl.CERT_REQUIRED

    def checked(**keys):
        table = {"url": vtn.url, "levels": LEVELS} | {
            key: str(files[name]) for key, name in keys.items()
        }
        return check_devices(configured(openadr=table).devices)[0]

    assert checked(ca_file="ca", cert_file="ven", key_file="ven")[0] == "ok"
    assert checked(ca_file="ca")[0] == "FAILED"
    assert "CERTIFICATE_VERIFY_FAILED" in checked(cert_file="ven", key_file="ven")[1]
    assert vtn.registrations == []
    vtn.stop()


def parsed(value, signal=("SIMPLE", "level"), duration=HOUR, about=None, **keys):
    """An event after its way over the wire."""
    from openleadr.messaging import create_message, parse_message

    event = objects.Event(
        event_descriptor=objects.EventDescriptor("e", 0, "oadr://x", "far", **about or {}),
        active_period=objects.ActivePeriod(START, duration),
        event_signals=[
            objects.EventSignal([objects.Interval(START, duration, value)], *signal, "s", **keys)
        ],
        targets=[{"ven_id": "ven-7"}],
    )
    message = create_message("oadrDistributeEvent", request_id="r", vtn_id="VTN", events=[event])
    return parse_message(message)[1]["events"][0]


def test_kinds_of_event():
    levels = [SignalLevel(level=2, limit_kw=50)]
    kilowatts = objects.Measurement(
        "powerReal", "RealPower", "W", scale="k", power_attributes=objects.PowerAttributes()
    )
    dispatch = ("LOAD_DISPATCH", "setpoint")
    assert (
        curtailments_of(parsed(140, dispatch, measurement=kilowatts), [], "ven-7")[0].limit_kw
        == 140
    )
    (open_ended,) = curtailments_of(parsed(2, duration=timedelta(0)), levels, "ven-7")
    assert open_ended.to_ts - open_ended.from_ts > 365 * 86_400
    assert curtailments_of(parsed(2, about={"test_event": True}), levels, "ven-7") == []
    for event, ven_id, cause in (
        (parsed(1), "ven-7", "no limit for level 1"),
        (parsed(140, dispatch), "ven-7", "no load in W"),
        (parsed(2), "ven-8", "addressed to others"),
    ):
        with pytest.raises(ValueError, match=cause):
            curtailments_of(event, levels, ven_id)
