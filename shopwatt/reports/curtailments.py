"""The report of past curtailments: what each cut, against its baseline, and what it cost."""

from __future__ import annotations

from zoneinfo import ZoneInfo

from shopwatt.curtailments.results import CurtailmentAccount, CurtailmentAccounts
from shopwatt.reports.document import Finding, Report, Section, Tile
from shopwatt.wording import NOTHING, count, duration, number, period


def curtailments_report(found: CurtailmentAccounts) -> Report:
    zone, rows = ZoneInfo(found.timezone), found.curtailments
    sections = [
        Section(
            period(row.from_ts, row.to_ts, zone),
            paragraphs=[" ".join(in_words(row))],
            charts=[{"kind": "curtailment", **row.model_dump()}],
        )
        for row in rows
    ]
    method = Section("How the figures are made", paragraphs=found.rules)
    return Report(
        kind="Curtailments",
        name=found.name,
        about=period(rows[-1].from_ts, rows[0].to_ts, zone) if rows else "None has ended",
        finding=_finding(rows),
        tiles=_tiles(rows),
        sections=[*sections, method, Section("Assumed or left out", lines=found.notes)],
        timezone=found.timezone,
    )


def in_words(row: CurtailmentAccount) -> list[str]:
    """Whether it was kept, what it cut, how sure that is, and what it cost."""
    return [text for text in (_verdict(row), _cut(row), _doubt(row), _cost(row)) if text]


def _verdict(row: CurtailmentAccount) -> str:
    limits = [
        f"{name} of {number(kw)} kW"
        for name, kw in (("limit", row.limit_kw), ("demand limit", row.demand_limit_kw))
        if kw is not None
    ]
    if not limits:
        return ""
    subject = f"the {' and the '.join(limits)}" + (f" on {row.feeder}" if row.feeder else "")
    if row.kept is None:
        return f"The readings do not show whether the plant kept {subject}."
    if row.kept:
        return f"The plant kept {subject}."
    return f"The plant exceeded {subject} by up to {number(row.excess_kw)} kW."


def _cut(row: CurtailmentAccount) -> str:
    if row.kwh is None:
        return "Too many readings are missing to tell what was cut."
    if row.cut_kwh is None:
        return f"It drew {number(row.kwh)} kWh. Too few like days are on record for a baseline."
    result = f"{number(row.cut_kwh)} kWh were cut" if row.cut_kwh > 0 else "nothing was cut"
    return (
        f"It drew {number(row.kwh)} kWh against a baseline of {number(row.baseline_kwh)} kWh from "
        f"{count(row.baseline_days, 'like day')}, so {result}."
    )


def _doubt(row: CurtailmentAccount) -> str:
    if row.cut_kwh is None:
        return ""
    if row.error_kwh is None or row.error_share is None or row.bias_kwh is None:
        return "Too few ordinary days are on record to tell the baseline’s error."
    text = (
        f"On {row.error_days} ordinary days that baseline missed by {number(row.error_kwh)} kWh on "
        f"average ({100 * row.error_share:.0f} %), with a bias of {number(row.bias_kwh)} kWh."
    )
    return text + " The cut is within that error." * (0 < row.cut_kwh <= row.error_kwh)


def _cost(row: CurtailmentAccount) -> str:
    if (cost := row.lateness) is None:
        return "No orders are on record that would show its cost in lateness."
    if not cost.delayed_jobs:
        return "No job ended later for it."
    delayed = (
        f"{count(cost.delayed_jobs, 'job')} ended later, by up to "
        f"{duration(cost.longest_delay_minutes)}"
    )
    if not cost.later_jobs:
        return f"{delayed}, and none missed a due time for it."
    lateness = duration(cost.tardiness_minutes)
    return f"{delayed}. That made {cost.later_jobs} late, by {lateness} in all."


def _finding(rows: list[CurtailmentAccount]) -> Finding:
    if not rows:
        return Finding("quiet", "No curtailment has ended", "There is nothing to account for.")
    kept, broken = (sum(row.kept is state for row in rows) for state in (True, False))
    cuts = [row.cut_kwh for row in rows if row.cut_kwh is not None]
    detail = "None has a baseline yet."
    if cuts:
        side = "less" if sum(cuts) >= 0 else "more"
        detail = f"It drew {number(abs(sum(cuts)))} kWh {side} than the baselines"
        detail += "." if len(cuts) == len(rows) else f" of the {len(cuts)} that have one."
    if not kept + broken:
        return Finding("quiet", f"{count(len(rows), 'curtailment')} on record", detail)
    headline = f"The plant kept {kept} of {count(len(rows), 'curtailment')}"
    return Finding("good" if kept == len(rows) else "warning", headline, detail)


def _tiles(rows: list[CurtailmentAccount]) -> list[Tile]:
    cuts = [row.cut_kwh for row in rows if row.cut_kwh is not None]
    shares = [row.error_share for row in rows if row.error_share is not None]
    costs = [row.lateness.tardiness_minutes for row in rows if row.lateness]
    error = f"{100 * sum(shares) / len(shares):.0f}" if shares else NOTHING
    return [
        Tile("Time curtailed", number(sum(row.to_ts - row.from_ts for row in rows) / 3600), "h"),
        Tile("Energy cut", number(sum(cuts) if cuts else None), "kWh"),
        Tile("Baseline’s error", error, "%", "On ordinary days"),
        Tile("Lateness", number(sum(costs) if costs else None), "min", "Estimated"),
    ]
