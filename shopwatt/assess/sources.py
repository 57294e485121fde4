"""Gathers what an assessment needs from a scenario, a table or the store, and the flags."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from connectors.scenario_file import read_document, scenario_from
from connectors.tables import TableOptions
from shopwatt.assess.assessment import Assessment, assess
from shopwatt.assess.metered_load import MeteredLoad, metered_load
from shopwatt.assess.meters import choose_meters
from shopwatt.assess.option_flags import OptionFlags
from shopwatt.assess.options import with_options
from shopwatt.assess.other_tariffs import with_the_tariffs_interval
from shopwatt.assess.other_years import with_prices_laid_over
from shopwatt.assess.readings import Readings, StoredReadings, TableReadings
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.model.timebase import epoch_seconds
from twin.tariff.day_ahead import with_prices
from twin.tariff.model import DemandCharge, Ratchet

_FLAGS = {
    "supply.price_per_kwh": "--price",
    "supply.demand_charge_per_kw": "--demand-charge",
    "supply.demand_minutes": "--demand-minutes",
    "tariff.fixed": "--fixed",
    "tariff.export_per_kwh": "--export-price",
    "tariff.currency": "--currency",
}
_NOT_NEEDED = ("jobs", "routings")


@dataclass(frozen=True)
class TariffFlags:
    """What the flags say of the tariff. Each replaces its key in a scenario."""

    per_kwh: str | None = None
    per_kw: float | None = None
    ratchet: float | None = None
    fixed: float | None = None
    export_per_kwh: float | None = None
    currency: str | None = None
    urdb: Path | None = None


@dataclass(frozen=True)
class AssessFlags:
    main: list[str]
    export: str | None
    limits_kw: list[float]
    since: str | None
    until: str | None
    demand_minutes: int | None
    options: OptionFlags


def answer(
    path: Path | None,
    table: Path | None,
    options: TableOptions,
    prices: TariffFlags,
    question: AssessFlags,
) -> Assessment:
    """Assess `table`, or else the store of the scenario at `path`."""
    if not all(0 < kw < 1e9 for kw in question.limits_kw):
        raise InputError("must be above 0 kW", place="--limit")
    question.options.check()
    document = read_document(path) if path else {}
    if table and not path:
        name = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "", table.stem)[:200] or "plant"
        document = {"name": name, "timezone": options.timezone or "UTC"}
    document = {key: value for key, value in document.items() if key not in _NOT_NEEDED}
    flagged = _flagged(prices, question.demand_minutes)
    notes: list[str] = []

    def assessed(
        readings: Readings, source: object, start_ts: float | None, notices: Iterable[object]
    ) -> Assessment:
        if (span := readings.span) is None:
            hint = "" if table else "; give a table with --power"
            raise InputError(f"holds no readings{hint}", file=source)
        start = datetime.fromtimestamp(start_ts or span[0], UTC)
        scenario = _scenario({"start": start} | document, path, flagged, prices)
        scenario = scenario if prices.per_kwh else with_prices(scenario, notices)
        machines = [machine.id for machine in scenario.machines]
        try:
            meters = choose_meters(readings.names, machines, question.main, question.export)
            asked = _span(question, scenario)
            laid_over = ""
            if question.options.match_years:
                within = max(span[0], asked[0]), min(span[1], asked[1])
                scenario, laid_over = with_prices_laid_over(scenario, within)
            found = assess(scenario, readings, meters, notes, asked, question.limits_kw)
        except InputError as error:
            if error.place == "supply.price_per_kwh" and error.cause.startswith("the prices"):
                error = InputError(error.cause + question.options.years_advice, place=error.place)
            if prices.per_kwh and error.place == "supply.price_per_kwh":
                raise InputError(error.cause, place="--price") from None
            is_flag = (error.place or "").startswith("--")
            raise error if is_flag else error.in_file(path if error.place else source) from None
        found = replace(found, caveats=[*filter(None, [laid_over]), *found.caveats])

        def load_under(other: Scenario) -> MeteredLoad:
            return metered_load(readings, meters, other, *asked)

        return with_options(found, scenario, load_under, question.options, question.limits_kw)

    plain = {key: own for key, own in document.items() if key in ("name", "timezone", "machines")}
    plant = scenario_from(plain, path or Path())
    if table:
        options = options.in_zone(plant.timezone) if path else options
        readings = TableReadings(table, options, [each.id for each in plant.machines])
        notes += [f"In the table, {text.rstrip('.')}." for text in readings.warnings]
        if not (path or options.timezone or any("--timezone" in note for note in notes)):
            notes.append(
                "Months, days and hours are in UTC; --timezone gives the plant’s own zone."
            )
        return assessed(readings, table, None, ())
    assert path is not None
    return _from_store(path, document, assessed)


def _from_store(
    path: Path,
    document: dict[str, Any],
    assessed: Callable[..., Assessment],
) -> Assessment:
    from connectors.storage import open_store
    from connectors.storage.state.folder import STATE_FILE, StateFolder
    from shopwatt.settings import configuration_from

    kept = {key: own for key, own in document.items() if key in ("name", "storage")}
    configuration = configuration_from(kept, path)
    storage, name, start_ts = configuration.storage, configuration.scenario.name, None
    if (storage.folder(name) / STATE_FILE).exists():
        with closing(StateFolder(storage.folder(name))) as folder:
            start_ts = folder.get("first_run")
    with open_store(storage, name) as store:
        notices = (each.notice for each in store.notices(-math.inf, math.inf))
        return assessed(StoredReadings(store), store.place, start_ts, notices)


def _flagged(prices: TariffFlags, demand_minutes: int | None) -> dict[str, Any]:
    """The scenario's keys that flags set."""
    per_kwh: float | str | None = prices.per_kwh
    if prices.per_kwh is not None:
        try:
            per_kwh = float(prices.per_kwh)
        except ValueError:
            per_kwh = str(Path(prices.per_kwh).absolute())
            if not Path(per_kwh).is_file():
                cause = f"expected a number such as 0.12, or a table, not {prices.per_kwh!r:.60}"
                raise InputError(cause, place="--price") from None
    values = (per_kwh, prices.per_kw, demand_minutes, prices.fixed, prices.export_per_kwh)
    keys = dict(zip(_FLAGS, (*values, prices.currency), strict=True))
    keys["tariff.urdb"] = str(prices.urdb.absolute()) if prices.urdb else None
    return {key: value for key, value in keys.items() if value is not None}


