"""Everything that the controller remembers, and its stored form. Each part has one writer."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from twin.control.alerts.incidents import Incidents
from twin.control.estimate.facts import Fact
from twin.control.estimate.habits import Habits
from twin.control.estimate.metering import LoadLog
from twin.control.estimate.screening import ScreenRecord
from twin.control.estimate.sightings import MachineLog
from twin.control.levers.record import LeverRecord
from twin.control.messages import Revision
from twin.control.orders import OrderBook
from twin.control.plan.planner import Agenda
from twin.control.plan.timetable import TimetableRecord
from twin.control.supply import SupplyRecord
from twin.control.switching.turn_off import SwitchingRecord
from twin.control.upgrade import upgraded
from twin.errors import InputError
from twin.tariff.record import BillingRecord
from twin.tariff.savings import SavingsRecord

FORMAT = 3

ControlMode = Literal["advise", "command"]


@dataclass(eq=False)
class State:
    """A field added later needs a default, so that every earlier snapshot still opens."""

    ledger: LoadLog
    mode: ControlMode
    configured_mode: ControlMode
    """What the settings said. A change there overrides what an operator chose."""
    book: OrderBook = field(default_factory=OrderBook)
    facts: dict[str, Fact] = field(default_factory=dict)
    machines: dict[str, MachineLog] = field(default_factory=dict)
    screen: ScreenRecord = field(default_factory=ScreenRecord)
    habits: Habits = field(default_factory=Habits)
    supply: SupplyRecord = field(default_factory=SupplyRecord)
    timetable: TimetableRecord = field(default_factory=TimetableRecord)
    agenda: Agenda = field(default_factory=Agenda)
    revision: Revision | None = None
    switching: SwitchingRecord = field(default_factory=SwitchingRecord)
    alerts: Incidents = field(default_factory=Incidents)
    billing: BillingRecord = field(default_factory=BillingRecord)
    savings: SavingsRecord = field(default_factory=SavingsRecord)
    levers: LeverRecord = field(default_factory=LeverRecord)
    jumped_ts: float = 0.0
    """What the clock showed after its last jump."""


@cache
def _adapter() -> TypeAdapter[State]:
    return TypeAdapter(State)


def dump(state: State) -> dict[str, Any]:
    """`state` as plain JSON values."""
    return {"format": FORMAT, "state": _adapter().dump_python(state, mode="json")}


def load(snapshot: dict[str, Any]) -> State:
    """The state in a snapshot of this or an earlier release."""
    number, stored = snapshot.get("format"), snapshot.get("state")
    if number not in (1, 2, FORMAT):
        raise InputError(
            f"the controller's state has format {number!r}, and this release "
            f"reads up to {FORMAT}; upgrade shopwatt, or restore a backup"
        )
    try:
        return _adapter().validate_python(stored if number == FORMAT else upgraded(stored))
    except ValidationError as error:
        fault = error.errors()[0]
        cause, place = fault["msg"], ".".join(map(str, fault["loc"]))
    except (KeyError, TypeError, IndexError, AttributeError, ValueError) as error:
        cause, place = f"it lacks a part of format {number} ({error})", None
    raise InputError(f"the controller's state is damaged: {cause}", place=place)
