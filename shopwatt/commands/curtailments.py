"""`shopwatt curtailments`."""

from __future__ import annotations

import math
from datetime import datetime
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from shopwatt.console import AsJson, err, out, print_json
from shopwatt.table_options import TableOptions, with_table_options
from shopwatt.what_if import options as shared
from twin.errors import InputError

if TYPE_CHECKING:
    from twin.control.inputs import Noticed


@with_table_options
def command(
    scenario: shared.ScenarioFile,
    table_options: TableOptions,
    power: shared.Power = None,
    events: shared.Events = None,
    during: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FROM/TO[/KW]",
            help="A curtailment that is not in the store, with its demand limit. May be repeated.",
        ),
    ] = None,
    main: Annotated[
        list[str] | None, typer.Option(metavar="SERIES", help="The main meter in --power.")
    ] = None,
    since: shared.Since = None,
    until: shared.Until = None,
    as_json: AsJson = False,
    html: shared.HtmlFile = None,
) -> None:
    """Show what past curtailments cut, against a baseline of like days, and what they cost."""
    from connectors.tables import read_history
    from shopwatt.assess.readings import TableReadings
    from shopwatt.curtailments.sources import from_history, from_the_store
    from shopwatt.outputs import require_destinations, write_text
    from shopwatt.reports.curtailments import curtailments_report
    from shopwatt.reports.document import render
    from shopwatt.reports.terminal import print_report
    from shopwatt.settings import load_configuration

    require_destinations([html], scenario, (power, events))
    if not power and (events or main):
        raise InputError("needs --power", place="--events" if events else "--main")
    if power and not during:
        raise InputError("holds no curtailments; name each with --during", place="--power")
    configuration = load_configuration(scenario)
    plant, zone = configuration.scenario, configuration.scenario.zone
    typed = [_curtailment(text, zone) for text in during or ()]
    period = (
        _ts(since, zone, "--from") if since else -math.inf,
        _ts(until, zone, "--to") if until else math.inf,
    )
    asked = period if since or until or during else None
    if power:
        options, machines = table_options.in_zone(plant.timezone), [m.id for m in plant.machines]
        readings = TableReadings(power, options, machines)
        history = read_history(power, events, options, [], machines) if events else None
        for text in readings.warnings:
            err.print(f"{power}: {text}", soft_wrap=True)
        found = from_history(configuration, plant, readings, history, typed, asked, main or ())
    else:
        found = from_the_store(configuration, typed, asked)
    typed_ts = {each.notice.from_ts for each in typed if each.notice.kind == "curtailment"}
    if not (since or until) and typed_ts - {each.from_ts for each in found.curtailments}:
        raise InputError(
            "names a curtailment that does not end within the readings", place="--during"
        )
    report = curtailments_report(found)
    if html:
        write_text(html, render(report))
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        print_report(report, out)


def _curtailment(text: str, zone: ZoneInfo) -> Noticed:
    """It counts as announced long before, so that its baseline is never scaled."""
    from twin.control.inputs import Curtailment, Noticed

    since, until, kw, *more = [*text.split("/"), "", ""]
    span = _ts(since, zone, "--during"), _ts(until, zone, "--during")
    is_limit = kw.replace(".", "", 1).isdecimal()
    if any(more) or (kw and not is_limit) or not 60 <= span[1] - span[0] <= 31 * 86_400:
        cause = "expected FROM/TO or FROM/TO/KW, lasting from a minute to a month"
        raise InputError(f"{cause}, not {text!r:.80}", place="--during")
    limit_kw = float(kw) if kw else None
    return Noticed(0.0, Curtailment(from_ts=span[0], to_ts=span[1], demand_limit_kw=limit_kw))


def _ts(text: str, zone: ZoneInfo, flag: str) -> float:
    from twin.model.timebase import epoch_seconds

    try:
        return epoch_seconds(datetime.fromisoformat(text.strip()), zone)
    except (ValueError, OverflowError):
        cause = f"expected a time such as 2026-03-01T14:00, not {text!r:.60}"
        raise InputError(cause, place=flag) from None
