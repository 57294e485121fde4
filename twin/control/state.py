"""Everything that the controller remembers, and its stored form."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from twin.control.alerts import AlertBook
from twin.control.floor.machines import MachineRecord
from twin.control.floor.metering import LoadLog
from twin.control.floor.orders import OrderBook
from twin.control.floor.punctuality import Punctuality
from twin.control.floor.supply import SupplyRecord
from twin.control.messages import Command, Revision
from twin.control.view import OffView, OperationView
from twin.errors import InputError
from twin.tariff.record import BillingRecord
from twin.tariff.savings import SavingsRecord

FORMAT = 2
RECENT_SECONDS = 12 * 3600
RECENT_KEPT = 2000

ControlMode = Literal["advise", "command"]


@dataclass(eq=False)
class State:
    """A field added later needs a default, so that every earlier snapshot still opens."""

    ledger: LoadLog
    mode: ControlMode
    configured_mode: ControlMode
    """What the settings said. A change there overrides what an operator chose."""
    book: OrderBook = field(default_factory=OrderBook)
    machines: dict[str, MachineRecord] = field(default_factory=dict)
    supply: SupplyRecord = field(default_factory=SupplyRecord)
    billing: BillingRecord = field(default_factory=BillingRecord)
    savings: SavingsRecord = field(default_factory=SavingsRecord)
    alerts: AlertBook = field(default_factory=AlertBook)
    revision: Revision | None = None
    planned_offs: list[OffView] = field(default_factory=list)
    news: list[str] = field(default_factory=list)
    """What has happened that calls for a new plan, in words."""
    edits: list[str] = field(default_factory=list)
    """Changes to the jobs that the plan must show, but that call for no search."""
    repriced: str = ""
    """Prices or generation have changed, in words, so a cheaper plan is to be looked for."""
    restoring: bool = False
    """A curtailment or a long repair is over early, so the next plan starts from before it."""
    commands_sent: int = 0
    recent_commands: list[Command] = field(default_factory=list)
    recent_operations: list[OperationView] = field(default_factory=list)
    recent_offs: list[OffView] = field(default_factory=list)
    followed: list[bool] = field(default_factory=list)
    """For the latest starts that we had moved, whether the line waited for our time."""
    punctuality: Punctuality = field(default_factory=Punctuality)

    @property
    def line_ignores_plans(self) -> bool:
        return self.followed.count(False) >= 2 and self.followed.count(False) >= sum(self.followed)

    def tell(self, news: str) -> None:
        """Note a reason to plan again."""
        self.news = [*self.news[-19:], news]

    def edit(self, change: str) -> None:
        """Note a change that the next revision must show."""
        self.edits = [*(each for each in self.edits[-9:] if each != change), change]

    def forget_old(self, now_ts: float) -> None:
        since_ts = now_ts - RECENT_SECONDS
        operations, offs = self.recent_operations[-RECENT_KEPT:], self.recent_offs[-RECENT_KEPT:]
        self.recent_operations = [each for each in operations if each.end_ts > since_ts]
        self.recent_offs = [off for off in offs if (off.ready_ts or now_ts) > since_ts]
        self.recent_commands = self.recent_commands[-50:]
        self.supply.forget_ended(now_ts)


@cache
def _adapter() -> TypeAdapter[State]:
    return TypeAdapter(State)


def dump(state: State) -> dict[str, Any]:
    """`state` as plain JSON values."""
    return {"format": FORMAT, "state": _adapter().dump_python(state, mode="json")}


def load(snapshot: dict[str, Any]) -> State:
    """The state in a snapshot of this or an earlier release."""
    if snapshot.get("format") not in (1, FORMAT):
        raise InputError(
            f"the controller's state has format {snapshot.get('format')!r}, and this release "
            f"reads up to {FORMAT}; upgrade shopwatt, or restore a backup"
        )
    try:
        state = _adapter().validate_python(snapshot.get("state"))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        raise InputError(
            f"the controller's state is damaged: {fault['msg']}", place=place
        ) from None
    if snapshot["format"] == 1:
        _upgrade_format_1(state, snapshot["state"])
    return state


def _upgrade_format_1(state: State, stored: dict[str, Any]) -> None:
    """It published every slot as it stood, and marked a start taken from power as `guessed`."""
    for name, order in state.book.orders.items():
        for task, old in zip(order.tasks, stored["book"]["orders"][name]["tasks"], strict=True):
            task.presumed = bool(old.get("guessed")) and task.state == "running"
            task.told = task.slot if state.revision and task.slot.ts is not None else None
            record = state.machines.get(task.machine or "")
            if task.presumed and record and record.run:
                record.run.booked = False
