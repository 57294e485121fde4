"""The way from a payload to the store, which the daemon and an ingest worker have in common."""

from __future__ import annotations

import shutil
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from connectors.meters.decoder import Decoder
from connectors.storage import Batch, StoreError, open_store
from connectors.storage.state.folder import StateFolder
from connectors.storage.state.journal import Logged
from connectors.storage.state.spool import Spool
from shopwatt.daemon.failures import FailureLog
from shopwatt.daemon.ingest.forwarder import Forwarder
from shopwatt.settings import Configuration
from shopwatt.web import Metric

GRACE_SECONDS = 30
"""A service may be away for this long, as for a restart, before there is an alert."""
SPOOL_ALERT_SHARE = 0.25
LOW_DISK_BYTES = 200_000_000
REJECTION_ALERT_SECONDS = 3600
STOP_SECONDS = 3
METERS_STATE, CONTROL_STATE = "decoder.meters", "decoder.control"


class Pipeline:
    """The decoder, the spool, the forwarder and the store."""

    def __init__(
        self,
        configuration: Configuration,
        folder: StateFolder,
        on_stored: Callable[[float, float], None] | None = None,
    ) -> None:
        scenario, storage = configuration.scenario, configuration.storage
        self._folder = folder
        # Each session's save is current only for the topics that it hears.
        state, of_control = folder.get(METERS_STATE), folder.get(CONTROL_STATE)
        if of_control:
            notices = {"notices": of_control.get("notices", [])}
            state = (state or {"version": of_control["version"]}) | notices
        self.decoder = Decoder(scenario, configuration.meters, state)
        self._decoder_state: dict[str, Any] | None = None
        self.decoder_lock = threading.Lock()
        self.store = open_store(storage, scenario.name)
        self.spool = Spool(folder, storage.spool_mb * 1e6)
        self.forwarder = Forwarder(self.spool, self.store, folder.path / "rejected.txt", on_stored)
        self.disk = FailureLog("Writing to the state folder")
        self.readings = 0

    def decoder_state(self) -> dict[str, Any]:
        """The same object until the state changes. Call under `decoder_lock`."""
        if self._decoder_state is None or self.decoder.changed:
            self._decoder_state = self.decoder.snapshot()
        return self._decoder_state

    def keep(self, batch: Batch, inputs: Sequence[Logged], documents: Mapping[str, Any]) -> bool:
        """Make all of it durable. Returns whether that worked, so that it may be acknowledged."""
        if batch.readings and self.spool.full:
            return False
        try:
            self.spool.append(batch, inputs, documents)
        except StoreError as error:
            self.disk.failed(error)
            # A store on another disk is as good as the spool, but not for the controller's log.
            if inputs or not self._stored_directly(batch):
                return False
        else:
            self.disk.worked()
        self.readings += len(batch.readings)
        return True

    def _stored_directly(self, batch: Batch) -> bool:
        with suppress(StoreError):
            self.forwarder.write(batch)
            return True
        return False

    def conditions(self) -> dict[str, str | None]:
        """Each kind of alert with its message, or None if all is well. Absent: not known yet."""
        forwarder, spool = self.forwarder, self.spool
        found: dict[str, str | None] = {}
        if forwarder.failures.seconds > GRACE_SECONDS:
            found["store_unavailable"] = f"Telemetry waits on disk: {forwarder.failures.cause}"
        elif forwarder.caught_up.is_set() and not forwarder.failures.cause:
            found["store_unavailable"] = None
        share, size = spool.size_bytes / spool.limit_bytes, f"{spool.limit_bytes / 1e6:g} MB"
        if share >= SPOOL_ALERT_SHARE:
            found["spool_filling"] = (
                f"The spool has passed {SPOOL_ALERT_SHARE:.0%} of its {size}. "
                "Once it is full, readings have to wait at the broker."
            )
        elif share < SPOOL_ALERT_SHARE / 2:
            found["spool_filling"] = None
        if spool.full:
            found["spool_full"] = f"The spool's {size} are full. Readings wait at the broker."
        elif share < 0.5:
            found["spool_full"] = None
        found["disk_full"] = self.disk.cause and f"Nothing can be saved: {self.disk.cause}"
        free_bytes = shutil.disk_usage(self._folder.path).free
        if free_bytes < LOW_DISK_BYTES:
            found["disk_low"] = (
                f"Under {LOW_DISK_BYTES / 1e6:g} MB are free in {self._folder.path}."
            )
        elif free_bytes > 2 * LOW_DISK_BYTES:
            found["disk_low"] = None
        rejected_at = forwarder.rejected_at
        found["store_rejects"] = (
            f"The store rejected telemetry, which was set aside in {forwarder.rejected_file}."
            if rejected_at and time.monotonic() - rejected_at < REJECTION_ALERT_SECONDS
            else None
        )
        return found

    def metrics(self) -> Iterator[Metric]:
        """Counts since the process started."""
        forwarder, spool = self.forwarder, self.spool
        yield Metric("readings", "counter", "Readings made durable", self.readings)
        yield Metric("stored", "counter", "Items that the store took", forwarder.stored)
        yield Metric("store_rejected", "counter", "Items that it never will", forwarder.rejected)
        yield Metric(
            "store_up", "gauge", "1 if the last write worked", not forwarder.failures.cause
        )
        yield Metric("spool_bytes", "gauge", "What waits for the store", spool.size_bytes)
        yield Metric("spool_limit_bytes", "gauge", "The spool's bound", spool.limit_bytes)
        with self.decoder_lock:
            counts = dict(self.decoder.rejections.counts)
        for reason, count in counts.items():
            yield Metric("rejected", "counter", "Inputs dropped", count, {"reason": reason})

    def fault(self) -> str | None:
        """What has broken so that only a restart helps."""
        return None if self.forwarder.thread.is_alive() else "the forwarder's thread has ended"

    def start(self) -> None:
        """Begin with what the last run left in the spool."""
        self.forwarder.thread.start()

    def stop(self) -> None:
        """Empty the spool if the store takes it quickly."""
        self.forwarder.stop(STOP_SECONDS)
        self.store.close()
