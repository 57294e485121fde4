"""The plan as it is expected to go, which is what the page shows and exports."""

from __future__ import annotations

from typing import Any

from twin.control.messages import Revision, ScheduledOperation
from twin.control.plan.revisions import away_rows, changeover_rows, turn_off_rows
from twin.control.predict.dispatcher import Placement
from twin.control.situation import Situation
from twin.model.plan import Pause
from twin.model.timebase import local_iso


class ExpectedOperation(ScheduledOperation):
    """An operation whose `start` is the expected one."""

    earliest_start: str | None = None
    """From when it will be allowed to start."""


def expected_plan(situation: Situation) -> Revision | None:
    """The latest revision with expected times, where the published one has the earliest."""
    prediction, state, revision = situation.prediction, situation.state, situation.revision
    if revision is None:
        return None
    zone, ts, batches = state.model.timebase.zone, prediction.grid.ts, dict[Placement, int]()

    def span(since_ts: float, until_ts: float, *minute_keys: str) -> dict[str, Any]:
        minutes = (round((each - revision.origin_ts) / 60, 6) for each in (since_ts, until_ts))
        times = {"start": local_iso(since_ts, zone), "end": local_iso(until_ts, zone)}
        return dict(zip(minute_keys, minutes, strict=True)) | times

    rows = []
    for name, order in ((name, each) for name, each in state.orders.items() if each.is_open):
        for number, operation in enumerate(order.job.operations, 1):
            stage, run = order.stage(number), prediction.of.get((name, number))
            keys: dict[str, Any] = {"job": name, "operation": number, "operation_id": operation.id}
            if run:
                mode, machine = run.modes[run.keys.index((name, number))], run.machine
                times = stage.start_ts if stage else ts(run.start), ts(run.end)
                keys["pauses"] = [
                    Pause(**span(*gap, "from_minute", "to_minute"))
                    for gap in prediction.pauses(run)
                ]
                if len(run.keys) > 1:
                    keys["load"] = batches.setdefault(run, len(batches) + 1)
            elif stage and stage.presumed and stage.end_ts and not operation.is_away:
                mode, machine, times = stage.mode, stage.machine, (stage.start_ts, stage.end_ts)
            else:
                continue
            if stage:
                keys |= {"state": stage.state, "presumed": stage.presumed, "started": bool(run)}
            elif entry := prediction.entries.get((name, number)):
                keys["earliest_start"] = local_iso(entry.permitted_ts, zone)
            keys |= span(*times, "start_minute", "end_minute")
            rows.append(ExpectedOperation(mode=mode + 1, machine=machine, **keys))
    offs = turn_off_rows(state, prediction.fitted(situation.planned_offs))
    around = {"changeovers": changeover_rows(prediction), "away": away_rows(prediction)}
    return revision.model_copy(update={"operations": rows, "turn_offs": offs, **around})
