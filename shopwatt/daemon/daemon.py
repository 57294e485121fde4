"""Starts and stops the daemon's components, in order."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from connectors.storage.state.folder import StateFolder
from shopwatt.daemon.backend import DaemonBackend
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.components import Components, with_start
from shopwatt.daemon.failures import FailureLog
from shopwatt.daemon.field import field_service
from shopwatt.daemon.scheduled_tasks import memory, savings
from shopwatt.daemon.scheduled_tasks.retention import Retention
from shopwatt.settings import Configuration
from shopwatt.web import Health
from shopwatt.web.server import WebServer
from twin.errors import InputError

if TYPE_CHECKING:
    from connectors.mqtt.broker import EmbeddedBroker

POLL_SECONDS = 0.2
ORDERS_SECONDS = 1
START_UP_WAIT_SECONDS = 3
"""How long the first step waits for the spool to empty, and then for the first calibration."""
OVERDUE_SECONDS = 10
"""Control is overdue when it has missed a whole step, and this long after the next was due."""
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
        self._attended_at = self._stepped_at = time.monotonic()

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

    def health(self) -> Health:
        """Not ready, too, while the controller hangs or its steps fail. Never waits for it."""
        health, seconds = super().health(), time.monotonic() - self._stepped_at
        late_seconds = (seconds - OVERDUE_SECONDS) * self._clock.speed
        if self._started_planning and late_seconds > 2 * self.configuration.control.every_seconds:
            health.ready = False
            health.problems.insert(0, f"Control is overdue: its last step was {seconds:.0f} s ago")
        return health

    def fault(self) -> str | None:
        """What has broken so that only a restart helps, if anything has."""
        components = self._components
        if ended := [thread.name for thread in self._threads if not thread.is_alive()]:
            return f"the {ended[0]} thread has ended"
        if time.monotonic() - self._attended_at > STALLED_SECONDS:
            return f"the controller has not answered for {STALLED_SECONDS} s"
        if components.loop.solver.stuck:
            return "the optimiser hangs"
        faults = (part.fault() for part in (components.pipeline, *components.intakes, self._field))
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
        configuration.devices.validate()
        folder = StateFolder(configuration.storage.folder(name)).lock()
        running.callback(folder.close)
        is_new = folder.database.is_blank()
        folder.prepare()
        if embedded := configuration.mqtt.url is None:
            broker = _embedded_broker(configuration)
            running.callback(broker.stop)
            configuration = replace(configuration, mqtt=configuration.mqtt.at(broker.url))
        with nullcontext() if is_new else folder.database.restoring("the saved state"):
            configuration = with_start(configuration, folder, self._clock)
            components = Components(configuration, folder, self._clock, embedded)
            self._field = field_service(components)
        self._components, components.publisher.on_published = components, self._field.send
        page = WebServer(configuration.web, self)
        page.start()
        self.broker_url, self.page_url = configuration.mqtt.address, page.url
        verb = "Resuming" if components.resumed else "Starting"
        log.info("%s %s. Page: %s. Broker: %s", verb, name, page.url, self.broker_url)
        log.info("State: %s. Telemetry: %s", folder.path, components.pipeline.store.place)
        for note in configuration.control.notes:
            log.warning("%s", note)
        try:
            for part in (
                components.notifier,
                components.pipeline,
                components.lease,
                *components.intakes,
                self._field,
            ):
                part.start()
                running.callback(part.stop)
            self._schedule(components)
            running.callback(self._stop_threads)
            self._threads = [
                _thread("control", self._control),
                _thread("calibration", self._calibrate),
                _thread("orders", self._follow_orders),
            ]
        finally:
            running.callback(page.stop)

    def _schedule(self, components: Components) -> None:
        control, periodic = components.configuration.control, components.periodic
        periodic.every(control.every_seconds, "Stepping", components.loop.step_soon)
        periodic.every(control.calibrate_seconds, "Calibrating", components.calibration.ask)
        periodic.every(1, "Watching", components.monitor.look, real=True)
        periodic.every(1, "Noting sent alerts", components.publisher.confirm, real=True)
        periodic.every(1, "Noting the sessions", components.note_sessions, real=True)
        periodic.every(1, "Saving deliveries", components.notifier.save, real=True)
        periodic.every(savings.EVERY_SECONDS, "Keeping the ledger", components.keep_ledger)
        periodic.every(memory.EVERY_SECONDS, "Giving memory back", memory.give_back)
        if keep_days := components.configuration.storage.keep_days:
            retention = Retention(components.pipeline.store, keep_days, self._clock, self._stopping)
            periodic.every(retention.every_seconds, "Deleting old telemetry", retention.apply)
        periodic.start()

    def _control(self) -> None:
        components = self._components
        _thread("warm-up", self._warm_up)
        self._recall()
        components.calibration.tried.wait(START_UP_WAIT_SECONDS)
        components.loop.stepping, steps = True, 0
        components.loop.step_soon()
        while not self._stopping.is_set():
            if components.periodic.follow_clock():
                components.loop.step_soon()
            if components.backlog.take_due():
                self._recall()
                components.loop.step_soon()
            components.actions.attend()
            components.loop.attend()
            self._attended_at = time.monotonic()
            if steps != (steps := components.loop.counts["steps"]) or not self._clock.speed:
                self._stepped_at = self._attended_at
            self._started_planning = steps > 0
            components.mailbox.news.wait(max(POLL_SECONDS / max(self._clock.speed, 1), 0.02))
        components.loop.save()

    def _recall(self) -> None:
        components = self._components
        forwarder = components.pipeline.forwarder
        forwarder.caught_up.wait(START_UP_WAIT_SECONDS)
        if not forwarder.failures.cause:
            with FailureLog("Recalling the recent load").survived():
                components.loop.recall(components.pipeline.store)

    def _warm_up(self) -> None:
        with FailureLog("Preparing the optimiser").survived():
            self._components.loop.solver.warm_up()

    def _calibrate(self) -> None:
        components = self._components
        components.pipeline.forwarder.caught_up.wait(START_UP_WAIT_SECONDS)
        components.calibration.run(components.pipeline.store, components, self._stopping)

    def _follow_orders(self) -> None:
        components, failures = self._components, FailureLog("Following the orders")
        table_failures = FailureLog("Following the tables of prices and generation")
        while True:
            with failures.survived():
                components.orders.follow(components.apply)
            components.loop.want_alert("order_sheet", components.orders.problem)
            with table_failures.survived():
                components.supply_tables.follow(components.follow_series, self._clock.now())
            components.loop.want_alert("supply_table", components.supply_tables.problem)
            if self._stopping.wait(ORDERS_SECONDS):
                return

    def _stop_threads(self) -> None:
        components, deadline = self._components, time.monotonic() + STOP_SECONDS
        self._stopping.set()
        components.mailbox.news.set()
        components.calibration.ask()
        for thread in self._threads:  # One that is compiling is left. The journal has its inputs.
            thread.join(max(0, deadline - time.monotonic()))
        components.periodic.stop()
        components.savings.stop()
        components.loop.solver.cancel(wait_seconds=1)
        components.publisher.sign_off()
        with FailureLog("Noting sent alerts").survived():
            components.publisher.confirm(wait_seconds=1)
            components.note_sessions()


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
