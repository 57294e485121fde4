"""`shopwatt assess`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from shopwatt.console import AsJson, out, print_json
from shopwatt.table_options import TableOptions, with_table_options


def _option(metavar: str, text: str, *names: str) -> typer.models.OptionInfo:
    return typer.Option(*names, metavar=metavar, help=text)


@with_table_options
def command(
    source: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A table of readings, or a scenario with a tariff."),
    ],
    table_options: TableOptions,
    power: Annotated[
        Path | None, _option("TABLE", "A scenario's readings. Default: its store.")
    ] = None,
    price: Annotated[
        str | None,
        _option("PRICE", "The price of a kWh, or a table of prices.", "--price", "--price-per-kwh"),
    ] = None,
    demand_charge: Annotated[
        float | None,
        _option(
            "PRICE",
            "The price of each kW of a month's peak.",
            *("--demand-charge", "--demand-charge-per-kw"),
        ),
    ] = None,
    ratchet: Annotated[
        float | None,
        _option("SHARE", "Bill at least this share, such as 0.8, of the last 11 months' peak."),
    ] = None,
    fixed: Annotated[float | None, _option("PRICE", "The fixed charge of a period.")] = None,
    export_price: Annotated[float | None, _option("PRICE", "What an exported kWh earns.")] = None,
    currency: Annotated[str | None, _option("CODE", "The currency, such as EUR.")] = None,
    urdb: Annotated[
        Path | None, _option("FILE", "The tariff as a record of the Utility Rate Database.")
    ] = None,
    demand_minutes: Annotated[
        int | None, _option("MINUTES", "The metering interval. Default: 15.")
    ] = None,
    main: Annotated[
        list[str] | None, _option("SERIES", "The main meter. Repeat it to add several together.")
    ] = None,
    export: Annotated[str | None, _option("SERIES", "The series of what is exported.")] = None,
    limit: Annotated[
        list[float] | None, _option("KW", "A limit to try. May be repeated. Default: round ones.")
    ] = None,
    since: Annotated[str | None, _option("TIME", "The start, in ISO 8601.", "--from")] = None,
    until: Annotated[str | None, _option("TIME", "The end.", "--to")] = None,
    as_json: AsJson = False,
    html: Annotated[
        Path | None, _option("FILE", "Also write a self-contained HTML report.", "--report")
    ] = None,
) -> None:
    """Work out the bills, and what a lower peak would save, from a main meter alone."""
    from shopwatt.assess.sources import AssessFlags, TariffFlags, answer, is_scenario
    from shopwatt.outputs import require_destinations, write_text
    from shopwatt.reports.assessment import assessment_report, recommendation
    from shopwatt.reports.document import render
    from shopwatt.reports.terminal import print_report

    scenario = source if power or is_scenario(source) else None
    require_destinations([html], scenario, [source, power, urdb, Path(price) if price else None])
    prices = TariffFlags(price, demand_charge, ratchet, fixed, export_price, currency, urdb)
    question = AssessFlags(main or [], export, limit or [], since, until, demand_minutes)
    found = answer(scenario, power if scenario else source, table_options, prices, question)
    if as_json:
        print_json(found.summary(" ".join(recommendation(found))))
    if html or not as_json:
        report = assessment_report(found)
        if html:
            write_text(html, render(report))
        if not as_json:
            print_report(report, out)
