"""The `[tariff]` table of a scenario."""

from __future__ import annotations

import re
from datetime import time
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from twin.model.base import Amount, Date, Name, Number, Positive, Strict
from twin.model.calendar import DAYS, Day

MINUTES_A_DAY = 1440


def _time_of_day(value: Any) -> str:
    text = value.isoformat() if isinstance(value, time) else value
    match = isinstance(text, str) and re.fullmatch(r"(\d\d?):([0-5]\d)(:00)?", text.strip())
    if not match or int(match[1]) * 60 + int(match[2]) > MINUTES_A_DAY:
        raise ValueError(f'expected a time of day from "00:00" to "24:00", not {text!r:.60}')
    return f"{int(match[1]):02}:{match[2]}"


def _year_and_month(text: str) -> str:
    if not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", text):
        raise ValueError(f'expected a month such as "2026-03", not {text!r:.60}')
    return text


TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]
YearMonth = Annotated[str, AfterValidator(_year_and_month)]
Months = Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)]
Share = Annotated[Amount, Field(le=1)]
EVERY_MONTH = list(range(1, 13))


class Window(Strict):
    """Hours that recur on the plant's clock. With no keys, it is all the time."""

    days: Annotated[list[Day], Field(min_length=1)] = list(DAYS)
    from_: TimeOfDay = Field("00:00", alias="from")
    to: TimeOfDay = "24:00"
    """At or before `from`, the window is the early and the late hours of each of `days`."""
    months: Months = EVERY_MONTH

    @property
    def minutes(self) -> tuple[int, int]:
        """`from` and `to` in minutes after midnight."""
        since, until = (int(text[:2]) * 60 + int(text[3:]) for text in (self.from_, self.to))
        return since, until

    @property
    def is_all_day(self) -> bool:
        since, until = self.minutes
        return (until - since) % MINUTES_A_DAY == 0

    @property
    def is_always(self) -> bool:
        return self.is_all_day and len(set(self.days)) == 7 and len(set(self.months)) == 12


class Windows(Window):
    """A window, and any others in which the same price holds."""

    also: list[Window] = []
    """Further windows."""

    @property
    def windows(self) -> list[Window]:
        return [self, *self.also]


class EnergyTier(Strict):
    """The price of the energy that a billing period uses beyond `above_kwh`."""

    above_kwh: Positive
    per_kwh: Number


class EnergyPrice(Windows):
    """A price for energy, and when it holds."""

    per_kwh: Number
    tiers: list[EnergyTier] = []
    """They count all of the period's energy, and each price pays for its share of every tier."""
    tiers_per: Literal["period", "day", "kw", "kw_day"] = "period"
    """Multiplies `above_kwh` by the period's days, by its billed demand in kW, or by both."""
    export_per_kwh: Number | None = None
    """What exports earn in these hours, in place of the tariff's `export_per_kwh`."""

    @model_validator(mode="after")
    def _tiers_rise(self) -> Self:
        _require_rising([tier.above_kwh for tier in self.tiers], "above_kwh")
        return self


class DemandTier(Strict):
    """The price of the billed demand beyond `above_kw`."""

    above_kw: Positive
    per_kw: Number


class DemandPrice(Strict):
    """What a kW of billed demand costs in one billing period."""

    per_kw: Number
    tiers: list[DemandTier] = []

    @model_validator(mode="after")
    def _is_a_charge(self) -> Self:
        _require_rising([tier.above_kw for tier in self.tiers], "above_kw")
        if min([self.per_kw, *(tier.per_kw for tier in self.tiers)]) < 0:
            raise ValueError("`per_kw` cannot be negative")
        return self


class DemandSeason(DemandPrice):
    """Another price for a demand charge in some months."""

    months: Months


class Ratchet(Strict):
    """Bills at least a share of the highest peak of the months before the period."""

    share: Share
    months: Annotated[int, Field(ge=1, le=60)] = 11
    """How many months it looks back."""
    peaks_of: Months = EVERY_MONTH
    """The months of the year whose peaks it remembers."""
    share_by_month: Annotated[list[Share], Field(min_length=12, max_length=12)] | None = None
    """The share in each billed month from January, in place of `share`."""


class DemandCharge(DemandPrice, Windows):
    """A charge in every period, on the highest metering interval that opens in its window."""

    name: Name | None = None
    period: Literal["month", "year"] | None = None
    """With "month", a yearly tariff charges it every month. Default: the tariff's period."""
    seasons: list[DemandSeason] = []
    """Other prices in some months. The last that matches holds."""
    ratchet: Ratchet | None = None
    target_kw: Amount | None = None
    """The daemon defends no lower peak than this, since each period will reach it anyway."""
    peaks_kw: dict[YearMonth, Amount] = {}
    """Peaks already set in this window, by month: `{ "2026-02" = 410 }`."""


class Tariff(Strict):
    """What the utility charges. `supply.price_per_kwh` and `demand_charge_per_kw` are added."""

    urdb: str | None = None
    """A record of the OpenEI Utility Rate Database, in place of the prices below."""
    name: Name | None = None
    currency: Annotated[Name, Field(max_length=12)] | None = None
    valid_until: Date | None = None
    """The last day of these prices. A bill says so."""
    period: Literal["month", "year"] = "month"
    """The billing period, on the plant's calendar."""
    fixed: Number = 0
    """Charged every period."""
    fixed_per_day: Number = 0
    minimum: Amount = 0
    """The least that a period's bill comes to, fixed charges included."""
    minimum_per_day: Amount = 0
    minimum_per_year: Amount = 0
    """The least that a calendar year's bills come to. December's bill makes up the rest."""
    export_per_kwh: Number = 0
    net_metering: bool = False
    """Exports cancel imports at the same price, and a surplus is kept until the year ends."""
    holidays: list[Date] = []
    """They count as Sundays."""
    energy: list[EnergyPrice] = []
    """The last that matches holds."""
    demand: list[DemandCharge] = []
    demand_minutes: Annotated[int, Field(ge=1, le=1440)] | None = None
    """The metering interval that the tariff names. `supply.demand_minutes` must agree."""
    target_kw: Amount | None = None
    """The `target_kw` of every demand charge that has none of its own."""
    peaks_kw: dict[YearMonth, Amount] = {}
    """The site's peaks by month, for every demand charge that has no window."""
    used_kwh: dict[YearMonth, Amount] = {}
    """Energy already bought, by month, which counts towards the tiers."""
    notes: list[str] = []
    """What the bill leaves out or assumes. Reports repeat them."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.urdb is not None and (self.energy or self.demand):
            raise ValueError("give `urdb`, or `energy` and `demand`, not both")
        for charge in self.demand:
            if charge.period == "year" and self.period != "year":
                raise ValueError('a yearly demand charge needs `period = "year"` on the tariff')
            if charge.seasons and (charge.period or self.period) == "year":
                raise ValueError("a yearly demand charge cannot have `seasons`")
        return self


def _require_rising(thresholds: list[float], key: str) -> None:
    if any(lower >= upper for lower, upper in pairwise(thresholds)):
        raise ValueError(f"`{key}` must rise from each tier to the next")
