"""Says why a search has moved a start."""

from __future__ import annotations

from functools import cached_property

from twin.control.orders import Key
from twin.control.plan.request import Request
from twin.control.plan.timetable import Entry, Planned
from twin.control.predict.prediction import Prediction
from twin.control.words import kilowatts, limited
from twin.model.arrays import TOLERANCE_KW


class MoveReasons:
    """Finds the plainest true reason for each move."""

    def __init__(self, request: Request) -> None:
        self._request, self._state = request, request.state

    @cached_property
    def _unheld(self) -> Prediction:
        """What the earlier plan would have come to."""
        request = self._request
        return Prediction(self._state, request.entries, request.offs, holds=False, unplanned=False)

    def why(self, key: Key, entry: Entry, planned: Planned) -> str:
        state, slot = self._state, planned.slot
        modes = state.orders[key[0]].job.operations[key[1] - 1].modes
        machine = state.machines[modes[entry.published.mode].machine]
        if machine.outage and machine.outage.booked:
            return f"{machine.id} has been down since {state.clock(machine.outage.since_ts)}"
        if breach := self._breach(key):
            return breach
        if slot.ts <= entry.published.ts:
            return "there is room for it"
        if planned.only_waits:
            return "the work before it, in its order or on its machine, now ends then"
        return (
            "it has not started yet" if slot.ts <= state.now_ts else "it makes room for other work"
        )

    def _breach(self, key: Key) -> str | None:
        """The limit that the earlier plan broke while this operation ran, if any."""
        unheld = self._unheld
        if (run := unheld.of.get(key)) is None or run.start >= unheld.steps:
            return None
        for what, feeder, edges_ts, kw, limit_kw in (*unheld.tracks[1:], unheld.tracks[0]):
            first = max(0, int(edges_ts.searchsorted(unheld.grid.ts(run.start), "right")) - 1)
            excess_kw = (kw - limit_kw)[first : edges_ts.searchsorted(unheld.grid.ts(run.end))]
            if excess_kw.max(initial=0) > TOLERANCE_KW:
                worst = first + int(excess_kw.argmax())
                return (
                    f"at {self._state.clock(edges_ts[worst])} the {limited(what, feeder)} would "
                    f"have been {kilowatts(kw[worst])} against a limit of "
                    f"{kilowatts(limit_kw[worst])}"
                )
        return None
