"""The outlook in a word and a sentence or two. It is read off the risks, as the alerts are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shopwatt.views.models import IntervalView, Outlook
from twin.control.alerts.supply import RISK_KINDS
from twin.control.situation import Situation
from twin.control.supply import feeder_key
from twin.control.words import kilowatts, limited
from twin.model.arrays import Floats


class Verdict(NamedTuple):
    """The outlook as a word for programs, as a title, and in a sentence or two."""

    outlook: Outlook
    title: str
    headline: str


def chance_by_interval(situation: Situation) -> Floats:
    """Each metering interval's chance of a breach of the site's limits that no hold removes."""
    edges_ts, admission = situation.prediction.tracks[0].edges_ts, situation.admission
    chance = np.zeros(len(edges_ts) - 1)
    for risk in situation.risks:
        inside = (edges_ts[1:] > risk.from_ts) & (edges_ts[:-1] < risk.to_ts) & (not risk.feeder)
        chance[inside] = np.maximum(chance[inside], risk.chance)
    for ceiling, _, _, own in admission.pressures if admission else ():
        if admission and ceiling.what in ("demand", "load"):
            middles_ts = admission.problem.ts + (ceiling.edges[:-1] + ceiling.edges[1:]) * 30
            places = edges_ts.searchsorted(middles_ts) - 1
            inside = (places >= 0) & (places < len(chance))
            np.maximum.at(chance, places[inside], own[inside])
    return chance.round(3)


def verdict(situation: Situation, interval: IntervalView) -> Verdict:
    state = situation.state
    raised = [alert for alert in situation.alerts if alert.state == "raised"]
    alert = next((alert for alert in raised if alert.kind in RISK_KINDS), None)
    action = f" {alert.action}" if alert and alert.action else ""
    if over := _over(situation, interval):
        return Verdict("over", "Over the limit", over + action)
    if situation.risks:
        return Verdict("at_risk", "Limit at risk", f"{situation.risks[0].words(state)}.{action}")
    if new_peak := next((alert for alert in raised if alert.kind == "new_peak"), None):
        return Verdict("at_risk", "New peak ahead", new_peak.message)
    if state.load_kw is None:
        words = "No meter is reporting, so the forecast rests on the plan alone."
        return Verdict("unknown", "Not known", words)
    if situation.overtaken or situation.admission is None:
        words = "The load or the limits have just changed, and are being assessed."
        return Verdict("unknown", "Not known", words)
    if alert:
        words = "The risk has eased, and the alert will clear if it stays away."
        return Verdict("at_risk", "Limit at risk", words + action)
    if kept := _next_curtailment(situation) or _closest(situation):
        return Verdict("safe", "Staying under the limit", kept)
    charges = [each for each in situation.bill.charges if each.in_force] if situation.bill else []
    words = "No limit is in force."
    if charges:
        words += f" The demand charge rises above {kilowatts(min(c.level_kw for c in charges))}."
    return Verdict("safe", "No limit in force", words)


def _over(situation: Situation, interval: IntervalView) -> str | None:
    state = situation.state
    for feeder, kw in ((None, state.load_kw or 0.0), *state.feeder_kw.items()):
        key = feeder_key("limit_kw", feeder) if feeder else "limit_kw"
        if kw > (limit_kw := state.supply.now(key, state.now_ts)):
            against = f"{kilowatts(kw)} against a limit of {kilowatts(limit_kw)}"
            return f"The {limited('load', feeder)} is {against}."
    so_far_kw = interval.drawn_kwh * 3600 / (interval.end_ts - interval.start_ts)
    if interval.limit_kw is not None and so_far_kw > interval.limit_kw:
        return f"This interval is already over its {kilowatts(interval.limit_kw)}."
    return None


def _next_curtailment(situation: Situation) -> str | None:
    state, prediction = situation.state, situation.prediction
    for each in state.supply.record.ahead(state.now_ts)[:1]:
        kw = min(kw for kw in (each.limit_kw, each.demand_limit_kw) if kw is not None)
        where = f" on feeder {each.feeder}" if each.feeder else ""
        since, until = state.clock(each.from_ts), state.model.clock(each.to_ts, each.from_ts)
        if each.to_ts <= prediction.grid.ts(prediction.steps):
            return f"The plan keeps to {kilowatts(kw)}{where} from {since} to {until}."
        assessed = state.clock(prediction.grid.ts(prediction.steps))
        return (
            f"The limits hold until {assessed}. The curtailment to {kilowatts(kw)}{where} from "
            f"{since} to {until} is in the plan, and is assessed as it comes nearer."
        )
    return None


def _closest(situation: Situation) -> str | None:
    """Where the expected load comes nearest to a limit."""
    found = []
    for what, feeder, edges_ts, kw, limit_kw in situation.prediction.tracks:
        at = int(np.argmin(limit_kw - kw))
        if np.isfinite(limit_kw[at]):
            words = (
                f"The {limited(what, feeder)} comes closest with {kilowatts(kw[at])} of "
                f"{kilowatts(limit_kw[at])}, at {situation.state.clock(edges_ts[at])}."
            )
            found.append((limit_kw[at] - kw[at], words))
    return min(found)[1] if found else None
