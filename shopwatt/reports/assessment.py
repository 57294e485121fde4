"""The report of an assessment, written for someone who decides and does not run the plant."""

from __future__ import annotations

import math
from collections.abc import Callable

from shopwatt.assess.assessment import WHOLE_SHARE, Assessment, TopPeak
from shopwatt.assess.shaving import LONGEST_BOUND_MINUTES, MOST_SHARE_BOUND, Shaving
from shopwatt.reports.comparison import comparison_finding, comparison_sections
from shopwatt.reports.document import Finding, Report, ReportTable, Section, Tile
from shopwatt.reports.load_pictures import bills_picture, duration_picture, heat_picture
from shopwatt.wording import NOTHING, count, moment, number, period
from twin.tariff.bill import PeriodBill
from twin.tariff.wording import money

_MACHINES_NAMED = 4


def assessment_report(found: Assessment) -> Report:
    load, rates = found.load, found.rates
    best = found.recommended
    limit_kw = best.limit_kw if best and not best.window else None
    sections = [
        Section("What this bill rests on", lines=found.caveats),
        *comparison_sections(found),
        _bills(found),
        _demand_charges(found),
        Section(
            "How long the load is high",
            f"Every {rates.interval_minutes}-minute interval, sorted from the highest. The steeper "
            "the curve begins, the fewer the hours that set the peak.",
            pictures=[duration_picture(load.kw, load.hours, limit_kw)],
        ),
        Section(
            "When the load is high",
            "Demand by day and by hour of the day.",
            pictures=[heat_picture(rates.local(load.start_ts), load.kw)],
        ),
        _peaks(found),
        _base_load(found),
        _limits(found, found.shaving),
        _limits(found, found.window_shaving),
        Section("Assumed or left out", lines=found.notes),
        Section("What a main meter cannot show", lines=_unknowns(found)),
        Section("Recommendation", paragraphs=recommendation(found)),
    ]
    return Report(
        kind="Assessment",
        name=found.name,
        about=period(*load.span, rates.zone),
        finding=_with_caveats(_finding(found), found),
        tiles=_tiles(found),
        sections=sections,
        timezone=rates.zone.key,
        period=load.span,
    )


def recommendation(found: Assessment) -> list[str]:
    """The limit and its reason, or why there is none."""
    best, currency = found.recommended, found.bill.currency
    rule = (
        f"in no more than {MOST_SHARE_BOUND * 100:g} % of the time and never for more than "
        f"{_duration(LONGEST_BOUND_MINUTES)} at a stretch"
    )
    if not found.rates.charges:
        return [
            "No limit is recommended, because no demand charge is given and so a lower peak saves "
            "nothing. If your bill has a price for each kW, give it with --demand-charge."
        ]
    if best is None:
        tried = found.shaving + found.window_shaving
        saving = next((row for row in tried if row.saving >= 0.005), None)
        if saving is None:
            return ["No limit is recommended, because none of those tried lowers the bill."]
        return [
            f"No limit is recommended, because none that lowers the bill binds {rule}. "
            f"The highest that saves anything is {_limit(saving)}. It saves "
            f"{money(saving.saving, currency)}, and it {_binding(saving)}."
        ]
    paragraphs = [
        f"Set a demand limit of {_limit(best)}. Over these readings it would have "
        f"saved {money(best.saving, currency)}{_share_of_bill(found, best.saving)}. "
        f"It {_binding(best)}, and {number(best.kwh)} kWh would have had to move to other times. "
        "A battery of "
        f"{number(best.battery_kw)} kW and {number(best.battery_kwh)} kWh would have done the same "
        "with foresight. To see what the daemon would really get from it, add --battery "
        f"{math.ceil(best.battery_kwh)},{math.ceil(best.battery_kw)}."
    ]
    reason = f"Of the limits tried, it saves the most among those that bind {rule}."
    if best.share > MOST_SHARE_BOUND or best.longest_minutes > LONGEST_BOUND_MINUTES:
        reason = "The readings are too few to go lower than a limit that binds only once."
    tried = found.window_shaving if best.window else found.shaving
    if lower := next((row for row in tried if row.saving > best.saving + 0.005), None):
        reason += (
            f" A limit of {number(lower.limit_kw)} kW would save "
            f"{money(lower.saving - best.saving, currency)} more, but it {_binding(lower)}."
        )
    return [*paragraphs, reason]


def _limit(row: Shaving) -> str:
    return f"{number(row.limit_kw)} kW" + (f", held only {row.window}" if row.window else "")


