"""Starts and stops the daemon's parts, in order."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from connectors.storage.state.folder import StateFolder
from optimisers import methods
from shopwatt.daemon.backend import DaemonBackend
from shopwatt.daemon.chores import memory
from shopwatt.daemon.chores.retention import Retention
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.parts import Parts, with_start
from shopwatt.daemon.trouble import Trouble
from shopwatt.settings import Configuration
from shopwatt.web.server import WebServer
from twin.errors import InputError

if TYPE_CHECKING:
    from connectors.mqtt.broker import EmbeddedBroker

POLL_SECONDS = 0.2
ORDERS_SECONDS = 1
START_UP_WAIT_SECONDS = 5
"""How long the first step waits for the spool to empty, and then for the first calibration."""
STALLED_SECONDS = 600
STOP_SECONDS = 3

log = logging.getLogger(__name__)


class Daemon(DaemonBackend):
    """One plant's daemon. It runs on threads of its own between `start` and `stop`."""

    broker_url: str
    """Where the broker is, without credentials. Set by `start`, as is `page_url`."""
    page_url: str

    def __init__(self, configuration: Configuration, clock: Clock | None = None) -> None:
        self._given, self._clock = configuration, clock or Clock()
        self._running = ExitStack()
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._started_planning = False
        self._attended_at = time.monotonic()

    def start(self) -> Self:
        """Serve the page and begin to connect. Services that are down are waited for."""
        with ExitStack() as running:
            try:
                self._start(running)
            except InputError as error:
                raise error.in_file(self._given.path) from None
            self._running = running.pop_all()
        return self

    def wait_ready(self, seconds: float) -> bool:
        """Wait until it is subscribed and has published a plan. Returns whether it has."""
        deadline = time.monotonic() + seconds
        while not (ready := self.health().ready) and time.monotonic() < deadline:
            time.sleep(0.05)
        return ready

    def stop(self) -> None:
        """Save, sign off and let go of everything. Harmless when it is not running."""
        self._running.close()

    def fault(self) -> str | None:
        """What has broken so that only a restart helps, if anything has."""
        parts = self._parts
        if ended := [thread.name for thread in self._threads if not thread.is_alive()]:
            return f"the {ended[0]} thread has ended"
        if time.monotonic() - self._attended_at > STALLED_SECONDS:
            return f"the controller has not answered for {STALLED_SECONDS} s"
        if parts.loop.solver.stuck:
            return "the optimiser hangs"
        faults = (part.fault() for part in (parts.pipeline, *parts.intakes))
        return next(filter(None, faults), None)

    def summary(self) -> str:
        """How it is doing, in a line."""
        return "; ".join(self.health().problems) or "Running"

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _start(self, running: ExitStack) -> None:
        configuration, name = self._given, self._given.scenario.name
        configuration.web.require_token_beyond_loopback()
        folder = StateFolder(configuration.storage.folder(name)).lock()
        running.callback(folder.close)
        configuration = with_start(configuration, folder, self._clock)
        if configuration.mqtt.url is None:
            broker = _embedded_broker(configuration)
            running.callback(broker.stop)
            configuration = replace(configuration, mqtt=configuration.mqtt.at(broker.url))
        parts = self._parts = Parts(configuration, folder, self._clock)
        page = WebServer(configuration.web, self)
        page.start()
        self.broker_url, self.page_url = configuration.mqtt.address, page.url
        verb = "Resuming" if parts.resumed else "Starting"
        log.info("%s %s. Page: %s. Broker: %s", verb, name, page.url, self.broker_url)
        log.info("State: %s. Telemetry: %s", folder.path, parts.pipeline.store.place)
        try:
            for part in (parts.notifier, parts.pipeline, parts.lease, *parts.intakes):
                part.start()
                running.callback(part.stop)
            self._schedule(parts)
            running.callback(self._stop_threads)
            self._threads = [
                _thread("control", self._control),
                _thread("calibration", self._calibrate),
                _thread("orders", self._follow_orders),
            ]
        finally:
            running.callback(page.stop)

    def _schedule(self, parts: Parts) -> None:
        control, timetable = parts.configuration.control, parts.timetable
        timetable.every(control.every_seconds, "Stepping", parts.loop.step_soon)
        timetable.every(control.calibrate_seconds, "Calibrating", parts.calibration.ask)
        timetable.every(1, "Watching", parts.watch.look, real=True)
        timetable.every(1, "Noting sent alerts", parts.publisher.confirm, real=True)
        timetable.every(memory.EVERY_SECONDS, "Giving memory back", memory.give_back)
        if keep_days := parts.configuration.storage.keep_days:
            retention = Retention(parts.pipeline.store, keep_days, self._clock, self._stopping)
            timetable.every(retention.every_seconds, "Deleting old telemetry", retention.apply)
        timetable.start()

    def _control(self) -> None:
        parts = self._parts
        self._recall()
        preparing = _thread("warm-up", self._warm_up)
        while not self._stopping.is_set():
            if parts.timetable.follow_clock():
                parts.loop.step_soon()
            if not parts.loop.stepping and not preparing.is_alive():
                parts.loop.stepping = True
                parts.loop.step_soon()
            parts.loop.attend()
            self._attended_at = time.monotonic()
            self._started_planning = parts.loop.counts["steps"] > 0
            parts.mailbox.news.wait(max(POLL_SECONDS / max(self._clock.speed, 1), 0.02))
        parts.loop.save()

    def _recall(self) -> None:
        parts = self._parts
        forwarder = parts.pipeline.forwarder
        forwarder.caught_up.wait(START_UP_WAIT_SECONDS)
        if not forwarder.trouble.cause:
            with Trouble("Recalling the recent load").survived():
                parts.loop.recall(parts.pipeline.store)

    def _warm_up(self) -> None:
        method = self._parts.configuration.control.method
        with Trouble("Preparing the optimiser").survived():
            if methods.needs_compiling(method):
                log.info("Compiling the optimiser, once. Telemetry is stored meanwhile")
            methods.warm_up(method)
        self._parts.calibration.tried.wait(START_UP_WAIT_SECONDS)

    def _calibrate(self) -> None:
        parts = self._parts
        parts.pipeline.forwarder.caught_up.wait(START_UP_WAIT_SECONDS)
        parts.calibration.run(parts.pipeline.store, parts, self._stopping)

    def _follow_orders(self) -> None:
        parts, trouble = self._parts, Trouble("Following the orders")
        while True:
            with trouble.survived():
                parts.orders.follow(parts.apply)
            parts.loop.want_alert("order_sheet", parts.orders.problem)
            if self._stopping.wait(ORDERS_SECONDS):
                return

    def _stop_threads(self) -> None:
        parts, deadline = self._parts, time.monotonic() + STOP_SECONDS
        self._stopping.set()
        parts.mailbox.news.set()
        parts.calibration.ask()
        for thread in self._threads:  # One that is compiling is left. The journal has its inputs.
            thread.join(max(0, deadline - time.monotonic()))
        parts.timetable.stop()
        parts.loop.solver.cancel(wait_seconds=1)
        parts.publisher.sign_off()
        with Trouble("Noting sent alerts").survived():
            parts.publisher.confirm(wait_seconds=1)


def _thread(name: str, work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, name=name, daemon=True)
    thread.start()
    return thread


def _embedded_broker(configuration: Configuration) -> EmbeddedBroker:
    from connectors.mqtt.broker import EmbeddedBroker  # Slow to import, and seldom needed.

    port = configuration.mqtt.embedded_port
    try:
        return EmbeddedBroker(port).start()
    except OSError:
        advice = "Set mqtt.url to use the broker that is there, or else mqtt.embedded_port"
        if "embedded_port" in configuration.mqtt.model_fields_set:
            raise InputError(f"port {port} is taken. {advice}", place="mqtt") from None
        broker = EmbeddedBroker(0).start()
        log.warning(
            "Port %d is taken, so the embedded broker is at %s. %s", port, broker.url, advice
        )
        return broker
