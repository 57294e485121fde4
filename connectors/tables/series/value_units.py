"""Decides the unit of each series."""

from __future__ import annotations

from connectors.tables.cells.units import Unit, is_only_a_unit, obis_unit, unit_in, unit_in_prose
from connectors.tables.cells.words import WORDS, says, vocabulary, words
from connectors.tables.questions import ReaderQuestion
from connectors.tables.series.layout import TableLayout
from connectors.tables.series.value_columns import cell_unit
from twin.errors import InputError
from twin.model.base import unknown
from twin.tariff.price_units import money_unit

_QUANTITIES = vocabulary("power energy voltage current temperature")
_OF_ENERGY = ("counter", "interval", "energy")
_EXAMPLES = ["W", "kW", "MW", "Wh", "kWh", "MWh", "EUR/MWh", "ct/kWh", "g/kWh"]


class ValueUnits:
    """From the option, else from the nearest place that names one. `fallback` is the last."""

    def __init__(self, layout: TableLayout, fallback: Unit | None) -> None:
        self.missing: list[tuple[tuple[str, ...], str]] = []
        """The labels and the header of each series that has no unit."""
        self._layout, self._table, self._fallback = layout, layout.table, fallback
        self._cell_units = {column: cell_unit(self._table, column) for column in layout.values}
        self._given = unit_in(text := self._table.options.unit or "")
        if self._table.options.unit is not None and self._given is None:
            raise InputError(unknown("unit", text, _EXAMPLES))

    def of(self, labels: tuple[str, ...], column: int) -> Unit | None:
        """The unit of one series, if it has one."""
        unit = self._stated(labels, column) or self._assumed(labels, column)
        if unit is None:
            self.missing.append((labels, self._table.names[column]))
        return unit

    def note_missing(self) -> None:
        """Say which series were left out."""
        names = ", ".join(repr(" ".join((*own, name))[:80]) for own, name in self.missing[:10])
        self._table.notes.assumed(f"skipped for want of a unit: {names}", "--unit")

    def question(self) -> InputError:
        """The error for a table in which no series has a unit."""
        headers = list(dict.fromkeys(repr(name[:80]) for _, name in self.missing))
        name = " ".join((*self.missing[0][0], headers[0]))
        units = ["kW", "W", "kWh", "Wh"]
        if says(headers[0], WORDS["price"]):
            units = ["EUR/kWh", "ct/kWh", "EUR/MWh"]
        elif self._table.value_columns or any(says(name, WORDS[each]) for each in _OF_ENERGY):
            units = units[2:] + units[:2]
        cause = f"no unit is given for column {', '.join(headers[:5])}; say which it is, such as "
        return ReaderQuestion(
            cause + " or ".join(f"--unit {unit}" for unit in units), unit=units[0]
        )

    def _stated(self, labels: tuple[str, ...], column: int) -> Unit | None:
        table, given = self._table, self._given
        if given and (own := unit_in(table.names[column])) and own != given:
            table.notes.assumed(f"the {own.text} of {table.label(column)} gives way to --unit")
        if given and labels and _contradicts(labels[0], given):
            text = f"{labels[0][:60]!r} is read in {given.text} too, despite its name"
            table.notes.assumed(f"{text}; --column reads one series")
        if labels[:1] == ("W",) and self._layout.names_machines:
            labels = labels[1:]
        bare = map(unit_in, filter(is_only_a_unit, labels))
        places = {
            "the option": given,
            "the header": unit_in(table.names[column]),
            "the values' cells": self._cell_units[column],
            "a column of units": next(filter(None, bare), None),
            "the series' name": next(filter(None, map(unit_in_prose, reversed(labels))), None),
        }
        for place, unit in places.items():
            if unit:
                table.notes.found(f"the unit {unit.text} is taken from {place}", "--unit")
                return unit
        return None

    def _assumed(self, labels: tuple[str, ...], column: int) -> Unit | None:
        table = self._table
        header = table.names[column]
        if unit := obis_unit(" ".join((*labels, header))):
            table.notes.assumed(f"OBIS registers are read in {unit.text}; --unit overrides")
            return unit
        in_titles = set(filter(None, map(unit_in_prose, table.titles)))
        if len(in_titles) == 1:
            unit = in_titles.pop()
            table.notes.assumed(f"the unit {unit.text} is taken from the title; --unit overrides")
            return unit
        if self._fallback:
            text = self._fallback.text
            table.notes.assumed(f"values with no unit are read as {text}; --unit overrides")
        return self._fallback


def scale(unit: Unit, suffix: str) -> float | None:
    """What turns a cell with its own unit into the column's."""
    if unit.quantity == "price" and (money := money_unit(suffix)):
        return money.factor / (0.01 if unit.text.startswith("cents") else 1)
    own = unit_in(suffix)
    return own.factor / unit.factor if own and own.quantity == unit.quantity else None


def _contradicts(name: str, unit: Unit) -> bool:
    """Home Assistant exports a device's power and its energy in one column."""
    return any(word != unit.quantity for word in words(name)[-1:] if word in _QUANTITIES)