def _binding(row: Shaving) -> str:
    times = "once" if row.stretches == 1 else f"{row.stretches:,} times on {count(row.days, 'day')}"
    longest = f" in all and {_duration(row.longest_minutes)} at the longest" * (row.stretches > 1)
    return f"would have held the load back {times}, for {_duration(row.hours * 60)}{longest}"


def _duration(minutes: float) -> str:
    return f"{minutes:.0f} minutes" if minutes < 120 else f"{number(minutes / 60)} hours"


def _share_of_bill(found: Assessment, amount: float) -> str:
    is_part = 0 < amount <= found.bill.cost
    return f", or {100 * amount / found.bill.cost:.1f} % of the bill" if is_part else ""


def _with_caveats(finding: Finding, found: Assessment) -> Finding:
    if not found.caveats:
        return finding
    return Finding("warning", finding.headline, " ".join([finding.detail, *found.caveats]))


def _finding(found: Assessment) -> Finding:
    if len(found.effects) > 1:
        return comparison_finding(found)
    best = found.recommended
    if best is None:
        return Finding("quiet", "No limit is recommended", recommendation(found)[0])
    saving = money(best.saving, found.bill.currency)
    days = max(1, round((found.load.span[1] - found.load.span[0]) / 86_400))
    length = count(days, "day") if days < 59 else count(round(days / 30.44), "month")
    return Finding(
        "good",
        f"A limit of {number(best.limit_kw)} kW would have saved {saving} in {length}",
        (f"It is held only {best.window}. " if best.window else "")
        + f"The peak was {number(best.limit_kw + best.battery_kw)} kW. The limit {_binding(best)}. "
        "Whether that work can wait is something that the meter cannot tell.",
    )


def _tiles(found: Assessment) -> list[Tile]:
    bills, load, currency = found.bill, found.load, found.bill.currency or ""
    demand_cost = sum(each.demand_cost for each in bills.periods)
    kwh, peak = float(load.energy.kwh.sum()), found.peaks[0]
    share = (
        f"{100 * demand_cost / bills.cost:.0f} % of the bill" if bills.cost > demand_cost else ""
    )
    periods = count(len(bills.periods), "billing period")
    doubts = f", with {count(len(found.caveats), 'doubt')} below" if found.caveats else ""
    mean_kw = number(float(load.kw.mean()))
    return [
        Tile("Bill", money(bills.cost, None), currency, periods + doubts),
        Tile("Demand charges", money(demand_cost, None), currency, share),
        Tile("Energy", number(kwh), "kWh", f"A mean load of {mean_kw} kW"),
        Tile("Peak demand", number(peak.kw), "kW", moment(peak.start_ts, found.rates.zone)),
    ]


def _figure(value: float, found: Assessment) -> str:
    """kW or kWh with the decimals that suit the site's size, so that a column lines up."""
    return f"{value:,.{1 if found.peaks[0].kw >= 20 else 2}f}"


def _titled(title: str, found: Assessment) -> str:
    return f"{title}, {found.bill.currency}" if found.bill.currency else title


def _bills(found: Assessment) -> Section:
    periods = found.bill.periods
    costs: dict[str, Callable[[PeriodBill], float]] = {
        "Energy": lambda each: each.energy_cost,
        "Demand": lambda each: each.demand_cost,
        "Fixed": lambda each: each.fixed_cost,
        "To the minimum": lambda each: each.minimum_cost,
        "Exports": lambda each: -each.export_credit,
    }
    costs = {name: cost for name, cost in costs.items() if any(map(cost, periods))}
    costs["Bill"] = lambda each: each.cost

    def row(name: str, own: tuple[PeriodBill, ...]) -> list[str]:
        kwh, peak_kw = sum(each.kwh for each in own), max(each.peak.kw for each in own)
        amounts = (money(sum(map(cost, own)), None, 2) for cost in costs.values())
        return [name, _figure(kwh, found), _figure(peak_kw, found), *amounts]

    rows = [
        row(each.name + (" (part)" if each.covered_share < WHOLE_SHARE else ""), (each,))
        for each in periods
    ]
    rows += [row("Total", periods)] if len(periods) > 1 else []
    header = ["Period", "kWh", "Peak, kW", *(_titled(name, found) for name in costs)]
    is_drawn = len(periods) > 1 and any(each.energy_cost + each.demand_cost > 0 for each in periods)
    tariff = found.rates.tariff.name
    return Section(
        "Each period’s bill",
        f"Under {tariff}." if tariff else "",
        table=ReportTable(header, rows, stressed=len(rows) - 1),
        pictures=[bills_picture(found.bill)] if is_drawn else [],
    )


