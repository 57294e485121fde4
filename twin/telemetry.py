"""What a plant tells us, and how its history is read. Every `ts` is UTC epoch seconds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, get_args

from twin.names import SITE as SITE

if TYPE_CHECKING:
    from twin.model.arrays import Floats
    from twin.model.scenario import Mode

FEEDER = "@feeder:"
"""With a feeder's id after it, the name of that feeder's meter."""
LOAD, BATTERY, CHARGE = LEVERS = "@load:", "@battery:", "@charge:"
"""With an id after them: a pausable load's power, a battery's power (positive when it
discharges), and a battery's charge, whose readings hold kWh in place of kW."""

EventType = Literal["started", "finished", "down", "up", "off", "on"]
EVENT_TYPES: tuple[EventType, ...] = get_args(EventType)


def feeder_meter(feeder_id: str) -> str:
    """The name under which a feeder's own meter reports."""
    return FEEDER + feeder_id


class Reading(NamedTuple):
    """A meter's power from `ts` until its next reading."""

    machine: str
    ts: float
    kw: float


class Event(NamedTuple):
    """Something that happened on a machine."""

    machine: str
    ts: float
    type: EventType
    job: str | None = None
    operation: int | None = None
    """Its number as booked, so 20 for "0020". A job's route says which position that is."""
    product: str | None = None
    operation_id: str | None = None
    """Its name as booked, where that is not a number."""
    quantity: float | None = None


class TrackedRun(NamedTuple):
    """A finished run as the controller followed it, from power, events and the plan together."""

    machine: str
    start_ts: float
    end_ts: float
    job: str
    operation: int
    """Its position in the route, from 1."""
    product: str | None
    quantity: float | None
    mode: Mode
    """As it was typed, for this machine and this order's size."""
    confirmed: bool
    """Whether an event named the job. Otherwise the job is presumed from the plan."""


class MeterStatus(NamedTuple):
    """A meter's word on its own health. While `online` and `on_change`, silence is no fault."""

    machine: str
    ts: float
    online: bool
    on_change: bool = False


class SyncPulse(NamedTuple):
    """The utility's meter has opened a metering interval."""

    ts: float


class Ack(NamedTuple):
    """A machine's answer to a command."""

    machine: str
    id: str
    accepted: bool


class PowerSeries(NamedTuple):
    """One meter's readings, sorted by time, no two at the same instant."""

    ts: Floats
    kw: Floats


class History(Protocol):
    """Stored telemetry of one plant. Ranges include `since_ts` and exclude `until_ts`."""

    def machines(self) -> list[str]:
        """The meters that have readings, SITE among them if there is a main meter."""

    def span(self) -> tuple[float, float] | None:
        """The first and last reading's time, or None when there is none."""

    def power(self, machine: str, since_ts: float, until_ts: float) -> PowerSeries:
        """The readings in the range, led by the last one before it if there is one."""

    def events(self, since_ts: float, until_ts: float) -> list[Event]:
        """Every machine's events in the range, in order of time."""