def _scenario(
    document: dict[str, Any], path: Path | None, flagged: dict[str, Any], prices: TariffFlags
) -> Scenario:
    for key, value in flagged.items():
        table, _, name = key.partition(".")
        own = document.get(table, {})
        own = {"urdb": own} if table == "tariff" and isinstance(own, str) else own
        if key == "supply.price_per_kwh" and isinstance(own, dict):
            own = {name: each for name, each in own.items() if name != "price_currency"}
        document[table] = own | {name: value} if isinstance(own, dict) else own
    try:
        scenario = scenario_from(document, path or Path("-"))
    except InputError as error:
        if error.place in flagged and error.place in _FLAGS:
            raise InputError(error.cause, place=_FLAGS[error.place]) from None
        raise
    scenario = with_the_tariffs_interval(scenario, document)
    supply, tariff = scenario.supply, scenario.tariff
    if prices.ratchet is not None:
        if not 0 <= prices.ratchet <= 1:
            raise InputError("expected a share from 0 to 1, such as 0.8", place="--ratchet")
        if not supply.demand_charge_per_kw:
            raise InputError("needs --demand-charge", place="--ratchet")
        charge = DemandCharge(
            per_kw=supply.demand_charge_per_kw,
            period="month",
            ratchet=Ratchet(share=prices.ratchet),
        )
        tariff = tariff.model_copy(update={"demand": [*tariff.demand, charge]})
        supply = supply.model_copy(update={"demand_charge_per_kw": 0.0})
    return scenario.model_copy(update={"supply": supply, "tariff": tariff})


def _span(question: AssessFlags, scenario: Scenario) -> tuple[float, float]:
    def ts(text: str | None, flag: str, absent: float) -> float:
        try:
            return epoch_seconds(datetime.fromisoformat(text), scenario.zone) if text else absent
        except (ValueError, OverflowError):
            cause = f"expected a time such as 2026-03-01, not {text!r:.60}"
            raise InputError(cause, place=flag) from None

    span = ts(question.since, "--from", -math.inf), ts(question.until, "--to", math.inf)
    if span[0] >= span[1]:
        raise InputError("is not after --from", place="--to")
    return span
