"""The report of a sweep: how low the contracted demand can go."""

from __future__ import annotations

from zoneinfo import ZoneInfo

from shopwatt.reports.document import Chart, Finding, Report, ReportTable, Section, Tile, render
from shopwatt.reports.replay import COURSE_NAMES, SCORE_NAMES, assumptions, figure, lost_output
from shopwatt.wording import count, number, period
from simulator.results import SweepResult
from twin.tariff.wording import money

CURVES = {
    "late_jobs": "jobs",
    "breached_intervals": "intervals",
    "weighted_tardiness_minutes": "min",
    "bill": "",
}


def sweep_report(result: SweepResult) -> str:
    """Lateness, breaches and the bill against the contracted demand, as HTML."""
    columns = [*CURVES, "peak_demand_kw"]
    rows = [
        [
            f"{number(point.demand_limit_kw)} kW",
            COURSE_NAMES[policy],
            *(figure(score, name, result.currency) for name in columns),
        ]
        for point in result.points
        for policy, score in point.policies.items()
    ]
    table = ReportTable(
        ["Demand limit", "Policy", *(SCORE_NAMES[name] for name in columns)], rows, 2
    )
    charts = [_curve(result, name, unit) for name, unit in CURVES.items()]
    return render(
        Report(
            kind="Sweep",
            name=result.name,
            about=period(result.since_ts, result.until_ts, ZoneInfo(result.timezone)),
            finding=_finding(result),
            tiles=_tiles(result),
            sections=[
                *assumptions(result.changes, result.notes),
                Section("Against the contracted demand", charts=charts),
                Section("Figures", table=table),
            ],
            timezone=result.timezone,
        )
    )


def saving(result: SweepResult, policy: str) -> str:
    """What a policy's lowest limit does to the bill and to the output, if anything."""
    for point in result.points:
        if point.demand_limit_kw == result.lowest_kw.get(policy):
            score = point.policies[policy]
            saved = round(result.recorded.prorated_bill - score.prorated_bill, 2)
            side = "lower" if saved > 0 else "higher"
            amount = f"the bill for this period is {money(abs(saved), result.currency)} {side}"
            if clauses := [amount] * bool(saved) + lost_output(score):
                return f"Then {', and '.join(clauses)}."
    return ""


def _subject(result: SweepResult) -> str:
    return next((name for name in reversed(COURSE_NAMES) if name in result.lowest_kw), "shopwatt")


def _answer(result: SweepResult) -> tuple[str, float | None]:
    policy = _subject(result)
    return COURSE_NAMES[policy], result.lowest_kw.get(policy)


def _finding(result: SweepResult) -> Finding:
    policy, lowest_kw = _answer(result)
    if lowest_kw is None:
        detail = f"At each of them, {policy} exceeds the limit or more jobs are late than before."
        return Finding("warning", "None of the limits tried is safe", detail)
    if lowest_kw >= result.recorded.peak_demand_kw:
        detail = f"Below {number(lowest_kw)} kW, {policy} exceeds the limit or more jobs are late."
        return Finding("quiet", "No room below the recorded peak demand", detail)
    detail = f"Down to there {policy} keeps the limit, with no more late jobs than before."
    detail = f"{detail} {saving(result, _subject(result))}".strip()
    if lowest_kw == result.points[0].demand_limit_kw:
        detail += " It is the lowest limit that was tried, so a lower one may also hold."
    return Finding("good", f"The contracted demand can go down to {number(lowest_kw)} kW", detail)


def _tiles(result: SweepResult) -> list[Tile]:
    peak_kw, late = result.recorded.peak_demand_kw, count(result.recorded.late_jobs, "late job")
    tiles = [Tile("Recorded peak demand", number(peak_kw), "kW", f"With {late}")]
    for policy, lowest_kw in result.lowest_kw.items():
        title = f"Lowest limit: {COURSE_NAMES[policy]}"
        if lowest_kw is None:
            tiles.append(Tile(title, number(None), "", "None of those tried"))
        else:
            side = "below" if lowest_kw <= peak_kw else "above"
            note = f"{number(abs(peak_kw - lowest_kw))} kW {side} the recorded peak"
            tiles.append(Tile(title, number(lowest_kw), "kW", note))
    return tiles


def _curve(result: SweepResult, name: str, unit: str) -> Chart:
    return {
        "kind": "curve",
        "title": SCORE_NAMES[name],
        "unit": (result.currency or "") if name == "bill" else unit,
        "limits": [point.demand_limit_kw for point in result.points],
        "lowest": _answer(result)[1],
        "series": [
            {
                "label": COURSE_NAMES[policy],
                "style": policy,
                "y": [getattr(point.policies[policy], name) for point in result.points],
            }
            for policy in result.lowest_kw
        ],
    }
