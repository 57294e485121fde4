"""The outlook in a word and a sentence or two. It is read off the risks, as the alerts are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shopwatt.views.models import IntervalView, Outlook
from twin.control.alerts.supply import RISK_KINDS
from twin.control.inputs import Curtailment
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
        risk = situation.risks[0]
        shed = f"Be ready to switch off {kilowatts(max(1, risk.kw - risk.limit_kw))} of other load."
        return Verdict("at_risk", "Limit at risk", f"{risk.words(state)}. {shed}{action}")
    if new_peak := next((alert for alert in raised if alert.kind == "new_peak"), None):
        return Verdict("at_risk", "New peak ahead", new_peak.message)
    if state.load_kw is None:
        words = "No meter is reporting, so the forecast rests on the plan alone. Check the meters."
        return Verdict("unknown", "Not known", words)
    if situation.overtaken or situation.admission is None:
        words = "The load or the limits have just changed, and are being assessed."
        return Verdict("unknown", "Not known", words)
    if alert:
        words = "The risk has eased, and the alert will clear if it stays away."
        return Verdict("at_risk", "Limit at risk", words + action)
    if unassessed := _unassessed(situation):
        return unassessed
    if kept := _next_curtailment(situation) or _closest(situation):
        return Verdict("safe", "Staying under the limit", kept)
    charges = [each for each in situation.bill.charges if each.in_force] if situation.bill else []
    words = "No limit is in force."
    if charges:
        words += f" The demand charge rises above {kilowatts(min(c.free_kw for c in charges))}."
    return Verdict("safe", "No limit in force", words)


def _over(situation: Situation, interval: IntervalView) -> str | None:
    state = situation.state
    for feeder, kw in ((None, state.load_kw or 0.0), *state.feeder_kw.items()):
        key = feeder_key("limit_kw", feeder) if feeder else "limit_kw"
        if kw > (limit_kw := state.supply.now(key, state.now_ts)):
            against = f"{kilowatts(kw)} against a limit of {kilowatts(limit_kw)}"
            shed = f"Switch off {kilowatts(kw - limit_kw)} now."
            return f"The {limited('load', feeder)} is {against}. {shed}"
    so_far_kw = interval.drawn_kwh * 3600 / (interval.end_ts - interval.start_ts)
    if interval.limit_kw is not None and so_far_kw > interval.limit_kw:
        over = f"This interval is already over its {kilowatts(interval.limit_kw)}."
        return f"{over} Start nothing, and switch off what can wait."
    return None


def _caps(situation: Situation, each: Curtailment) -> tuple[float, float]:
    """A curtailment's lowest limit, and the lowest that stands without it."""
    keys = [feeder_key("limit_kw", each.feeder)] if each.feeder else ["limit_kw", "demand_limit_kw"]
    span_ts = np.linspace(max(each.from_ts, situation.state.now_ts), each.to_ts - 1, 50)
    standing_kw = min(situation.state.supply.at(key, span_ts, False).max() for key in keys)
    return min(kw for kw in (each.limit_kw, each.demand_limit_kw) if kw is not None), standing_kw


def _in_words(situation: Situation, each: Curtailment) -> str:
    state, where = situation.state, f" on feeder {each.feeder}" if each.feeder else ""
    since, until = state.clock(each.from_ts), state.model.clock(each.to_ts, each.from_ts)
    return f"{kilowatts(_caps(situation, each)[0])}{where} from {since} to {until}"


def _unassessed(situation: Situation) -> Verdict | None:
    """A curtailment that reaches beyond the prediction is not known to be kept."""
    state, prediction = situation.state, situation.prediction
    until_ts = prediction.grid.ts(prediction.steps)
    for each in state.supply.record.ahead(state.now_ts):
        if each.to_ts > until_ts:
            words = (
                f"The curtailment to {_in_words(situation, each)} is assessed as it comes nearer."
            )
            resting_kw = prediction.resting_kw(each.feeder, until_ts)
            if (excess_kw := resting_kw - _caps(situation, each)[0]) > 0:
                words += (
                    f" It lies below the {kilowatts(resting_kw)} that are drawn with no work, so "
                    f"find {kilowatts(excess_kw)} of other load to switch off."
                )
            title = f"Not assessed after {state.clock(until_ts)}"
            return Verdict("unknown", title, f"The limits hold until then. {words}")
    return None


def _next_curtailment(situation: Situation) -> str | None:
    for each in situation.state.supply.record.ahead(situation.state.now_ts)[:1]:
        (kw, standing_kw), words = _caps(situation, each), _in_words(situation, each)
        if kw < standing_kw:
            return f"The plan keeps to {words}."
        above = f"The curtailment to {words} is no lower than the usual {kilowatts(standing_kw)}."
        return f"{_closest(situation)} {above}"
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
