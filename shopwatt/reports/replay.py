"""The report of a replay: what was recorded, beside each policy."""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np

from shopwatt.reports.curves import Capped, load_chart
from shopwatt.reports.document import Chart, Finding, Report, ReportTable, Section, Tile, render
from shopwatt.wording import FIGURE_NAMES, count, duration, number, period
from simulator.results import Downtime, PolicyRun, ReplayResult, Saving, Score
from twin.tariff.wording import money

COURSE_NAMES = {
    "recorded": "Recorded",
    "none": "No control",
    "reactive": "Reactive",
    "shopwatt": "shopwatt",
}
EXPLANATIONS = {
    "recorded": "What the meters saw.",
    "none": "Every operation starts when it really did, or as it was ordered.",
    "reactive": "A maximum-demand controller holds starts when the open interval runs high.",
    "shopwatt": "The daemon’s controller, knowing only what was known at the time.",
}
SCORE_NAMES = {
    "breached_intervals": "Intervals over a limit",
    "unavoidable_intervals": "Of them unavoidable",
    "feeder_intervals": "Of them on a feeder",
    "broken_waits": "Maximum waits broken",
    "late_jobs": "Late jobs",
    "unfinished_jobs": "Unfinished jobs",
    **FIGURE_NAMES,
    "bill": "Bill",
    "prorated_bill": "Bill for this period alone",
    "delay_minutes": "Later end than with no control, min",
    "starts_moved": "Starts moved",
    "turn_offs": "Turn-offs",
    "battery_kwh": "Given by batteries, kWh",
    "pauses": "Pauses of loads",
    "paused_kwh": "Put off by pauses, kWh",
    "lever_saving": "Saved by batteries and pauses",
}
_ONLY_IF_ANY = (
    *("feeder_intervals", "broken_waits", "delay_minutes"),
    *("battery_kwh", "pauses", "paused_kwh", "lever_saving"),
)
_LEAST_SHARE = 0.0005


def replay_report(result: ReplayResult) -> str:
    """The figures, load curves and Gantt charts of each course, as HTML."""
    courses = {"recorded": result.recorded, **result.policies}
    rows = [
        [title, *(figure(course.figures, name, result.currency) for course in courses.values())]
        for name, title in SCORE_NAMES.items()
        if name not in _ONLY_IF_ANY or any(getattr(each.figures, name) for each in courses.values())
    ]
    header = ["", *(COURSE_NAMES[name] for name in courses)]
    sections = [
        *assumptions(result.changes, result.notes),
        Section("Demand in each metering interval", charts=[_comparison(result, courses)]),
        Section("Figures", table=ReportTable(header, rows)),
        Section(
            "The bill of each period",
            table=ReportTable(header, bill_rows(courses, result.currency)),
        ),
        *(_course(result, name, course) for name, course in reversed(courses.items())),
    ]
    steps = max(len(course.load_kw) for course in courses.values())
    return render(
        Report(
            kind="Replay",
            name=result.name,
            about=period(result.since_ts, result.until_ts, ZoneInfo(result.timezone)),
            finding=replay_finding(result),
            tiles=_tiles(*_subject(result), result.recorded.figures, result.currency),
            sections=sections,
            timezone=result.timezone,
            period=(result.since_ts, result.since_ts + steps * result.step_seconds),
        )
    )


def figure(score: Score, name: str, currency: str | None) -> str:
    """One figure as a table shows it."""
    value = getattr(score, name)
    return (
        money(value, currency)
        if name in ("cost", "bill", "prorated_bill", "lever_saving")
        else number(value)
    )


def bill_rows(courses: dict[str, PolicyRun], currency: str | None) -> list[list[str]]:
    """A row for each billing period, with its bill under each course, if there are several."""
    bills = [{each.name: each.cost for each in course.bills} for course in courses.values()]
    names = bills[0] if len(bills[0]) > 1 and any(any(each.values()) for each in bills) else {}
    return [[name, *(money(each.get(name, 0), currency) for each in bills)] for name in names]


def assumptions(changes: list[str], notes: list[str]) -> list[Section]:
    return [Section("What if", lines=changes), Section("Assumed or left out", lines=notes)]


def replay_finding(result: ReplayResult) -> Finding:
    """How shopwatt fared against the limits, what it saved, and what that cost in output."""
    name, score = _subject(result)
    courses = {"recorded": result.recorded, **result.policies}
    limits = (course.limit_kw + course.demand_limit_kw for course in courses.values())
    saving = result.savings.get(name)

    def compared(key: str) -> str:
        each = (
            f"{COURSE_NAMES[name].lower()} {getattr(course.figures, key):,}"
            for name, course in reversed(courses.items())
        )
        return f"{SCORE_NAMES[key]}: {', '.join(each)}."

    claims, details = [], []
    if is_limited := any(limit is not None for own in limits for limit in own):
        breached = count(score.breached_intervals, "interval")
        kept = f"exceeds the limit in {breached}" if score.breached_intervals else "keeps the limit"
        claims.append(kept)
        details += [compared("breached_intervals"), compared("late_jobs")]
    if saving and (score.prorated_bill or saving.amount):
        claims.append(_saving_in_words(saving, result.currency))
        details.append("The saving is against no control, and for this period alone.")
    losses = lost_output(score) + (
        [f"{count(saving.more_late_jobs, 'more job')} would be late"]
        if saving and saving.more_late_jobs > 0
        else []
    )
    if not claims:
        detail = " ".join(["Compare cost, carbon and lateness.", *result.caveats])
        return Finding("quiet", "No limit was in force", detail)
    headline = f"{COURSE_NAMES[name]} {' and '.join(claims)}"
    headline += f", but {', and '.join(losses)}" if losses else ""
    detail = " ".join([*details, *result.caveats])
    if score.breached_intervals or losses or result.caveats:
        return Finding("warning", headline, detail)
    is_gain = is_limited or (saving and saving.amount > 0)
    return Finding("good" if is_gain else "quiet", headline, detail)


