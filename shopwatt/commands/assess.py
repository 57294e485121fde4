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
    pause: Annotated[
        list[str] | None,
        _option("KW,OFF,ON", "Option: a load that may pause for OFF minutes, then runs for ON."),
    ] = None,
    battery: Annotated[str | None, _option("KWH,KW", "Option: a battery of this size.")] = None,
    battery_price: Annotated[
        float | None,
        _option("PRICE", "Option: a battery at this price for a kWh, of the size that pays best."),
    ] = None,
    battery_kw_price: Annotated[
        float | None, _option("PRICE", "What each kW of its power costs besides.")
    ] = None,
    battery_years: Annotated[float, _option("YEARS", "How long it has to pay for itself.")] = 10,
    battery_efficiency: Annotated[float, _option("SHARE", "What it keeps, each way.")] = 0.95,
    pv: Annotated[Path | None, _option("TABLE", "Option: PV that generates this.")] = None,
    pv_column: Annotated[str | None, _option("SERIES", "Its series in that table.")] = None,
    pv_scale: Annotated[float, _option("FACTOR", "Multiplies its generation.")] = 1,
    pv_price: Annotated[float | None, _option("PRICE", "What all of it costs to build.")] = None,
    spot: Annotated[
        Path | None, _option("TABLE", "Option: these prices in place of today's for energy.")
    ] = None,
    spot_markup: Annotated[
        float | None, _option("PRICE", "Fees and margin on each kWh, on top of them.")
    ] = None,
    other_tariff: Annotated[
        list[Path] | None,
        _option("FILE", "Option: the tariff of this scenario or URDB record. May be repeated."),
    ] = None,
    add_load: Annotated[
        str | None, _option("LOAD", "Option: a table, or a load such as 150,mon-fri,06:00-22:00.")
    ] = None,
    connection_kw: Annotated[
        float | None, _option("KW", "What the connection holds. Default: the scenario's limit.")
    ] = None,
    combine: Annotated[
        list[str] | None,
        _option("NAMES", "Options to take together, such as pv+battery. Default: all of them."),
    ] = None,
    match_years: Annotated[
        bool,
        typer.Option("--match-years", help="Lay tables of another year over the readings' year."),
    ] = False,
    as_json: AsJson = False,
    html: Annotated[
        Path | None, _option("FILE", "Also write a self-contained HTML report.", "--report")
    ] = None,
) -> None:
    """Work out the bills from a main meter alone, and compare what would lower them."""
    from shopwatt.assess.option_flags import OptionFlags
    from shopwatt.assess.other_tariffs import is_scenario
    from shopwatt.assess.sources import AssessFlags, TariffFlags, answer
    from shopwatt.outputs import require_destinations, write_text
    from shopwatt.reports.assessment import assessment_report, recommendation
    from shopwatt.reports.document import render
    from shopwatt.reports.terminal import print_report

    scenario = source if power or is_scenario(source) else None
    named = [Path(text) for text in (price, add_load) if text]
    require_destinations(
        [html], scenario, [source, power, urdb, pv, spot, *named, *(other_tariff or ())]
    )
    options = OptionFlags(
        pause=pause or [],
        battery=battery,
        battery_price=battery_price,
        battery_kw_price=battery_kw_price,
        battery_years=battery_years,
        battery_efficiency=battery_efficiency,
        pv=pv,
        pv_column=pv_column,
        pv_scale=pv_scale,
        pv_price=pv_price,
        spot=spot,
        spot_markup=spot_markup,
        other_tariff=other_tariff or [],
        add_load=add_load,
        connection_kw=connection_kw,
        combine=combine or [],
        match_years=match_years,
    )
    prices = TariffFlags(price, demand_charge, ratchet, fixed, export_price, currency, urdb)
    question = AssessFlags(main or [], export, limit or [], since, until, demand_minutes, options)
    found = answer(scenario, power if scenario else source, table_options, prices, question)
    if as_json:
        print_json(found.summary(" ".join(recommendation(found))))
    if html or not as_json:
        report = assessment_report(found)
        if html:
            write_text(html, render(report))
        if not as_json:
            print_report(report, out)
