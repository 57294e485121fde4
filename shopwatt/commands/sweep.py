"""`shopwatt sweep`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated

import typer

from shopwatt.console import AsJson, out, print_json
from shopwatt.table_options import TableOptions, with_table_options
from shopwatt.what_if import options as shared
from twin.errors import InputError

if TYPE_CHECKING:
    from simulator.results import SweepResult


@with_table_options
def command(
    scenario: shared.ScenarioFile,
    table_options: TableOptions,
    power: shared.Power = None,
    events: shared.Events = None,
    since: shared.Since = None,
    until: shared.Until = None,
    lowest: Annotated[
        float | None, typer.Option(metavar="KW", min=0, help="Default: half of the highest.")
    ] = None,
    highest: Annotated[
        float | None, typer.Option(metavar="KW", min=0, help="Default: the uncontrolled peak.")
    ] = None,
    points: Annotated[int, typer.Option(min=2, max=200, help="How many limits to try.")] = 8,
    changes: shared.Changes = None,
    more_orders: shared.MoreOrders = 0,
    add_orders: shared.AddOrders = None,
    add_machine: shared.AddMachine = None,
    due_slack: shared.DueSlack = 60,
    allow_delay: shared.AllowDelay = None,
    as_ordered: shared.AsOrdered = None,
    policies: shared.Policies = "reactive,shopwatt",
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes. Default: one for each core.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, as tcp://HOST:PORT.")
    ] = None,
    as_json: AsJson = False,
    csv: shared.CsvFile = None,
    html: shared.HtmlFile = None,
) -> None:
    """Find how low the contracted demand can go before orders are late."""
    from shopwatt.outputs import require_destinations, write_text
    from shopwatt.what_if.workers import Cluster, LocalCores
    from simulator.replay.sweep import sweep

    require_destinations((csv, html), scenario, (power, events, add_orders))
    for name, kw in (("--lowest", lowest), ("--highest", highest)):
        if kw is not None and not math.isfinite(kw):
            raise InputError("expected a finite number", place=name)
    if lowest is not None and highest is not None and lowest > highest:
        raise InputError("is above --highest", place="--lowest")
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
    runner = Cluster(cluster) if cluster else LocalCores(workers)
    with shared.progress_bar() as progress:
        result = sweep(trial, runner, lowest, highest, points, progress)
    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        _print(result)
    if csv:
        from connectors.tables import write_rows

        rows = [
            [point.demand_limit_kw, policy, *score.model_dump().values()]
            for point in result.points
            for policy, score in point.policies.items()
        ]
        write_rows(csv, ["demand_limit_kw", "policy", *result.recorded.model_dump()], rows)
    if html:
        from shopwatt.reports import sweep_report

        write_text(html, sweep_report(result))


def _print(result: SweepResult) -> None:
    from rich import box
    from rich.table import Column, Table

    from shopwatt.reports.sweep import saving
    from twin.tariff.wording import money

    billed = any(score.bill for point in result.points for score in point.policies.values())
    figures = ["Peak, kW", "Breaches", "Late jobs", "Tardiness, min"] + ["Bill"] * billed
    right = (Column(name, justify="right") for name in figures)
    table = Table(Column("Limit, kW", justify="right"), "Policy", *right, box=box.SIMPLE_HEAD)
    for point in reversed(result.points):
        for number, (policy, score) in enumerate(point.policies.items()):
            table.add_row(
                "" if number else f"{point.demand_limit_kw:g}",
                policy,
                f"{score.peak_demand_kw:,.2f}",
                str(score.breached_intervals),
                str(score.late_jobs),
                f"{score.weighted_tardiness_minutes:,.0f}",
                *[money(score.bill, result.currency)] * billed,
            )
    out.print(shared.heading(result), soft_wrap=True)
    out.print(table)
    bill = f", and the bill {money(result.recorded.bill, result.currency)}" if billed else ""
    out.print(f"The recorded peak demand is {result.recorded.peak_demand_kw:,.2f} kW{bill}.")
    for policy, kw in result.lowest_kw.items():
        if kw is None:
            out.print(f"{policy} breaks even the highest limit, or makes more jobs late.")
        else:
            words = f"{policy} keeps a contracted demand down to {kw:g} kW with no more late jobs."
            out.print(f"{words} {saving(result, policy)}".strip(), soft_wrap=True)
    for note in result.notes:
        out.print(note, soft_wrap=True)
