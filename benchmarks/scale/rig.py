"""What the parts share: a plant of any size, meters that publish, and a daemon's footprint."""

from __future__ import annotations

import random
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from connectors.storage.database import Database
from connectors.storage.sqlite import SqliteStore
from tests.support.daemons import Site, count_points
from tests.support.servers import Ejabberd, InfluxDB, Mosquitto

STORES = ("influxdb", "sqlite")
BROKERS = {"mosquitto": Mosquitto, "ejabberd": Ejabberd}
_EVER_TS = 9e9
_PATIENCE_SECONDS = 30


class Rig(NamedTuple):
    """Real servers, and a scenario file that points at them."""

    site: Any
    broker: Any
    influxdb: Any

    def stored(self, before_ts: float = _EVER_TS) -> int:
        """The readings in the store, counted by the store."""
        if self.influxdb:
            return int(count_points(self.influxdb.url, "shopwatt", before_ts=before_ts))
        rows = Database(self.site.folder / SqliteStore.FILE, ["", ""]).rows(
            "SELECT count(*) FROM power WHERE ts_us < ?", before_ts * 1e6
        )
        return rows[0][0] if rows else 0

    def settled(self, sent: int, before_ts: float = _EVER_TS) -> int:
        """The count once it has reached `sent`, or has stopped rising."""
        count, rose_at = -1, time.monotonic()
        while count < sent and time.monotonic() - rose_at < _PATIENCE_SECONDS:
            time.sleep(0.5)
            if (latest := self.stored(before_ts)) > count:
                count, rose_at = latest, time.monotonic()
        return count


@contextmanager
def rig(
    folder: Path, store: str, document: dict[str, Any], tuned: bool = True, kind: str = "mosquitto"
) -> Iterator[Rig]:
    """The chosen store and broker. Mosquitto is `tuned` as in deploy/, or has its defaults."""
    with ExitStack() as running:
        broker = BROKERS[kind](folder / kind)
        if not tuned:
            broker.command[1:] = ["-p", str(broker.port)]
        running.enter_context(broker)
        influxdb, storage = None, document.get("storage", {})
        if store == "influxdb":
            influxdb = running.enter_context(InfluxDB(folder / "influxdb"))
            storage = storage | {"influx_url": influxdb.url}
        site = Site(folder / "site", broker.url, **document | {"storage": storage})
        yield Rig(running.enter_context(site), broker, influxdb)


def machines(count: int) -> list[dict[str, Any]]:
    """Every other one may be turned off."""
    rule = {"turn_off": {"kwh": 0.05, "minutes": 2}}
    return [{"id": f"m{n}", "idle_kw": 1} | (rule if n % 2 else {}) for n in range(count)]


def order(name: str, machine_count: int, steps: int, draw: random.Random) -> dict[str, Any]:
    """A job that visits `steps` machines."""
    modes = [
        {"machine": f"m{machine}", "minutes": draw.randint(5, 25), "kw": draw.randint(8, 30)}
        for machine in draw.sample(range(machine_count), steps)
    ]
    operations = [{"modes": [mode]} for mode in modes]
    return {"id": name, "product": f"p{draw.randrange(5)}", "operations": operations}


class Meters(threading.Thread):
    """Each meter sends one reading a second in a message of its own, spread over the second."""

    def __init__(self, line: Any, count: int) -> None:
        super().__init__(daemon=True)
        self._line, self._count, self._done = line, count, threading.Event()
        self.sent = 0

    def run(self) -> None:
        began_ts, draw = time.time(), random.Random(0)
        while not self._done.wait(0.02):
            while self.sent < (time.time() - began_ts) * self._count and not self._done.is_set():
                ts, kw = began_ts + self.sent / self._count, 1 + draw.gauss(0, 0.02)
                payload = b'{"ts":%.3f,"kw":%.3f}' % (ts, kw)
                self._line.send(f"machines/m{self.sent % self._count}/power", payload)
                self.sent += 1

    def finish(self) -> int:
        """Stop, and return how many readings the broker has confirmed."""
        self._done.set()
        self.join()
        if not self._line.flush(120):
            raise TimeoutError("the broker did not confirm every reading")
        return self.sent - int(self._line.dropped)


def resident_mb(pid: int) -> float:
    """A process's memory now."""
    return float(psutil.Process(pid).memory_info().rss / 1e6)


def peak_mb(pid: int) -> float:
    """The most memory that a process has held (Linux)."""
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    """The processor time that a process has used."""
    return float(sum(psutil.Process(pid).cpu_times()[:2]))
