"""What a user can say about a table when the table does not say it."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator

from twin.model.base import Name, Positive, Strict


class TableOptions(Strict):
    """Each settles one ambiguity. Absent: read from the file."""

    timezone: str | None = None
    """Zone of the times that have no offset, such as Europe/Berlin."""
    force_timezone: bool = False
    """Use that zone even if the header or the format names another."""
    unit: str | None = None
    """Unit of the values: W, kW, MW, Wh, kWh, MWh, EUR/MWh, ct/kWh, g/kWh, ..."""
    kind: Literal["interval", "counter"] | None = None
    """Whether energy is given per interval or as a counter."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time marks the start or the end of its interval."""
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    """The order in a date such as 03/04/26."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark in a number such as 1,234."""
    column: Annotated[str, Field(min_length=1, max_length=2000)] | None = None
    """Read only this column or series. Words from their names, or a list, choose several."""
    add: bool = False
    """Add the series into one, such as three phases, or a day and a night register."""
    time_column: Name | None = None
    """The column with the times, or the columns of the date and the time of day, with a comma."""
    end_column: Name | None = None
    """The column with the end of each interval or run, or two in the same way."""
    machine_column: Name | None = None
    """The column that says which machine a row is about."""
    machine: Name | None = None
    """The machine that a table of one series is about; @site for the main meter."""
    interval_minutes: Annotated[Positive, Field(ge=1e-4, le=1e6)] | None = None
    """The longest that one row's value lasts."""
    names: Literal["exact", "any-case"] | None = None
    """Whether names that differ only in case are kept apart."""
    gaps: Literal["hold", "no-data"] | None = None
    """Whether power holds through a silence of over an hour."""
    totals: Literal["skip", "keep"] | None = None
    """What becomes of a row that is the total of other rows."""
    sign: Literal["reversed", "as-written"] | None = None
    """Whether the meter writes what is drawn as negative."""
    rows: Literal["days", "times"] | None = None
    """Whether each row is a day, with its intervals in numbered columns."""
    spikes: Literal["skip", "keep"] | None = None
    """What becomes of a value far above all others."""
    header_line: Annotated[int, Field(ge=0, le=1_000_000)] | None = None
    """The line with the columns' names; 0 if there is none."""
    part: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """Which to read, from 1, of several tables side by side or below one another."""
    separator: Literal["comma", "semicolon", "tab", "bar", "space"] | None = None
    """What stands between the cells of a text file."""
    sheet: Name | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """The text encoding, such as cp1250."""
    skip_bad: bool = False
    """Count and skip times and values that cannot be read."""

    @field_validator("timezone")
    @classmethod
    def _zone_exists(cls, name: str | None) -> str | None:
        from twin.model.scenario import zone_named

        return name if name is None else zone_named(name).key

    @field_validator("encoding")
    @classmethod
    def _encoding_exists(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "utf-8", "replace")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {name!r:.60}") from None
        return name

    def in_zone(self, timezone: str) -> Self:
        """These options, with `timezone` unless they name a zone."""
        return self.model_copy(update={"timezone": self.timezone or timezone})
