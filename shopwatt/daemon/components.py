"""Builds the daemon's components from its settings and saved state, and joins them."""

from __future__ import annotations

import logging
from dataclasses import replace

from connectors.mqtt.topics import Topics
from connectors.notify import Notifier
from connectors.storage import Batch
from connectors.storage.state import journal, unlearnt
from connectors.storage.state.folder import StateFolder
from connectors.storage.state.records import Records
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.control import actions
from shopwatt.daemon.control.choices import Choices
from shopwatt.daemon.control.lease import Lease
from shopwatt.daemon.control.loop import ControlLoop
from shopwatt.daemon.control.mailbox import Mailbox
from shopwatt.daemon.control.publisher import Publisher
from shopwatt.daemon.ingest.digest import WorkerDigest
from shopwatt.daemon.ingest.pipeline import Pipeline
from shopwatt.daemon.ingest.sessions import open_sessions
from shopwatt.daemon.periodic import PeriodicTasks
from shopwatt.daemon.scheduled_tasks.backlog import Backlog
from shopwatt.daemon.scheduled_tasks.calibration import Calibrator
from shopwatt.daemon.scheduled_tasks.monitor import ServiceMonitor
from shopwatt.daemon.scheduled_tasks.orders import Orders
from shopwatt.daemon.scheduled_tasks.savings import Savings
from shopwatt.daemon.scheduled_tasks.supply_tables import SupplyTables
from shopwatt.settings import Configuration
from twin.control.controller import Controller
from twin.control.inputs import Input, Notice, Noticed
from twin.control.lockstep import starting_at
from twin.errors import InputError
from twin.learning import Learnt
from twin.model.series import Steps
from twin.telemetry import History, Reading, TrackedRun

SESSIONS = "sessions"

log = logging.getLogger(__name__)


def with_start(configuration: Configuration, folder: StateFolder, clock: Clock) -> Configuration:
    """A scenario without `start` begins when the daemon first ran, on a whole minute or step."""
    scenario = configuration.scenario
    if scenario.start is not None:
        return configuration
    if (start_ts := folder.get("first_run")) is None:
        start_ts = starting_at(scenario, clock.now()).timebase.ts(0.0)
        folder.put("first_run", start_ts)
    return replace(configuration, scenario=starting_at(scenario, start_ts))


class Components:
    """Nothing runs until the daemon starts it."""

    def __init__(
        self, configuration: Configuration, folder: StateFolder, clock: Clock, embedded_broker: bool
    ) -> None:
        self.configuration, self.folder, self.clock = configuration, folder, clock
        scenario, installation = configuration.scenario, folder.identity()
        self.records = Records(folder)
        self.periodic = PeriodicTasks(clock)
        self.notifier = Notifier(configuration.alerts, scenario.name, scenario.zone, folder)
        self.calibration = Calibrator(scenario, folder, clock)
        self.orders = Orders(configuration, folder)
        self.backlog = Backlog(clock)
        self.supply_tables = SupplyTables(configuration, folder)
        self.pipeline = Pipeline(configuration, folder, self._note_stored)

        snapshot, applied, unapplied = journal.recover(folder)
        self.resumed = snapshot is not None
        self.controller = Controller(
            scenario, configuration.control, clock.now(), self.calibration.learnt, snapshot
        )
        last_number = unapplied[-1].number if unapplied else applied
        self.mailbox = Mailbox(last_number, self.controller.product_of)
        choices = Choices(folder.get(actions.SAVED_AS), clock.now)
        self.lease = Lease(configuration.mqtt, scenario.name, installation, choices, self._announce)
        self.intakes = open_sessions(
            configuration,
            self.pipeline,
            installation,
            clock,
            self.mailbox.post,
            self._hear_digest,
            self._announce,
            self.backlog.note_connected,
        )
        self.links = [intake.link for intake in self.intakes]
        known_sessions = folder.get(SESSIONS) or []
        self._sessions_noted = embedded_broker  # That one ends with the daemon, as does its queue.
        for link in self.links:
            link.had_session = link.client_id in known_sessions and not embedded_broker
        self.publisher = Publisher(
            self.links,
            Topics(scenario.name),
            self.lease,
            self.pipeline,
            self.records,
            self.notifier,
        )
        self.loop = ControlLoop(
            self.controller,
            configuration.control,
            clock,
            folder,
            self.mailbox,
            self.publisher,
            self._refused,
            applied,
        )
        self.loop.observe(unapplied)
        self.actions = actions.Actions(
            self.loop, self.lease, self.pipeline, folder, clock, configuration.control.mode
        )
        self.savings = Savings(configuration, self.loop, self.notifier, clock)
        self.monitor = ServiceMonitor(self.pipeline, self.lease, *self.intakes, self.loop)

    def apply(self, notice: Notice) -> None:
        """Take a notice from the order sheet, or raise InputError."""
        self.loop.act(notice)
        self.pipeline.keep(Batch(notices=[Noticed(self.clock.now(), notice)]), (), {})

    def note_sessions(self) -> None:
        """Remember that the broker has our sessions, so that the next run can tell their loss."""
        if not self._sessions_noted and all(link.had_session for link in self.links):
            self.folder.put(SESSIONS, [link.client_id for link in self.links])
            self._sessions_noted = True

    def learn(self, learnt: Learnt) -> None:
        """Plan with new learnt values from now on."""
        with self.loop.locked() as controller:
            controller.learn(learnt)

    def finished_runs(self) -> list[TrackedRun]:
        """The runs that the controller has followed to their end since the last call."""
        with self.loop.locked() as controller:
            return controller.take_finished_runs()

    def screened(self, history: History) -> History:
        with self.loop.locked() as controller:
            return controller.screened(history)

    def follow_series(self, key: str, series: Steps) -> None:
        """Plan with the new values of a table of prices or generation."""
        with self.loop.locked() as controller:
            controller.follow_series(key, series, self.clock.now())
        self.mailbox.news.set()

    def keep_ledger(self) -> None:
        """Only the daemon that holds the plant reports a month, and only once it has all of it."""
        self.savings.attend(may_report=self.calibration.has_recalled and not self.lease.rival)

    def recall_demand(self, intervals: list[tuple[float, float]]) -> None:
        """Count stored metering intervals towards the month's peak."""
        with self.loop.locked() as controller:
            controller.recall_demand(intervals, self.clock.now())

    def _note_stored(self, since_ts: float, until_ts: float) -> None:
        self.calibration.note_stored(since_ts, until_ts)
        self.backlog.note_stored(since_ts, until_ts)

    def _announce(self) -> None:
        self.publisher.doubt()
        self.mailbox.news.set()

    def _refused(self, item: Input, error: Exception) -> None:
        if not isinstance(error, InputError):
            log.debug("The controller failed on %.300r", item, exc_info=error)
        with self.pipeline.decoder_lock:
            self.pipeline.decoder.rejections.add(
                "refused", type(item).__name__, str(error), self.clock.now()
            )

    def _hear_digest(self, digest: WorkerDigest, now_ts: float) -> None:
        self.mailbox.post([Reading(*reading) for reading in digest.readings], now_ts)
        self.monitor.workers.hear(digest)
        if digest.stored:
            self._note_stored(*digest.stored)
            with self.pipeline.disk.survived(), self.folder.database.transaction() as database:
                unlearnt.widen(database, *digest.stored)
