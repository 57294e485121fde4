"""The devices' side of a daemon, with a clock that the test can set forward."""

import asyncio
import json
import threading
import time
from pathlib import Path

from connectors.field.memory import FieldMemory
from connectors.field.service import FieldService
from connectors.meters.decoder import Decoder
from shopwatt.settings import configuration_from
from tests.support.decoding import PRESS
from tests.support.servers import wait_until
from twin.control.messages import Command, Permit
from twin.telemetry import Reading

QUICK = {"every_seconds": 0.05}
LEVERS = {
    "batteries": [{"id": "store", "kwh": 200, "kw": 100}],
    "loads": [{"id": "chiller", "kw": 40, "max_off_minutes": 10}],
}


def configured(*meters, **tables):
    """Each of `meters` is an entry of the press unless it says otherwise."""
    document = {"name": "hall", "machines": [PRESS, {"id": "saw"}], **tables}
    document["meters"] = [{"machine": "press"} | one for one in meters]
    return configuration_from(document, Path("hall.toml"), {})


def permit(go, expires_ts, machine="press"):
    return Permit(machine=machine, permit=go, expires="", expires_ts=expires_ts, reason="")


def command(action, now_ts, ready_ts=None):
    times = {"expires": "", "expires_ts": now_ts + 60, "ready_ts": ready_ts}
    return Command(id=action, machine="press", action=action, reason="", **times)


class Field:
    def __init__(self, *meters, **tables):
        self.configuration = configured(*(QUICK | one for one in meters), **tables)
        self.inputs, self.alerts, self.saved = [], {}, None
        self.ahead_seconds, self.holds_lease = 0, True

    def now(self):
        return time.time() + self.ahead_seconds

    def __enter__(self):
        configuration = self.configuration
        configuration.devices.validate()
        self.decoder = decoder = Decoder(configuration.scenario, configuration.meters)
        self.service = FieldService(
            configuration.devices,
            FieldMemory(
                self.saved, lambda state: setattr(self, "saved", json.loads(json.dumps(state)))
            ),
            self.now,
            lambda read: self.inputs.extend(read(decoder, self.now())),
            lambda: self.holds_lease,
            self.alerts.__setitem__,
        )
        self.service.start()
        return self

    def __exit__(self, *_):
        self.service.stop()

    def send(self, message):
        """As the daemon publishes."""
        self.decoder.publications(message)
        self.service.send(message)

    def of(self, kind):
        return [item for item in list(self.inputs) if isinstance(item, kind)]

    def kw(self, machine="press"):
        return [round(one.kw, 6) for one in self.of(Reading) if one.machine == machine]

    def reads(self, kw, machine="press"):
        """Wait for a new reading of this value."""
        before = len(self.kw(machine))
        wait_until(lambda: kw in self.kw(machine)[before:], what=f"{kw} kW of {machine}")

    def misses(self):
        """Wait until a poll has brought no value."""
        counts = lambda: self.decoder.rejections.counts.get("no_value", 0)  # noqa: E731
        before = counts()
        wait_until(lambda: counts() > before, what="a missed reading")


class Background:
    """An event loop for a test's servers."""

    def __init__(self):
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def __call__(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    def close(self):
        self._loop.call_soon_threadsafe(self._loop.stop)
