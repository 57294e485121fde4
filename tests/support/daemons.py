"""A daemon as outside programs meet it: a scenario file, a process, topics and HTTP."""

import json
import re
import subprocess
import threading
import time
import uuid
from contextlib import ExitStack, suppress
from datetime import datetime

import httpx

from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Publication
from shopwatt.settings import load_configuration
from tests.support.commands import SHOPWATT, environment
from tests.support.mqtt import Ear
from tests.support.servers import free_port, wait_until

COMPILING_SECONDS = 280
_OUTPUT = (
    "plan",
    "alerts",
    "status",
    "machines/+/command",
    "machines/+/schedule",
    "machines/+/permit",
    "batteries/+/setpoint",
    "loads/+/shed",
)


def epoch(text):
    return datetime.fromisoformat(text).timestamp()


class Site:
    """A scenario file with a plant name of its own. On exit, its processes are killed."""

    def __init__(self, folder, broker_url, **document):
        folder.mkdir(parents=True, exist_ok=True)
        self.path, self.broker_url = folder / "plant.json", broker_url
        self.document = {
            "name": f"plant-{uuid.uuid4().hex[:8]}",
            "mqtt": {"url": broker_url},
            "web": {"listen": f"127.0.0.1:{free_port()}"},
        }
        self.edit(**document)
        self.name, self._running = self.document["name"], ExitStack()
        self._http = self._running.enter_context(httpx.Client(timeout=60, trust_env=False))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._running.close()

    def edit(self, **keys):
        self.document |= keys
        self.path.write_text(json.dumps(self.document))

    @property
    def configuration(self):
        return load_configuration(self.path, {})

    @property
    def folder(self):
        return self.configuration.storage.folder(self.name)

    def start(self, *arguments, command="run", program=SHOPWATT, **env):
        process = Process([*program, command, str(self.path), *arguments], environment(**env))
        self._running.callback(process.kill)
        return process

    def run(self, **options):
        """A daemon that is ready."""
        process = self.start(**options)
        self.wait_ready(process)
        return process

    def wait_ready(self, process):
        def ready():
            assert process.poll() is None, process.log
            return self.health() == 200

        wait_until(ready, COMPILING_SECONDS, "/healthz")

    def line(self, **settings):
        """The plant's side of the broker."""
        settings = MqttSettings(**{"url": self.broker_url} | settings)
        return self._running.enter_context(Line(settings, self.name))

    def get(self, route):
        return self._http.get(f"http://{self.document['web']['listen']}{route}")

    def health(self):
        with suppress(httpx.TransportError):
            return self.get("/healthz").status_code

    def metric(self, name):
        found = re.findall(rf"^shopwatt_{name}\S* (\S+)$", self.get("/metrics").text, re.MULTILINE)
        return sum(map(float, found))


class Process(subprocess.Popen):
    """Its log comes through a pipe, which a full disk does not touch."""

    def __init__(self, command, env):
        super().__init__(
            command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        self._lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.stdout:
            for line in self.stdout:
                self._lines.append(line)

    @property
    def log(self):
        return "".join(self._lines)

    def said(self, text, seconds=60):
        wait_until(lambda: text in self.log or self.poll() is not None, seconds, repr(text))
        if self.poll() is not None:
            self._reader.join(5)
        assert text in self.log, self.log

    def kill(self):
        super().kill()
        self.wait()

    def stop(self):
        self.terminate()
        self.wait(60)
        self._reader.join(5)
        return self.returncode


class Line(Ear):
    """Sends a plant's messages, and keeps the daemon's with the time when each arrived."""

    def __init__(self, settings, plant):
        self.prefix = f"shopwatt/{plant}/"
        super().__init__(settings, *(self.prefix + leaf for leaf in _OUTPUT), persistent=True)
        self.heard = _Stamped()

    def send(self, leaf, payload):
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.publish(Publication(self.prefix + leaf, data))

    def all(self, leaf, **keys):
        """The payloads so far on topics that end in `leaf` which have these values."""
        found = (
            json.loads(heard.payload) | {"arrived_ts": ts}
            for ts, heard in list(self.heard)
            if heard.topic.endswith(f"/{leaf}")
        )
        return [payload for payload in found if keys.items() <= payload.items()]

    def expect(self, leaf, where=lambda _: True, seconds=60, **keys):
        """The latest such payload, once there is one."""
        what = f"{leaf} {keys}"
        return wait_until(lambda: list(filter(where, self.all(leaf, **keys))), seconds, what)[-1]


class _Stamped(list):
    def append(self, heard):
        super().append((time.time(), heard))


def count_points(influx_url, bucket, measurement="power", field="kw", before_ts=9e9):
    """Counted by InfluxDB itself."""
    text = f'SELECT count("{field}") FROM "{measurement}" WHERE time < {before_ts:.0f}s'
    query = {"db": bucket, "q": text}
    result = httpx.get(f"{influx_url}/query", params=query, timeout=120).json()["results"][0]
    return result["series"][0]["values"][0][1] if "series" in result else 0
