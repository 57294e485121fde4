"""An ingest-only worker: stores its share of the readings, and sends the daemon a digest."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial

from connectors.meters.settings import meter_names
from connectors.mqtt.link import Link
from connectors.mqtt.round_trip import lacks_shared_subscriptions
from connectors.mqtt.terms import SHARE
from connectors.mqtt.topics import Publication, Topics
from connectors.storage.state.folder import StateFolder
from connectors.storage.state.journal import Logged
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.ingest import digest
from shopwatt.daemon.ingest.intake import Intake
from shopwatt.daemon.ingest.pipeline import Pipeline
from shopwatt.daemon.ingest.sessions import client_id
from shopwatt.daemon.periodic import PeriodicTasks
from shopwatt.settings import Configuration
from twin.control.inputs import Input
from twin.errors import InputError
from twin.telemetry import Reading

SHARE_GROUP = "shopwatt"
NEEDS_PARTS = (
    "The broker has no shared subscriptions, so give each worker a part of the meters, such as "
    "--part 1/2 and --part 2/2."
)

log = logging.getLogger(__name__)


class Worker:
    """With `part` (k, n) it takes every n-th meter's topic; without, the broker deals them out."""

    def __init__(
        self, configuration: Configuration, name: str, part: tuple[int, int] | None = None
    ) -> None:
        if configuration.mqtt.url is None:
            raise InputError("a worker needs the broker's address", place="mqtt.url")
        if not configuration.storage.ingest_workers:
            raise InputError(
                "set it to true, so that the daemon leaves the power topics to workers",
                place="storage.ingest_workers",
            )
        self._configuration, self._name, self._part = configuration, name, part
        self._topic = Topics(configuration.scenario.name).of(digest.TOPIC)
        self._digester = digest.Digester(name)
        self._flags: dict[str, str | None] = {}
        self._running = ExitStack()
        self._gets_nothing: bool | None = False if part else None
        """Whether its shared subscription is in vain. None until the broker has been asked."""

    def start(self) -> None:
        """Return at once, and connect in the background."""
        configuration, clock = self._configuration, Clock()
        plant_folder = configuration.storage.folder(configuration.scenario.name)
        with ExitStack() as running:
            folder = StateFolder(plant_folder / "workers" / self._name).lock()
            running.callback(folder.close)
            self._pipeline = Pipeline(configuration, folder, self._digester.note_stored)
            self._intake = Intake(self._pipeline, clock, self._deliver, self._connect(folder))
            self._periodic = PeriodicTasks(clock)
            self._periodic.every(digest.EVERY_SECONDS, "Sending a digest", self._send_digest)
            self._periodic.every(1, "Trying the shared subscription", self._try_sharing)
            running.callback(self._say_goodbye)
            for part in (self._pipeline, self._intake):
                part.start()
                running.callback(part.stop)
            running.callback(self._send_digest, configuration.mqtt.session_seconds == 0)
            self._periodic.start()
            running.callback(self._periodic.stop)
            self._running = running.pop_all()
        log.info("Worker %s stores in %s", self._name, self._pipeline.store.place)

    def stop(self) -> None:
        """Acknowledge what is on disk, and leave."""
        self._running.close()

    def fault(self) -> str | None:
        """What has broken so that only a restart helps."""
        self._periodic.follow_clock()
        if self._gets_nothing:
            return NEEDS_PARTS
        return self._intake.fault() or self._pipeline.fault()

    def summary(self) -> str:
        """How it is doing, in a line."""
        return self._intake.link.problem or f"{self._pipeline.readings:,} readings"

    def _connect(self, folder: StateFolder) -> partial[Link]:
        mqtt, decoder = self._configuration.mqtt, self._pipeline.decoder
        meters = meter_names(self._configuration.scenario)
        heard = decoder.power_subscriptions(
            meters[self._part[0] - 1 :: self._part[1]] if self._part else None
        )
        filters = heard if self._part else [f"{SHARE}{SHARE_GROUP}/{topic}" for topic in heard]
        # The broker remembers a session's topics, so those of an earlier run must be given up.
        ever = sorted({*(folder.get("subscriptions") or ()), *filters})
        folder.put("subscriptions", ever)
        return partial(
            Link,
            mqtt,
            client_id(mqtt, folder.identity(), f"worker-{self._name}"),
            subscriptions=filters,
            unsubscribe=sorted({*ever} - {*filters}),
        )

    def _try_sharing(self) -> None:
        if self._gets_nothing is None and self._intake.link.ready:
            self._gets_nothing = lacks_shared_subscriptions(self._configuration.mqtt, self._topic)

    def _deliver(self, items: list[Input], _now_ts: float) -> Sequence[Logged]:
        self._digester.add(item for item in items if isinstance(item, Reading))
        return ()

    def _say_goodbye(self) -> None:
        log.info("Worker %s leaves after %d readings", self._name, self._pipeline.readings)

    def _send_digest(self, retired: bool = False) -> None:
        for flag in self._intake.poll():
            self._flags[f"{flag.kind} {flag.machine}"] = flag.message if flag.raised else None
        problems = [text for text in (self._pipeline.conditions() | self._flags).values() if text]
        if self._gets_nothing:
            problems.append(NEEDS_PARTS)
        elif problem := self._intake.link.problem if self._intake.link.ready else None:
            problems.append(problem)
        taken = self._digester.take(problems).model_copy(update={"retired": retired})
        self._intake.link.publish(Publication(self._topic, taken.model_dump_json().encode()))
