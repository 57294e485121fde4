"""The one assessment of the supply, from which the alerts, the verdict and re-plans all follow."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from twin.control.admission.admit import Admission
from twin.control.alerts import meters as meter_alerts
from twin.control.alerts import supply, work
from twin.control.alerts.incidents import Condition, Incidents
from twin.control.estimate.meters import Meters
from twin.control.messages import Message, Revision
from twin.control.parameters import LIVE_SECONDS, STAYING_SHARE, SURPRISE_SHARE
from twin.control.predict.prediction import Prediction
from twin.control.predict.risks import Risk, risks_of
from twin.control.switching.switches import Switches
from twin.telemetry import SITE, Reading

_KINDS = (*supply.KINDS, *work.KINDS, *meter_alerts.KINDS, "optimiser_failed", "plan_violations")


class Watch:
    """The only one to raise and clear the controller's own kinds of alert."""

    def __init__(self, incidents: Incidents, meters: Meters, switches: Switches) -> None:
        self.incidents, self._meters, self._switches = incidents, meters, switches
        self.unanswered: set[str | None] = set()
        """The curtailments that no search has answered yet."""
        self.admission: Admission | None = None
        self._assessed_ts, self._surprise_kw = -math.inf, math.inf
        self._assessed_kw: dict[str, float] = {}

    def risks(self, prediction: Prediction) -> list[Risk]:
        """Those that are left with all holds."""
        if self.admission is None:
            return risks_of(prediction)
        level = prediction.state.model.settings.risk_level
        level *= STAYING_SHARE if self.incidents.of_kind(*supply.RISK_KINDS) else 1
        return risks_of(prediction, self.admission.pressures, self.admission.problem.ts, level)

    def assess(
        self,
        prediction: Prediction,
        risks: list[Risk],
        unheld: Callable[[], list[Risk]],
        revision: Revision | None,
        failure: str | None,
    ) -> list[Message]:
        """`unheld` gives the risks of the plan as it was, if no start were held."""
        state, incidents = prediction.state, self.incidents
        ahead = {each.id for each in state.supply.record.ahead(state.now_ts)}
        self.unanswered &= ahead
        new = (
            [r for r in unheld() if r.curtailment and r.curtailment.id in self.unanswered]
            if self.unanswered
            else []
        )
        self.unanswered = {risk.curtailment.id for risk in new if risk.curtailment}
        conditions = [
            *supply.at_risk(state, risks, new),
            *supply.broken_limits(state, self._meters.ledger),
            *meter_alerts.stale_meters(state, self._meters, incidents),
            *work.floor_conditions(prediction, self._switches.of, incidents.of_kind("work_waits")),
            *_of_the_plan(prediction, revision, failure),
        ]
        messages: list[Message] = []
        for kind in (*supply.RISK_KINDS, "cannot_shed"):  # A curtailment takes its alerts with it.
            for key in incidents.of_kind(kind).keys() - {each.key for each in conditions}:
                if key.rpartition("/")[0] not in ("", *ahead):
                    messages += incidents.clear(kind, key, state.now_ts)
        limit_kw, demand_kw = (
            state.supply.now(key, state.now_ts) for key in ("limit_kw", "demand_limit_kw")
        )
        room_kw = min(limit_kw - (state.load_kw or 0.0), SURPRISE_SHARE * demand_kw)
        self._assessed_ts, self._surprise_kw = state.now_ts, math.inf if risks else room_kw
        self._assessed_kw = {
            name: m.kw for name, m in self._meters.ledger.meters.items() if m.reading_ts
        }
        return messages + incidents.follow(_KINDS, conditions, state.now_ts)

    def is_surprised_by(self, reading: Reading, now_ts: float) -> bool:
        """Whether a reading has risen so far that the assessment should not wait for its turn."""
        if (assessed_kw := self._assessed_kw.get(reading.machine)) is None:
            is_live = reading.ts > now_ts - LIVE_SECONDS and now_ts > self._assessed_ts
            return reading.machine == SITE and is_live
        return (
            reading.kw - assessed_kw > self._surprise_kw
            and now_ts >= max(reading.ts - 1, self._assessed_ts + 1)
            and reading.ts > self._assessed_ts
        )


def _of_the_plan(
    prediction: Prediction, revision: Revision | None, failure: str | None
) -> Iterator[Condition]:
    """A limit that the load will break has an alert of its own."""
    state = prediction.state
    if failure:
        message = (
            f"The optimiser gave no plan ({failure[:300]}). The last plan stays in force, and "
            "starts are still held as needed. If this goes on, look at the log."
        )
        yield Condition("optimiser_failed", "", message)
    seen_until = (prediction.grid.ts(prediction.steps) - state.model.timebase.ts(0.0)) / 60
    broken = [
        each
        for each in (revision.violations if revision else ())
        if each.kind != "resource" and (each.unit != "kW" or each.from_minute >= seen_until)
        if (
            (order := state.orders.get(each.job or "")) is not None and order.end_ts is None
            if each.kind == "deadline"
            else state.model.timebase.ts(each.to_minute) > state.now_ts
        )
    ]
    if broken:
        more = f", and {len(broken) - 1} more" if len(broken) > 1 else ""
        message = (
            f"No plan keeps every limit and deadline. At best, {broken[0].message}{more}. "
            "Move or cancel work, or ease the rule."
        )
        yield Condition("plan_violations", "", message)
