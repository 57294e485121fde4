"""The part of an assessment's report that sets options side by side."""

from __future__ import annotations

from shopwatt.assess.assessment import Assessment
from shopwatt.assess.comparison import Effect
from shopwatt.reports.document import Finding, ReportTable, Section
from shopwatt.wording import NOTHING, count, number
from twin.tariff.wording import money


def comparison_sections(found: Assessment) -> list[Section]:
    """Nothing unless options were compared."""
    if not found.effects:
        return []
    return [_bills(found), _purchases(found), _limits(found), _doubts(found)]


def comparison_finding(found: Assessment) -> Finding:
    """The option that really saves most, and whether the connection holds an added load."""
    currency, today = found.bill.currency, found.effects[0]
    best = max(found.effects[1:], key=lambda each: each.saving)
    added = next((each for each in found.effects if each.options == ["load"]), None)
    details = [f"{added.title}: {_holds(added, found.connection_kw)}"] if added else []
    is_over = bool(added and added.intervals_over_connection)
    if best.saving < 0.005:
        headline = "The daemon could not have lowered the bill with these options"
        if added:
            headline = f"The added load would have cost {money(-added.saving, currency)}"
        return Finding("warning" if is_over else "quiet", headline, " ".join(details))
    headline = f"{best.title} would have saved {money(best.saving, currency)}"
    share = f"That is {100 * best.saving / today.cost:.1f} % of the bill. " * (today.cost > 0)
    said = [share.strip()]
    if best.best_saving > best.saving + 0.005:
        said.append(f"With perfect foresight it would be {money(best.best_saving, currency)}.")
    if best.investment:
        years = best.payback_years
        paid = "never pays back" if years is None else f"pays back in {_years(years)} years"
        said.append(f"It costs {money(best.investment, currency)}, and {paid}.")
    caveats = _own_caveats(best, found)
    doubts = caveats if len(caveats) < 2 else [f"It rests on {len(caveats)} doubts, named below."]
    detail = " ".join([*said, *doubts, *details]).strip()
    return Finding("warning" if is_over or caveats else "good", headline, detail)


def _bills(found: Assessment) -> Section:
    def amount(value: float) -> str:
        return money(value, None, 0 if abs(found.bill.cost) >= 1000 else 2).replace("-", "−")

    rows = [
        [
            each.title + " *" * bool(_own_caveats(each, found)),
            amount(each.cost),
            *(amount(each.saving), amount(each.best_saving)),
            number(each.peak_demand_kw),
        ]
        for each in found.effects
    ]
    rows[0][2:4] = NOTHING, NOTHING
    unit = f", {found.bill.currency}" if found.bill.currency else ""
    header = ["Option", f"Bill{unit}", f"Saving{unit}", f"At most{unit}", "Peak, kW"]
    text = (
        "The bill, the saving and the peak are what the daemon’s own control would have reached, "
        "knowing only the past. “At most” is the saving with perfect foresight."
    )
    if any("limit" in each.options for each in found.effects):
        text += (
            " It also takes the energy above a limit to move to other times for free. From the "
            "meter alone, the daemon can hold a limit only with a battery or pausable loads."
        )
    if abs(found.effects[0].cost - found.bill.cost) > 0.005:
        text += " A period that is covered in part bears only that share of its charges here."
    best = max(range(len(rows)), key=lambda place: round(found.effects[place].saving, 2))
    return Section("Options side by side", text, table=ReportTable(header, rows, stressed=best))


def _purchases(found: Assessment) -> Section:
    rows = [
        [
            each.title,
            f"{number(each.battery_kwh)} kWh, {number(each.battery_kw)} kW"
            if each.battery_kwh
            else NOTHING,
            money(each.investment, found.bill.currency) if each.investment else NOTHING,
            *(
                _years(years) if each.investment else NOTHING
                for years in (each.payback_years, each.best_payback_years)
            ),
        ]
        for each in found.effects
        if each.investment or each.battery_kwh
    ]
    return Section(
        "What there is to buy",
        "The payback is the price over the yearly saving, with no interest, upkeep or ageing. "
        "What another tariff saves is not counted towards it.",
        table=ReportTable(["Option", "Battery", "Price", "Payback, years", "At best"], rows, 2),
    )


def _limits(found: Assessment) -> Section:
    lines = [
        f"{each.title}: {_holds(each, found.connection_kw)}"
        for each in found.effects
        if "load" in each.options or each.intervals_over_connection
    ]
    lines += [
        f"{each.title}: Under the daemon’s control the demand is still above the limit in "
        f"{count(each.intervals_over_limit, 'interval')}."
        for each in found.effects
        if each.intervals_over_limit and len(each.options) > 1
    ]
    text = "These are means of metering intervals. The load of a moment is higher."
    return Section("What the connection and the limit hold", text, lines=lines)


def _holds(effect: Effect, connection_kw: float | None) -> str:
    peak = f"a peak demand of {number(effect.peak_demand_kw)} kW"
    if connection_kw is None:
        return f"The connection must hold {peak}; --connection-kw checks it."
    connection = f"The connection of {number(connection_kw)} kW"
    if over := effect.intervals_over_connection:
        return (
            f"{connection} does not hold. It is exceeded in {count(over, 'interval')}, with {peak}."
        )
    return f"{connection} holds, with {peak}."


def _doubts(found: Assessment) -> Section:
    first_of: dict[str, str] = {}
    for effect in found.effects:
        for text in _own_caveats(effect, found):
            first_of.setdefault(text, effect.title)
    lines = [f"{title}: {text}" for text, title in first_of.items()]
    return Section("What the options marked * rest on", lines=lines)


def _own_caveats(effect: Effect, found: Assessment) -> list[str]:
    return [text for text in effect.caveats if text not in found.caveats]


def _years(years: float | None) -> str:
    return "never" if years is None else f"{years:,.1f}"
