"""What the page needs of the daemon."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

from pydantic import BaseModel

from connectors.storage.state.action_log import Deed

if TYPE_CHECKING:
    from shopwatt.settings import Configuration
    from shopwatt.views.models import PlantView
    from shopwatt.views.move_preview import MovePreview
    from shopwatt.views.orders import OrderView
    from twin.control.inputs import Pin
    from twin.control.messages import Alert, Revision
    from twin.control.situation import Situation
    from twin.learning import Learnt
    from twin.model.scenario import Job, Scenario
    from twin.tariff.savings import Statement
    from twin.telemetry import PowerSeries


class Health(BaseModel):
    """Whether the daemon is subscribed and has a plan, and what is wrong, in plain words."""

    ready: bool
    starting: bool = False
    """It has not yet looked at the plant and made its first plan."""
    problems: list[str] = []


class Action(BaseModel):
    """Something that an operator did, when, and from where."""

    ts: float
    actor: str
    notice: Deed


@dataclass(frozen=True)
class OpenWork:
    """The orders and the plan as they are now."""

    scenario: Scenario
    """With the routings in force, and the open orders as its jobs."""
    plan: Callable[[], Revision | None]
    """With the times that the page shows."""
    finished_ts: dict[str, float]
    """When each recently finished order ended."""

    @classmethod
    def of(cls, situation: Situation) -> OpenWork:
        from shopwatt.views.expected_plan import expected_plan  # Settings import this package.

        orders = [order for order in situation.state.orders.values() if not order.cancelled]
        jobs = [order.job for order in orders if order.is_open]
        ended = {order.job.id: order.end_ts or 0.0 for order in orders if not order.is_open}
        scenario = situation.routed.model_copy(update={"jobs": jobs})
        return cls(scenario, partial(expected_plan, situation), situation.finished_ts | ended)

    @cached_property
    def jobs(self) -> dict[str, Job]:
        return {job.id: job for job in self.scenario.jobs}


class RevisionSummary(BaseModel):
    """One line of the plan's history."""

    revision: int
    ts: float
    reason: str
    status: str
    moves: int


class Metric(NamedTuple):
    """One sample for Prometheus. Its name lacks the `shopwatt_` prefix and `_total` suffix."""

    name: str
    kind: Literal["counter", "gauge"]
    help: str
    value: float
    labels: Mapping[str, str] = {}


class Backend(Protocol):
    """Called from several of the server's threads at once."""

    announcement: str | None
    """What the page is to say above every view, such as the demo's result."""

    @property
    def configuration(self) -> Configuration:
        """As the daemon runs it, with `scenario.start` set. A what-if gets a pickled copy."""

    def health(self) -> Health:
        """Never waits for the controller."""

    def now(self) -> float:
        """The daemon's clock. Never waits for the controller."""

    def view(self) -> PlantView:
        """The plant now, on the daemon's clock."""

    def orders(self) -> list[OrderView]:
        """The open orders, the earliest promise first."""

    def open_work(self) -> OpenWork:
        """What a change of orders is checked against, and what is exported."""

    def preview(self, pin: Pin) -> MovePreview:
        """What a pin would do. Raises InputError."""

    def learnt(self) -> Learnt:
        """The latest calibration."""

    def act(self, notice: Deed, actor: str) -> None:
        """Apply, store and log an operator's action, or raise InputError and change nothing."""

    def actions(self, limit: int) -> list[Action]:
        """The latest actions, newest first."""

    def alerts(self, limit: int) -> list[Alert]:
        """The latest state of the latest alerts, newest first."""

    def revisions(self, limit: int) -> list[RevisionSummary]:
        """The latest revisions, newest first."""

    def revision(self, number: int) -> Revision | None:
        """A revision, if it is still kept."""

    def demand(self, since_ts: float, until_ts: float) -> PowerSeries:
        """The start and mean site load of each closed metering interval that has readings."""

    def ledger(self) -> list[Statement]:
        """Each billing period on record, the latest first."""

    def span(self) -> tuple[float, float] | None:
        """The first and last stored reading's time."""

    def metrics(self) -> Iterable[Metric]:
        """The daemon's own counters. What the view holds is exported already."""