def _demand_charges(found: Assessment) -> Section:
    rows, charges = [], found.rates.charges
    for place, charge in enumerate(charges):
        lines = [n for each in found.bill.periods for n in each.demand if n.charge == place]
        raised = sum(line.billed_kw > line.peak.kw + 1e-6 for line in lines)
        peak_kw, cost = max(line.peak.kw for line in lines), sum(line.cost for line in lines)
        rows.append([charge.name, number(peak_kw), str(raised or NOTHING), money(cost, None, 2)])
    is_plain = all(each.is_always and not each.terms.ratchet for each in charges)
    header = ["Charge", "Peak, kW", "Periods billed above their peak", _titled("Cost", found)]
    return Section("Demand charges", table=None if is_plain else ReportTable(header, rows))


def _peaks(found: Assessment) -> Section:
    def behind(peak: TopPeak) -> str:
        named = [item for item in peak.machines_kw.items() if item[1] > 0][:_MACHINES_NAMED]
        rest_kw = peak.kw - sum(kw for _, kw in named)
        rest = [f"everything else {number(rest_kw)} kW"] if rest_kw > 0.01 * peak.kw else []
        return ", ".join([*(f"{name} {number(kw)} kW" for name, kw in named), *rest])

    metered = any(peak.machines_kw for peak in found.peaks)
    rows = [
        [
            *(moment(peak.start_ts, found.rates.zone), *([behind(peak)] * metered)),
            *(_figure(peak.kw, found), f"{peak.kw / (float(found.load.kw.mean()) or 1):.1f}"),
        ]
        for peak in found.peaks
    ]
    header = ["Interval from", *(["Drawn by"] * metered), "Demand, kW", "Times the mean load"]
    table = ReportTable(header, rows, text_columns=1 + metered)
    return Section("The highest peaks", "The highest interval of each of these days.", table=table)


def _base_load(found: Assessment) -> Section:
    names = {"nights": "Weekday nights", "weekends": "Weekends"}
    rows = [
        [
            *(names[each.name], number(each.base_kw), money(each.base_cost, None)),
            *(number(each.kwh), money(each.energy_cost, None)),
        ]
        for each in found.quiet_hours
    ]
    header = ["", "Base load, kW", _titled("Its cost", found), "All kWh"]
    return Section(
        "Nights and weekends",
        "Nights run from 22:00 to 06:00, and the tariff’s holidays count as weekends. The base "
        "load is the median load of those hours, and its cost is for those hours alone. In a plant "
        "that works then, it includes production.",
        table=ReportTable([*header, _titled("Their cost", found)], rows),
    )


def _limits(found: Assessment, tried: list[Shaving]) -> Section:
    cents = 0 if any(row.saving >= 1000 for row in tried) else 2
    rows = [
        [
            number(row.limit_kw) + (" ◂" if row is found.recommended else ""),
            *(f"{row.stretches:,}", f"{row.days:,}", f"{row.hours:,.2f}"),
            *(number(row.longest_minutes), _figure(row.kwh, found), money(row.saving, None, cents)),
            *(_figure(row.battery_kw, found), _figure(row.battery_kwh, found)),
        ]
        for row in tried
    ]
    header = ["Limit, kW", "Times", "Days", "Hours", "Longest, min", "To move, kWh"]
    header += [_titled("Saving", found), "Battery, kW", "Battery, kWh"]
    best = next((place for place, row in enumerate(tried) if row is found.recommended), None)
    if tried and tried[0].window:
        text = f"Here the limit is held only {tried[0].window}, when a demand charge applies."
        return Section(
            "A limit in some hours only", text, table=ReportTable(header, rows, stressed=best)
        )
    return Section(
        "What each lower limit would take and save",
        "How often and how long the demand was above each limit, and what staying under it would "
        "have saved if that energy had been used at other times for the same price. The battery "
        "would have kept the limit with no change to the work. Its size is usable capacity with no "
        "losses, and its price is not counted.",
        table=ReportTable(header, rows, stressed=best),
    )


def _unknowns(found: Assessment) -> list[str]:
    lines = [
        "It cannot show whether the work behind a peak could have waited, or which orders would "
        "have been late. Each saving is therefore the most that its limit can bring. With the "
        "machines’ readings and their jobs, shopwatt replay and shopwatt sweep answer that.",
        "It cannot show how much of the base load is needed, and how much is machines left idling.",
        "It cannot show next year’s peaks. The limits and batteries are sized with hindsight.",
        "It cannot show taxes, charges for reactive power, or anything else that the tariff given "
        "here leaves out. Compare one period with its real bill before you decide.",
    ]
    if not found.meters.machines:
        lines.insert(
            0, "It cannot show which machines made the peaks. That takes their own meters."
        )
    return lines
