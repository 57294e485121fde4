"""Incidents of the supply: a limit at risk, one that no hold can keep, and one that was broken."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from twin.control.alerts.incidents import Condition
from twin.control.estimate.metering import LoadLog
from twin.control.estimate.plant_state import PlantState
from twin.control.parameters import FADED_STEPS
from twin.control.predict.risks import Risk
from twin.control.supply import feeder_key
from twin.control.words import kilowatts, limited, some

RISK_KINDS = ("supply_at_risk", "feeder_at_risk")
KINDS = (*RISK_KINDS, "cannot_shed", "limit_broken")


def key_of(risk: Risk) -> str:
    return f"{risk.curtailment.id if risk.curtailment else ''}/{risk.feeder or ''}"


def at_risk(
    state: PlantState, risks: Sequence[Risk], unanswered: Sequence[Risk]
) -> Iterator[Condition]:
    """`risks` are left with all holds. `unanswered` are those of a new curtailment without any."""
    faded_seconds, seen = FADED_STEPS * state.model.settings.every_seconds, set()
    for risk in (*risks, *unanswered):
        if key_of(risk) in seen:
            continue
        seen.add(key_of(risk))
        calm_seconds, excess_kw = faded_seconds * (risk in risks), round(risk.kw - risk.limit_kw, 3)
        details: dict[str, object] = {"feeder": risk.feeder, "excess_kw": excess_kw}
        details |= {key: getattr(risk, key) for key in ("from_ts", "to_ts", "chance", "jobs")}
        if risk not in risks:
            advice, details["action"] = "Keep to the new start times.", "Planning again."
        else:
            advice = (
                f"Holding starts cannot prevent that. Switch off {kilowatts(excess_kw)} of other "
                "load."
            )
        message = f"{risk.words(state)}.{_cause(state, risk.feeder, excess_kw, risk.jobs)} {advice}"
        yield Condition(RISK_KINDS[bool(risk.feeder)], key_of(risk), message, details, calm_seconds)
        if risk in risks and risk.resting_kw > risk.limit_kw and state.machines:
            yield Condition(
                "cannot_shed", key_of(risk), _futile_words(state, risk), {}, calm_seconds
            )


def _cause(state: PlantState, feeder: str | None, excess_kw: float, work: Sequence[str]) -> str:
    if not feeder and state.site.beyond_kw > excess_kw:
        beyond = kilowatts(state.site.beyond_kw)
        return f" The main meter shows {beyond} more than the machines and the base load."
    return f" Jobs then: {some(work, 6)}." if work else ""


def _futile_words(state: PlantState, risk: Risk) -> str:
    where, limit = f"feeder {risk.feeder}" if risk.feeder else "the site", kilowatts(risk.limit_kw)
    rest = f"With every machine at rest {where} draws {kilowatts(risk.resting_kw)}"
    shed = f"Switch off {kilowatts(risk.resting_kw - risk.limit_kw)} of other load"
    if risk.curtailment:
        since = state.clock(max(risk.curtailment.from_ts, state.now_ts))
        return (
            f"{rest}, which is over the curtailment to {limit} from {since}. All work is held "
            f"while it lasts. {shed} too."
        )
    return (
        f"{rest}, which is over its {limit} limit. Waiting cannot help, so holding work has "
        f"stopped. {shed}."
    )


def broken_limits(state: PlantState, ledger: LoadLog) -> Iterator[Condition]:
    """The last whole metering interval and minute. Those that follow on are the same incident."""
    supply, minute_ts = state.supply, state.now_ts // 60 * 60
    length = 60 * state.model.scenario.supply.demand_minutes
    for what, key, since_ts, seconds in (
        ("demand", "demand_limit_kw", state.opened_ts - length, length),
        ("load", "limit_kw", minute_ts - 60, 60),
    ):
        kw_seconds, seen_seconds = ledger.kw_seconds(since_ts, since_ts + seconds)
        times = np.array(
            [since_ts + 1e-3] if what == "demand" else [since_ts + 1e-3, minute_ts - 1e-3]
        )
        limit_kw, kw = float(supply.at(key, times).max()), kw_seconds / seconds
        if kw > limit_kw + 0.01 and seen_seconds and state.load_kw is not None:
            yield _broken(state, what, None, since_ts, since_ts + seconds, kw, limit_kw)
    for feeder, kw in state.feeder_kw.items():
        if kw > (limit_kw := supply.now(feeder_key("limit_kw", feeder), state.now_ts)):
            yield _broken(state, "feeder", feeder, state.now_ts, state.now_ts, kw, limit_kw)


def _broken(
    state: PlantState,
    what: str,
    feeder: str | None,
    since_ts: float,
    until_ts: float,
    kw: float,
    limit_kw: float,
) -> Condition:
    runs = (run for each in state.machines.values() for run in (each.run, each.last_run) if run)
    jobs = [
        job
        for run in runs
        if run.start_ts <= until_ts and (run.end_ts or until_ts) >= since_ts
        for job in [key[0] for key in run.keys] or [f"unnamed work on {run.machine}"]
    ]
    cause = _cause(state, feeder, kw - limit_kw, jobs)
    message = (
        f"The limit was broken: from {state.clock(since_ts)} the {limited(what, feeder)} was "
        f"{kilowatts(kw)} against {kilowatts(limit_kw)}.{cause} Find out what drew the power."
    )
    details = {
        "feeder": feeder,
        "from_ts": since_ts,
        "to_ts": until_ts,
        "excess_kw": round(kw - limit_kw, 3),
    }
    calm_seconds = FADED_STEPS * state.model.settings.every_seconds * (what != "demand")
    return Condition("limit_broken", f"{what}/{feeder or ''}", message, details, calm_seconds)
