"""A decoder on a virtual clock."""

import json
from itertools import pairwise

from connectors.meters.decoder import Decoder
from connectors.meters.settings import MeterSettings
from twin.model.base import validate
from twin.model.scenario import Scenario

NOW = 1_782_889_200.0
"""2026-07-01 07:00 UTC."""
PRESS = {"id": "press", "turn_off": {"kwh": 1, "minutes": 5}}


class Plant:
    """A plant in Berlin. Each of `meters` is an entry of the press unless it says otherwise."""

    def __init__(self, *meters, machines=(PRESS, {"id": "saw"}), name="hall", **keys):
        document = {"name": name, "timezone": "Europe/Berlin", "machines": machines, **keys}
        self.scenario = validate(Scenario, document)
        self.decoder = None
        self.restart(*meters)

    def restart(self, *meters):
        """Start again from a snapshot, with other entries if any are given."""
        if meters or self.decoder is None:
            self.meters = [validate(MeterSettings, {"machine": "press"} | one) for one in meters]
        snapshot = self.decoder and json.loads(json.dumps(self.decoder.snapshot(), allow_nan=False))
        self.decoder = Decoder(self.scenario, self.meters, snapshot)

    def send(self, topic, payload, at=0, retained=False):
        """Deliver a message `at` seconds after NOW. A topic that starts with / is the plant's."""
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        topic = f"shopwatt/hall{topic}" if topic.startswith("/") else topic
        return self.decoder.decode(topic, payload, retained, NOW + at)

    def poll(self, at=0):
        return self.decoder.poll(NOW + at)

    def flags(self, at=0):
        return [(flag.kind, flag.machine, flag.raised) for flag in self.poll(at).flags]

    @property
    def dropped(self):
        return self.decoder.rejections.counts


def kwh(readings):
    """The energy of readings as a store keeps them: the later wins, and each holds."""
    stored = sorted({reading.ts: reading.kw for reading in readings}.items())
    return sum(kw * (end - ts) for (ts, kw), (end, _) in pairwise(stored)) / 3600
