"""`shopwatt replay`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from shopwatt.console import AsJson, out, print_json
from shopwatt.table_options import TableOptions, with_table_options
from shopwatt.what_if import options as shared

if TYPE_CHECKING:
    from simulator.results import PolicyRun, ReplayResult, Score

_ROWS = {
    "breached_intervals": ("Breached intervals", 0),
    "unavoidable_intervals": ("  of them unavoidable", 0),
    "feeder_intervals": ("  of them on a feeder", 0),
    "peak_demand_kw": ("Peak demand, kW", 2),
    "peak_kw": ("Peak load, kW", 2),
    "energy_kwh": ("Machines' energy, kWh", 2),
    "idle_kwh": ("  of it idle", 2),
    "cost": ("Cost", 2),
    "bill": ("  with fixed charges", 2),
    "prorated_bill": ("Bill for this period alone", 2),
    "carbon_kg": ("Carbon, kg", 1),
    "late_jobs": ("Late jobs", 0),
    "weighted_tardiness_minutes": ("Weighted tardiness, minutes", 0),
    "unfinished_jobs": ("Unfinished jobs", 0),
    "broken_waits": ("Maximum waits broken", 0),
    "makespan_minutes": ("Last finish, minutes", 0),
    "starts_moved": ("Starts moved or held", 0),
    "shifted_minutes": ("Minutes from the planned starts", 0),
    "turn_offs": ("Turn-offs", 0),
    "battery_kwh": ("Given by batteries, kWh", 1),
    "pauses": ("Pauses of loads", 0),
    "paused_kwh": ("Put off by pauses, kWh", 1),
    "lever_saving": ("Saved by batteries and pauses", 2),
    "unsafe_commands": ("Unsafe commands", 0),
}
_ALWAYS = ("breached_intervals", "late_jobs", "starts_moved")


@with_table_options
def command(
    scenario: shared.ScenarioFile,
    table_options: TableOptions,
    power: shared.Power = None,
    events: shared.Events = None,
    since: shared.Since = None,
    until: shared.Until = None,
    changes: shared.Changes = None,
    more_orders: shared.MoreOrders = 0,
    add_orders: shared.AddOrders = None,
    add_machine: shared.AddMachine = None,
    due_slack: shared.DueSlack = None,
    allow_delay: shared.AllowDelay = None,
    as_ordered: shared.AsOrdered = None,
    policies: shared.Policies = "none,reactive,shopwatt",
    as_json: AsJson = False,
    csv: shared.CsvFile = None,
    html: shared.HtmlFile = None,
) -> None:
    """Run recorded history again under each policy, with any setting changed."""
    from shopwatt.outputs import require_destinations, write_text

    require_destinations((csv, html), scenario, (power, events, add_orders))
    trial = shared.trial_of(
        scenario,
        power,
        events,
        table_options,
        changes,
        add_orders,
        policies,
        since=since,
        until=until,
        more_orders_percent=more_orders,
        copy_machines=add_machine or [],
        due_slack_minutes=due_slack,
        delay_minutes=allow_delay,
        as_ordered=as_ordered,
    )
    with shared.progress_bar() as progress:
        result = trial.replay(progress)
    courses = {"recorded": result.recorded, **result.policies}
    scores = {name: course.figures for name, course in courses.items()}
    if as_json:
        print_json(result.summary())
    else:
        out.print(shared.heading(result), soft_wrap=True)
        _print_finding(result)
        _print_table(scores, result.currency)
        _print_bills(courses, result.currency)
        for note in result.notes[len(result.caveats) :]:
            out.print(note, soft_wrap=True)
    if csv:
        from connectors.tables import write_rows

        rows = [[name, *score.model_dump().values()] for name, score in scores.items()]
        write_rows(csv, ["policy", *result.recorded.figures.model_dump()], rows)
    if html:
        from shopwatt.reports import replay_report

        write_text(html, replay_report(result))


def _print_finding(result: ReplayResult) -> None:
    from shopwatt.reports.replay import replay_finding

    finding = replay_finding(result)
    out.print(f"{finding.headline}.", style="bold", soft_wrap=True)
    out.print(finding.detail, soft_wrap=True)


def _print_table(scores: dict[str, Score], currency: str | None) -> None:
    from rich import box
    from rich.table import Column, Table

    table = Table("", *(Column(name, justify="right") for name in scores), box=box.SIMPLE_HEAD)
    for figure, (label, digits) in _ROWS.items():
        values = [getattr(score, figure) for score in scores.values()]
        if figure == "bill" and all(score.bill == score.cost for score in scores.values()):
            continue
        if figure == "prorated_bill" and all(s.prorated_bill == s.bill for s in scores.values()):
            continue
        if figure in ("cost", "bill", "prorated_bill") and currency:
            label += f", {currency}"
        if any(values) or figure in _ALWAYS:
            table.add_row(label, *(f"{value:,.{digits}f}" for value in values))
    out.print(table)


def _print_bills(courses: dict[str, PolicyRun], currency: str | None) -> None:
    from rich import box
    from rich.table import Column, Table

    from shopwatt.reports.replay import bill_rows

    if rows := bill_rows(courses, currency):
        table = Table("Bill", *(Column(n, justify="right") for n in courses), box=box.SIMPLE_HEAD)
        for row in rows:
            table.add_row(*row)
        out.print(table)
