"""The electricity supply: the site's, and that of each feeder within it."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag

from twin.model.base import Amount, Moment, Name, Number, Strict


def _series_form(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "<pairs>"
    return "<path>" if isinstance(value, str) else "<table>" if _is_table(value) else "<number>"


def _is_table(value: Any) -> bool:
    return isinstance(value, dict | TableSource)


class TableSource(Strict):
    """A series in a table that needs options to be read."""

    file: str
    options: dict[str, str | float | bool] = {}
    """The table reader's options, such as `column` and `unit`."""


Series = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[tuple[Moment, Number | None]], Tag("<pairs>")]
    | Annotated[str, Tag("<path>")]
    | Annotated[TableSource, Tag("<table>")],
    Discriminator(_series_form),
]
"""A number, pairs that each hold until the next (null: absent again), or a table."""


def _not_negative(series: Any) -> Any:
    values = [value for _, value in series] if isinstance(series, list) else [series]
    if any(isinstance(value, float) and value < 0 for value in values):
        raise ValueError("a limit cannot be negative")
    return series


Limit = Annotated[Series, AfterValidator(_not_negative)]


class Supply(Strict):
    """What the grid allows and charges, and what else the site draws or makes."""

    limit_kw: Limit | None = None
    """Cap on the load in every step."""
    demand_limit_kw: Limit | None = None
    """Cap on the mean load of each metering interval."""
    demand_minutes: Annotated[int, Field(ge=1, le=1440)] = 15
    """Length of a metering interval. Intervals are aligned to the plant's clock."""
    base_kw: Series | None = None
    """What the rest of the site draws."""
    generation_kw: Series | None = None
    price_per_kwh: Series | None = None
    """Added to the prices of the tariff. A null among its pairs is a price that is not known."""
    price_currency: Name | None = None
    """The currency of `price_per_kwh`, which must be the tariff's. Default: as its table says."""
    demand_charge_per_kw: Amount = 0
    """A monthly demand charge with no window."""
    carbon_g_per_kwh: Series | None = None
    drawn_kwh: Amount = 0
    """Energy already drawn in the metering interval that is open at minute 0."""
    open_minutes: Amount | None = None
    """For one plan: how long that interval has been open. Absent: as the clock has it."""
    month_peak_kw: Amount = 0
    """The peak demand so far of the month that is open at minute 0."""


SERIES_KEYS = (
    "limit_kw",
    "demand_limit_kw",
    "base_kw",
    "generation_kw",
    "price_per_kwh",
    "carbon_g_per_kwh",
)


class Feeder(Strict):
    """A cable or transformer that some machines share. One feeder may lie within another."""

    id: Name
    machines: list[Name]
    """Machines, or groups of them."""
    limit_kw: Limit | None = None
    """Cap on these machines and `base_kw`, in every step."""
    base_kw: Series | None = None
    """What else draws from this feeder. It is a part of the site's `base_kw`, not added to it."""