def lost_output(score: Score) -> list[str]:
    """By how much the work ends later than with no control, as clauses."""
    if score.delay_minutes < 1:
        return []
    later = f"the work ends {duration(round(score.delay_minutes))} later"
    if score.work_left_share < _LEAST_SHARE:
        return [later]
    return [f"{later}, with {number(100 * score.work_left_share)} % of it left at the period’s end"]


def _saving_in_words(saving: Saving, currency: str | None) -> str:
    if abs(saving.share) < _LEAST_SHARE and abs(saving.amount) < 1:
        return "saves nothing"
    amount = f"{money(abs(saving.amount), currency)} ({100 * abs(saving.share):.1f} %)"
    return f"saves {amount}" if saving.amount > 0 else f"costs {amount} more"


def _subject(result: ReplayResult) -> tuple[str, Score]:
    """The most capable course that was run."""
    name = next((name for name in reversed(COURSE_NAMES) if name in result.policies), "recorded")
    return name, result.policies.get(name, result.recorded).figures


def _tiles(subject: str, score: Score, recorded: Score, currency: str | None) -> list[Tile]:
    def tile(title: str, name: str, unit: str) -> Tile:
        value, before = getattr(score, name), getattr(recorded, name)
        note = f"Recorded: {number(before)} {unit}".strip()
        if before > 0 and (change := round(100 * (value / before - 1))):
            note += f"; {COURSE_NAMES[subject]} {abs(change)} % {'more' if change > 0 else 'less'}"
        return Tile(title, number(value), unit, note)

    return [
        tile("Peak demand", "peak_demand_kw", "kW"),
        tile("Bill for this period", "prorated_bill", currency or ""),
        tile("Carbon", "carbon_kg", "kg"),
        tile("Weighted tardiness", "weighted_tardiness_minutes", "min"),
    ]


def _demand(result: ReplayResult, course: PolicyRun) -> Capped:
    return Capped.of(
        result.interval_start_ts, result.interval_seconds, course.demand_kw, course.demand_limit_kw
    )


def _comparison(result: ReplayResult, courses: dict[str, PolicyRun]) -> Chart:
    curves = {name: _demand(result, course).curve() for name, course in courses.items()}
    longest = max(reversed(courses.values()), key=lambda course: len(course.demand_kw))
    return {
        "kind": "load",
        "demandLimit": _demand(result, longest).limit(),
        "others": [
            curve | {"label": COURSE_NAMES[name], "style": name}
            for name, curve in curves.items()
            if curve
        ],
    }


def _course(result: ReplayResult, name: str, course: PolicyRun) -> Section:
    def spans(pauses: list[Downtime]) -> list[dict[str, object]]:
        return [{"machine": one.machine, "from": one.from_ts, "to": one.to_ts} for one in pauses]

    load = Capped.of(result.since_ts, result.step_seconds, course.load_kw, course.limit_kw)
    gantt = {
        "kind": "gantt",
        "machines": result.machines,
        "operations": [
            worked.model_dump(exclude={"start_ts", "end_ts", "operation_id", "changeover_minutes"})
            | {"from": worked.start_ts, "to": worked.end_ts, "operationId": worked.operation_id}
            | {"pauses": [{"from": since, "to": until} for since, until in worked.pauses]}
            | (
                {"changeover": {"from": worked.start_ts - worked.changeover_minutes * 60}}
                if worked.changeover_minutes
                else {}
            )
            for worked in course.operations
        ],
        "turnOffs": spans(course.turn_offs),
        "closed": spans(course.breakdowns),
    }
    charts = [load_chart(load, _demand(result, course), "small"), *_levers(result, course), gantt]
    return Section(COURSE_NAMES[name], EXPLANATIONS[name], charts=charts)


def _levers(result: ReplayResult, course: PolicyRun) -> list[Chart]:
    """The batteries' power and charge, and how many loads are paused."""

    def chart(title: str, unit: str, values: list[float], label: str) -> Chart:
        steps = Capped.of(result.since_ts, result.step_seconds, values, []).curve()
        series = [steps | {"label": label, "style": "load", "filled": True}] if steps else []
        return {"kind": "lines", "size": "small", "title": title, "unit": unit, "series": series}

    charts = []
    if any(course.battery_kw):
        charts.append(
            chart("Batteries: power", "kW", course.battery_kw, "Gives (above 0) or takes")
        )
        charts.append(chart("Batteries: charge", "kWh", course.battery_kwh, "Holds"))
    if course.pauses:
        ts = result.since_ts + (np.arange(len(course.load_kw)) + 0.5) * result.step_seconds
        paused = sum((each.from_ts <= ts) & (ts < each.to_ts) for each in course.pauses)
        charts.append(chart("Loads that are paused", "", np.asarray(paused).tolist(), "Paused"))
    return charts
