"""One persistent session at the broker, whose messages are acknowledged once they are on disk."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from connectors.meters.decoder import Decoder
from connectors.mqtt.faults import Flag
from connectors.mqtt.link import Link
from connectors.storage import Batch
from connectors.storage.state.journal import Logged
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.ingest.pipeline import Pipeline
from twin.control.inputs import Input, Noticed
from twin.telemetry import Event, Reading

GATHER_SECONDS = 0.05
"""How long messages may wait, to share one write to disk."""
MEASURE_EVERY_SECONDS = 2
RETRY_SECONDS = 0.5
MOST_WAITING = 100_000
"""With this many inputs not yet on disk, no more are read from the broker."""

Deliver = Callable[[list[Input], float], Sequence[Logged]]
"""Hands on one message's inputs and the time. Returns those that are no readings, numbered."""


@dataclass
class _Waiting:
    readings: list[Reading] = field(default_factory=list)
    others: list[Logged] = field(default_factory=list)
    receipt: int = 0
    documents: dict[str, Any] = field(default_factory=dict)


class Intake:
    """The link's thread decodes and hands on; a thread of ours writes and acknowledges.

    A broker pauses once so many messages await our acknowledgement, and does not say how many:
    ejabberd 1, EMQX 32, Mosquitto as many as we ask for. So now and then we gather for the whole
    time and see how many come. Otherwise we write as soon as that many are waiting.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        clock: Clock,
        deliver: Deliver,
        connect: Callable[..., Link],
        *,
        saves: str | None = None,
        own_topics: Mapping[str, Callable[[bytes, float], None]] = {},
    ) -> None:
        """`connect` is `Link` with all but the arguments that concern receiving. `saves` names the
        document in which the decoder's state is saved along with each batch."""
        self._pipeline, self._now, self._deliver = pipeline, clock.now, deliver
        self._saves, self._own_topics = saves, own_topics
        self._saved: object = None
        self._lock = pipeline.decoder_lock
        self._waiting = _Waiting()
        self._unwritten: _Waiting | None = None
        self._writing = threading.Lock()
        self._window, self._measure_at = 1, 0.0
        self._some, self._enough, self._room = (threading.Event() for _ in range(3))
        self._stopping = threading.Event()
        self.link = connect(on_message=self._receive, persistent=True, manual_ack=True)
        self.thread = threading.Thread(target=self._run, name="intake", daemon=True)

    def start(self) -> None:
        """Connect, and keep trying for ever."""
        self.thread.start()
        self.link.start()

    def stop(self) -> None:
        """Write and acknowledge what has arrived. The broker keeps the rest for the next run."""
        self._stopping.set()
        for event in (self._some, self._enough, self._room):
            event.set()
        if self.thread.is_alive():
            self.thread.join(5)
        self.link.stop()

    def poll(self) -> list[Flag]:
        """Take in what has come due without a message. Returns the meters' changed flags."""
        now_ts = self._now()
        with self._lock:
            polled = self._pipeline.decoder.poll(now_ts)
            if polled.inputs or polled.flags:
                self._add(polled.inputs, now_ts)
                self._some.set()
        for publication in polled.publications:
            self.link.publish(publication)
        return polled.flags

    def offer(self, read: Callable[[Decoder, float], list[Input]]) -> None:
        """Take in what a polled device has given. Never waits for the disk.

        No broker keeps such readings, so while there is no room only the controller gets them.
        """
        now_ts = self._now()
        with self._lock:
            items = read(self._pipeline.decoder, now_ts)
            if self._crowded():
                self._waiting.others += self._deliver(items, now_ts)
            else:
                self._add(items, now_ts)
            if items:
                self._some.set()

    def fault(self) -> str | None:
        """What has broken so that only a restart helps."""
        return None if self.thread.is_alive() and self.link.alive else "an MQTT thread has ended"

    def _receive(self, topic: str, payload: bytes, retained: bool, receipt: int) -> None:
        while self._crowded() and not self._stopping.is_set():
            self._room.clear()
            self._enough.set()
            self._room.wait(RETRY_SECONDS)
        if self._stopping.is_set():
            return
        now_ts = self._now()
        if handle := self._own_topics.get(topic):
            handle(payload, now_ts)
        with self._lock:
            decode = self._pipeline.decoder.decode
            self._add([] if handle else decode(topic, payload, retained, now_ts), now_ts)
            self._waiting.receipt = receipt
        if self._is_alone() and self._written_here():
            return
        if not self._some.is_set():
            self._some.set()
        if self.link.unacknowledged >= self._window and not self._enough.is_set():
            self._enough.set()

    def _is_alone(self) -> bool:
        """Whether readings have come one message at a time, and this is such a message."""
        single = self._window == 1 and self.link.unacknowledged == 1
        return single and bool(self._waiting.readings) and time.monotonic() < self._measure_at

    def _written_here(self) -> bool:
        """Waking our thread, and then the link's again, would take as long as the write."""
        if not self._writing.acquire(blocking=False):
            return False
        try:
            return self._unwritten is None and self._write()
        finally:
            self._writing.release()

    def _add(self, items: list[Input], now_ts: float) -> None:
        waiting = self._waiting
        waiting.others += self._deliver(items, now_ts)
        waiting.readings += [item for item in items if type(item) is Reading]

    def _crowded(self) -> bool:
        waiting = self._waiting
        return len(waiting.readings) + len(waiting.others) >= MOST_WAITING

    def _run(self) -> None:
        while True:
            self._some.wait()
            self._gather()
            last_round = self._stopping.is_set()
            with self._writing:
                while not self._write():
                    if self._stopping.wait(RETRY_SECONDS):
                        return
            if last_round:
                return
            if self._stopping.is_set():
                self._some.set()

    def _write(self) -> bool:
        """Acknowledging a message acknowledges all before it, so a failure is never passed."""
        taken = self._unwritten = self._unwritten or self._take()
        batch = batch_of(taken.readings, taken.others)
        if not self._pipeline.keep(batch, taken.others, taken.documents):
            return False
        self._unwritten = None
        self.link.acknowledge(taken.receipt)
        return True

    def _gather(self) -> None:
        if time.monotonic() < self._measure_at:
            self._enough.wait(GATHER_SECONDS)
        else:
            self._stopping.wait(GATHER_SECONDS)
            self._window = max(1, self.link.unacknowledged)
            self._measure_at = time.monotonic() + MEASURE_EVERY_SECONDS

    def _take(self) -> _Waiting:
        with self._lock:
            waiting, self._waiting = self._waiting, _Waiting()
            self._some.clear()
            self._enough.clear()
            if self._saves and (state := self._pipeline.decoder_state()) is not self._saved:
                waiting.documents[self._saves] = self._saved = state
        self._room.set()
        return waiting


def batch_of(readings: Sequence[Reading], others: Sequence[Logged]) -> Batch:
    """The part of some inputs that is history."""
    return Batch(
        readings,
        [item for _, _, item in others if isinstance(item, Event)],
        [Noticed(ts, item) for _, ts, item in others if not isinstance(item, tuple)],
    )
