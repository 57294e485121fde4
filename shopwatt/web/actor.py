"""Carries actions out in the name of whoever asked, and remembers how to take them back."""

import secrets
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from fastapi import Depends, Query, Request

from connectors.storage.state.action_log import Deed
from shopwatt.views.models import PlantView
from shopwatt.web.access import is_station
from shopwatt.web.backend import Action
from shopwatt.web.facts import StandingAction, standing_actions
from shopwatt.web.live import LiveView
from shopwatt.web.refusals import ImpliesMore
from twin.control.inputs import Pin, Undo
from twin.control.parameters import UNDO_SECONDS
from twin.errors import InputError

MOST_UNDOABLE = 200
UNDOING = ", undoing"
"""Ends the actor's name in the log, for what was done to take another action back."""


class Receipt(Action):
    """An action that is saved. `undo_id` is for `actions/undo`, where it can be taken back."""

    undo_id: str | None = None
    members: int = 1
    """For how many orders of a batch it was done. `notice` is that of the first."""


@dataclass(frozen=True)
class Reversal:
    """What takes an action back."""

    deeds: Sequence[Deed]
    subject: Callable[[], object] = lambda: None
    """Reads what the action changed. Once that has changed again, the deeds no longer fit."""
    implies: Sequence[str] = ()


class _Entry(NamedTuple):
    receipt: Receipt
    reversal: Reversal
    left_as: object


class UndoHistory:
    """The latest actions that can be taken back."""

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._lock = threading.RLock()

    def receipts(self) -> list[Receipt]:
        """Newest first."""
        return [entry.receipt for entry in reversed(self._entries.copy().values())]

    def add(self, receipt: Receipt, reversal: Reversal) -> Receipt:
        undo_id = secrets.token_hex(8)
        entry = _Entry(
            receipt.model_copy(update={"undo_id": undo_id}), reversal, reversal.subject()
        )
        with self._lock:
            self._entries[undo_id] = entry
            for old in list(self._entries)[:-MOST_UNDOABLE]:
                del self._entries[old]
        return entry.receipt

    def forget_before(self, ts: float) -> None:
        with self._lock:
            self._entries = {key: one for key, one in self._entries.items() if one.receipt.ts >= ts}

    def undo(self, undo_id: str, carry_out: Callable[[Reversal], Receipt]) -> Receipt:
        with self._lock:
            entry = self._entries.get(undo_id)
            if entry is None:
                raise InputError("this is undone already, too long ago, or under a later change")
            if entry.reversal.subject() != entry.left_as:
                raise InputError("this has been changed again since; undo the later change first")
            receipt = carry_out(entry.reversal)
            del self._entries[undo_id]
            return receipt


_ASK_FIRST = "Answer 409 with `implies`, and do nothing, if the action implies more than it says"


class Actor:
    """Whoever sent a request."""

    def __init__(
        self, request: Request, ask_first: Annotated[bool, Query(description=_ASK_FIRST)] = False
    ) -> None:
        address = request.client.host if request.client else "unknown"
        self.is_station = is_station(request)
        self._name = f"the station at {address}" if self.is_station else address
        self._ask_first = ask_first
        self._live: LiveView = request.app.state.live
        self._history: UndoHistory = request.app.state.undo_history
        self._batch_machines: set[str] = request.app.state.batch_machines

    def act(
        self, *deeds: Deed, implies: Sequence[str] = (), reversal: Reversal | None = None
    ) -> Receipt:
        """Returns once the deeds are saved. `implies` is what they do beyond what was asked."""
        receipt = self._carry_out(deeds, implies, self._name)
        return self._history.add(receipt, reversal) if reversal else receipt

    def state_facts(
        self, deeds: Sequence[Deed], implies: Sequence[str], holds: Callable[[PlantView], bool]
    ) -> Receipt:
        """Book, correct or pin. Unless all is taken and `holds` afterwards, nothing stays."""
        known = {fact.id for fact in self._live.get().facts}
        about = {getattr(deed, "job", None) or getattr(deed, "machine", None) for deed in deeds}

        def new_facts() -> list[str]:
            own = (fact for fact in self._live.get().facts if (fact.job or fact.machine) in about)
            return [fact.id for fact in own if fact.by_hand and fact.id not in known]

        try:
            receipt = self._carry_out(deeds, implies, self._name)
            if not holds(self._live.get()):
                raise InputError("this contradicts what has been booked, so it was not taken")
        except InputError:
            for fact_id in new_facts():
                self._live.act(Undo(id=fact_id), self._name + UNDOING)
            raise
        return receipt.model_copy(update={"undo_id": next(iter(new_facts()), None)})

    def undoable(self, machine: str | None) -> list[Receipt]:
        """Newest first. At one machine, also what other systems have booked there."""
        receipts = [
            Receipt(
                ts=fact.ts,
                actor="a person" if fact.by_hand else "the plant",
                notice=deed,
                undo_id=fact.id,
                members=len(undoing),
            )
            for fact, deed, undoing in self._standing()
            if (fact.machine == machine if machine else fact.by_hand)
        ]
        if not (self.is_station or machine):
            receipts += self._history.receipts()
        return sorted(receipts, key=lambda receipt: -receipt.ts)[:MOST_UNDOABLE]

    def undo(self, undo_id: str) -> Receipt:
        name = self._name + UNDOING
        for action in self._standing():
            if any(undo.id == undo_id for undo in action.undoing):
                return self._carry_out(action.undoing, (), name)
        if self.is_station:
            raise InputError("a station can take back only the latest bookings at the machines")
        return self._history.undo(
            undo_id, lambda back: self._carry_out(back.deeds, back.implies, name)
        )

    def _standing(self) -> list[StandingAction]:
        view = self._live.poll()
        self._history.forget_before(view.now_ts - UNDO_SECONDS)
        actions = standing_actions(view, self._batch_machines)
        return [each for each in actions if not (self.is_station and isinstance(each.deed, Pin))]

    def _carry_out(self, deeds: Sequence[Deed], implies: Sequence[str], name: str) -> Receipt:
        if implies and self._ask_first:
            raise ImpliesMore(implies)
        actions = [self._live.act(deed, name) for deed in deeds]
        return Receipt(**dict(actions[0]))


Asker = Annotated[Actor, Depends(Actor)]
