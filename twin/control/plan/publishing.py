"""Decides when the line gets a revision, and what it says."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from twin.control.messages import Message
from twin.control.plan import revisions
from twin.control.plan.planner import Adopted
from twin.control.plan.residual import Terms, assess
from twin.control.plan.timetable import OffSpan, Timetable
from twin.control.predict.prediction import Prediction
from twin.control.state import State


class Publishing:
    """A hold changes a start or two, so the figures are worked out only for larger changes."""

    def __init__(self, stored: State, timetable: Timetable) -> None:
        self._stored, self._timetable, revision = stored, timetable, stored.revision
        self._rows = revisions.Rows()
        self._listed = (
            {(row.job, row.operation) for row in revision.operations} if revision else set()
        )

    def publish(
        self,
        prediction: Prediction,
        adopted: Adopted | None,
        said: Sequence[str],
        terms: Callable[[], Terms],
    ) -> list[Message]:
        """`said` is what the guard has changed, in words."""
        agenda = self._stored.agenda
        timetable = self._timetable
        before = self._stored.revision
        state = prediction.state
        planned = [key for key in prediction.of if key in prediction.entries]
        if (
            before is None
            and not adopted
            and any(
                k not in prediction.entries and not run.running for k, run in prediction.of.items()
            )
        ):
            return []  # The first plan is on its way.
        moves = revisions.moves_of(prediction, timetable.changes)
        unlisted = not self._listed.issuperset(planned)
        if before and not (timetable.changes or agenda.edits or unlisted or adopted):
            return []
        timetable.changes = {}
        under_way = [
            OffSpan(name, machine.off_ts, machine.warm_ts)
            for name, machine in state.machines.items()
            if machine.off_ts is not None and machine.warm_ts < float("inf")
        ]
        offs = revisions.turn_off_rows(
            state, [*under_way, *prediction.fitted(timetable.record.offs)]
        )
        if before is None or agenda.edits or adopted:
            figures, found = assess(prediction, terms())
            # Holds are predicted only so far. Further on, the search has the last word.
            far = (prediction.grid.ts(prediction.steps) - state.model.timebase.ts(0.0)) / 60
            unheld = [
                v for v in found if v.kind == "resource" or (v.unit == "kW" and v.to_minute > far)
            ]
            checked = figures, [v for v in found if not (agenda.feasible and v in unheld)]
        else:
            now_minute = (state.now_ts - before.origin_ts) / 60
            checked = (
                before.figures,
                [each for each in before.violations if each.to_minute > now_minute],
            )
        causes = [*agenda.edits[-3:], *([adopted.reason] if adopted else []), *said]
        own = (
            "Starts that had come near were brought up to date"
            if before
            else "The plant's own schedule"
        )
        reason, agenda.edits = ". ".join(causes or [own]) + ".", []
        if adopted:
            reason += " " + revisions.outcome(prediction, len(moves), len(offs), checked[1])
        rows, notes = self._rows.of(prediction), list(adopted.notes if adopted else ())
        self._listed = {(row.job, row.operation) for row in rows}
        self._stored.revision = revisions.revision_of(
            prediction,
            before,
            reason,
            checked,
            operations=rows,
            turn_offs=offs,
            changeovers=revisions.changeover_rows(prediction),
            away=revisions.away_rows(prediction),
            moves=moves,
            notes=notes,
        )
        return revisions.plan_messages(self._stored.revision, state.machines)
