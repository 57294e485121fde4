"""The outlook in a word and a sentence or two. It is read off the watch, as the alerts are."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from twin.control.floor.feeders import feeder_kw
from twin.control.floor.floor import Floor
from twin.control.floor.sensing import load_kw
from twin.control.floor.supply import feeder_key
from twin.control.planning.residual import Residual
from twin.control.planning.risk import kilowatts
from twin.control.view import IntervalView, Outlook
from twin.control.watch import Watch, forecast_minutes
from twin.forecast import Forecast
from twin.model.arrays import Floats
from twin.telemetry import Reading


class Judgement(NamedTuple):
    """The outlook as a word for programs, as a title, and in a sentence or two."""

    outlook: Outlook
    title: str
    headline: str


def chance_by_interval(watch: Watch, edges_ts: Floats) -> Floats:
    """Each metering interval's chance of a breach of the site's limits, as the watch has it."""
    chance, admission = np.zeros(len(edges_ts) - 1), watch.admission
    parts = [
        (admission.pressures_ts + each.ceiling.edges * 60, each.chance)
        for each in admission.pressures
        if each.ceiling.what in ("demand", "load")
    ]
    if watch.plan.edges_ts is not None and watch.plan.chance is not None:
        parts.append((watch.plan.edges_ts, watch.plan.chance))
    for own_edges_ts, own_chance in parts:
        places = edges_ts.searchsorted((own_edges_ts[:-1] + own_edges_ts[1:]) / 2) - 1
        inside = (places >= 0) & (places < len(chance))
        np.maximum.at(chance, places[inside], own_chance[inside])
    return chance.round(3)


def verdict(
    watch: Watch, base: Residual, outlook: Forecast, interval: IntervalView, now_ts: float
) -> Judgement:
    word, headline = _outlook(watch, base, outlook, interval, now_ts)
    only_a_peak = not watch.risks and watch.floor.state.alerts.get("new_peak")
    titles = {
        "safe": "Staying under the limit" if base.has_limit else "No limit in force",
        "at_risk": "New peak ahead" if only_a_peak else "Limit at risk",
        "over": "Over the limit",
        "unknown": "Not known",
    }
    return Judgement(word, titles[word], headline)


def _outlook(
    watch: Watch, base: Residual, outlook: Forecast, interval: IntervalView, now_ts: float
) -> tuple[Outlook, str]:
    floor, alerts = watch.floor, watch.floor.state.alerts
    names = [
        ("supply_at_risk", ""),
        *(("feeder_at_risk", key) for key in alerts.keys("feeder_at_risk")),
    ]
    alert = next(filter(None, (alerts.get(*name) for name in names)), None)
    action = f" {alert.action}" if alert and alert.action else ""
    present_kw, limit_kw = load_kw(floor, now_ts), floor.supply.now("limit_kw", now_ts)
    so_far_kw = interval.drawn_kwh * 3600 / (interval.end_ts - interval.start_ts)
    if present_kw is not None and present_kw > limit_kw:
        over = f"The load is {kilowatts(present_kw)} against a limit of {kilowatts(limit_kw)}."
        return "over", over + action
    for feeder in floor.scenario.feeders:
        kw = feeder_kw(floor, feeder, now_ts)
        if kw > (cap_kw := floor.supply.now(feeder_key("limit_kw", feeder.id), now_ts)):
            against = f"{kilowatts(kw)} against a limit of {kilowatts(cap_kw)}"
            return "over", f"The load on feeder {feeder.id} is {against}.{action}"
    if interval.limit_kw is not None and so_far_kw > interval.limit_kw:
        return "over", f"This interval is already over its {kilowatts(interval.limit_kw)}.{action}"
    if risk := watch.risks.get(None) or next(iter(watch.risks.values()), None):
        return "at_risk", f"{risk.words(floor, now_ts)}.{action}"
    if new_peak := alerts.get("new_peak"):
        return "at_risk", new_peak.message
    if alert:
        return "at_risk", "The risk has eased, and the alert will clear if it stays away."
    if present_kw is None:
        return "unknown", "No meter is reporting, so the forecast rests on the plan alone."
    closest, room_kw = _closest(floor, base, outlook, interval, now_ts)
    if _is_overtaken(watch, now_ts) or room_kw < -0.01 * present_kw - 0.5:
        return "unknown", "The load or the limits have just changed, and are being assessed."
    ahead = floor.state.supply.ahead(now_ts)
    if ahead and ahead[0].from_ts < now_ts + forecast_minutes(floor, now_ts) * 60:
        cap_kw = min(kw for kw in (ahead[0].limit_kw, ahead[0].demand_limit_kw) if kw is not None)
        since, until = (floor.clock(ts, now_ts) for ts in (ahead[0].from_ts, ahead[0].to_ts))
        where = f" on feeder {ahead[0].feeder}" if ahead[0].feeder else ""
        return "safe", f"The plan keeps to {kilowatts(cap_kw)}{where} from {since} to {until}."
    return "safe", closest


def _is_overtaken(watch: Watch, now_ts: float) -> bool:
    """Whether something has come in that the last assessment did not allow for."""
    meters = watch.floor.state.ledger.meters
    latest = (
        Reading(name, one.reading_ts, one.kw) for name, one in meters.items() if one.reading_ts
    )
    surprised = any(watch.is_surprised_by(reading, now_ts + 1) for reading in latest)
    return surprised or watch.has_news or not watch.admission.pressures


def _closest(
    floor: Floor, base: Residual, outlook: Forecast, interval: IntervalView, now_ts: float
) -> tuple[str, float]:
    """Where the expected load comes nearest to a limit, in words, and what is left under it."""
    problem, edges = base.problem, outlook.interval_edges
    demand_kw = outlook.nominal_demand_kw.copy()
    demand_kw[(base.origin_ts + edges[:-1] * 60 <= now_ts)] = interval.projected_kw
    step_minutes = np.arange(base.steps) * problem.step_minutes
    candidates = []
    for what, kw, limit_kw, minutes in (
        ("demand", demand_kw, problem.demand_limits(edges), edges),
        ("load", outlook.nominal_kw, problem.supply(base.steps).limit_kw, step_minutes),
    ):
        room_kw = limit_kw - kw
        at = int(np.argmin(room_kw))
        when = floor.clock(base.origin_ts + minutes[at] * 60, now_ts)
        if math.isfinite(limit_kw[at]):
            words = (
                f"comes closest with {kilowatts(kw[at])} of {kilowatts(limit_kw[at])}, at {when}"
            )
            if room_kw[at] < 0:
                words = f"comes up to its limit at {when}, and starts will be held as needed"
            soon = minutes[: len(room_kw)] < floor.settings.watch_minutes
            candidates.append((room_kw[at], f"The {what} {words}.", float(room_kw[soon][:1].min())))
    words = "No limit is in force."
    if thresholds := floor.account.thresholds(interval.start_ts):
        words += f" The demand charge rises above {kilowatts(thresholds[0].level_kw)}."
    return min(candidates, default=(0, words, 0.0))[1:]
