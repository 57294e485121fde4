"""Gives each column its role: as the scenario says, or else as its header and cells show."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from connectors.tables.cells import spelling
from connectors.tables.cells.numerals import MISSING, is_number, suffix_of
from connectors.tables.cells.units import unit_in
from connectors.tables.cells.words import vocabulary, words
from connectors.tables.orders.headers import Header, gists, take_apart
from connectors.tables.orders.plant_names import PlantNames, spelt_as
from connectors.tables.orders.roles import PLANNING_WORDS, RECORD_WORDS, ROLES, RUN_ROLES
from connectors.tables.sheet_source import SheetSource
from twin.errors import InputError
from twin.model.base import unknown

YES, NO = vocabulary("1 true yes y x ja wahr"), vocabulary("0 false no n nein falsch")

_ROLE_OF = {gist: name for name, role in ROLES.items() for gist in role.gists}
_UNIT_WORDS = vocabulary("unit units un uom einheit einh eh me zeiteinheit mengeneinheit")
_PIECES = gists("pieces, pcs, parts, units, qty, Stück, Stk, rate, output, throughput")
_MAPPING = re.compile(r"\s*(\w+)\s*(?:\((.*)\))?\s*")


@dataclass(eq=False)
class Column:
    """A column, and what has been decided about it."""

    index: int
    name: str
    cells: Sequence[str]
    header: Header
    role: str | None = None
    is_mapped: bool = False
    """The scenario gives its role."""
    resource: str | None = None
    """For a column of amounts of one resource."""
    usual_seconds: int | None = None
    """The unit of its times where neither header nor cells name one."""
    units: Column | None = None
    clocks: Column | None = None
    """The times of day for its dates."""
    unused_because: str | None = None
    question: str | None = None
    """Why it can neither be used nor passed over."""
    answers: Sequence[str] = ()
    """The roles that would settle the question, the likeliest first."""

    @cached_property
    def values(self) -> set[str]:
        """Its different cells, less those that stand for no value."""
        return {text for text in map(str.strip, set(self.cells)) if text.lower() not in MISSING}

    @property
    def is_blank(self) -> bool:
        """Whether it says nothing but zero or no."""
        return all(text.lower() in NO or not text.strip("0.,:% ") for text in self.values)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it holds numbers alone."""
        return bool(self.values) and all(map(is_number, self.values))

    @property
    def is_flag(self) -> bool:
        """Whether it holds yes and no alone."""
        return all(text.lower() in YES | NO for text in self.values)

    @property
    def is_all_ones(self) -> bool:
        """Whether no number in it differs from 1."""
        return all(re.fullmatch(r"1(?:[.,]0{1,2})?", text) for text in self.values)

    def pass_over(self, because: str) -> None:
        """Leave it unread, unless the scenario says what it is."""
        if not self.is_mapped:
            self.role, self.unused_because, self.question = None, because, None

    def ask(self, question: str, *answers: str) -> None:
        """Refuse the sheet until the scenario says what this is. A blank column needs no answer."""
        if self.is_blank:
            self.pass_over("it is empty or zero")
        elif not self.is_mapped:
            self.role, self.question, self.answers = None, question, answers


class Columns:
    """The columns of one sheet."""

    def __init__(
        self, names: Sequence[str], cells: Sequence[Sequence[str]], source: SheetSource
    ) -> None:
        self.all = [
            Column(index, name, cells[index], take_apart(name)) for index, name in enumerate(names)
        ]
        self._source = source

    def __iter__(self) -> Iterator[Column]:
        return iter(self.all)

    def having(self, *roles: str) -> list[Column]:
        """The columns with one of these roles: the scenario's choice, then the likeliest."""

        def rank(column: Column) -> tuple[bool, int]:
            usual = ROLES[column.role or ""].gists
            gist = column.header.gist
            return not column.is_mapped, usual.index(gist) if gist in usual else -1

        return sorted((column for column in self.all if column.role in roles), key=rank)

    def first(self, *roles: str) -> Column | None:
        """The best column with one of these roles."""
        return next(iter(self.having(*roles)), None)

    def headed(self, *wanted: str) -> list[Column]:
        """The columns with one of these gists, of which the scenario says nothing."""
        return [each for each in self.all if each.header.gist in wanted and not each.is_mapped]

    def name_roles(self, plant: PlantNames) -> None:
        """Give each column the role that it has by itself."""
        mapping = dict(self._source.columns)
        if machine := self._source.options.machine_column:
            mapping.setdefault(machine, "machine")
        for name, meaning in mapping.items():
            for column in self._named(name, required=meaning != "ignore"):
                self._map(column, meaning, plant)
        for column in self.all:
            if column.is_mapped:
                continue
            if column.header.of_other_list:
                column.pass_over("it is about materials or past work")
            elif _holds_units(column):
                column.pass_over("it holds units")
            else:
                column.role = _role_by_header(column, plant)
        self._pair_units(plant)
        self._pair_clocks()
        for column in self.having(*RUN_ROLES):
            pieces = {unit.pieces for unit in _units_in(column.units)} if column.units else {None}
            if len(pieces) == 1 and None not in pieces:  # The unit column says min/pc throughout.
                column.role = "minutes_each"
                column.header = column.header._replace(pieces=pieces.pop())

    def key_of(self, column: Column) -> str:
        """How the scenario names this column."""
        is_unique = column.name and [each.name for each in self.all].count(column.name) == 1
        return column.name if is_unique else f"column {column.index + 1}"

    def _named(self, name: str, required: bool) -> list[Column]:
        found = [each for each in self.all if name in (each.name, f"column {each.index + 1}")]
        found = found or [each for each in self.all if words(each.name) == words(name)]
        if required and not found:
            cause = unknown("column", name, [each.name for each in self.all])
            raise InputError(f"the scenario's `{self._source.key}` names an {cause}")
        return found

    def _map(self, column: Column, meaning: str, plant: PlantNames) -> None:
        parts = _MAPPING.fullmatch(meaning)
        role, detail = parts.groups() if parts else (meaning, None)
        place = f"{self._source.key}.columns[{column.name!r}]"
        column.is_mapped = True
        if role == "ignore":
            column.unused_because = "the scenario says so"
            return
        if role not in ROLES:
            raise InputError(unknown("meaning", role, ["ignore", *ROLES]), place=place)
        column.role, column.usual_seconds = role, 60
        if detail and role == "needs":
            try:
                column.resource = plant.resource(detail.strip())
            except InputError as error:
                raise InputError(error.cause, place=place) from None
        elif detail and ROLES[role].kind in ("power", "energy", "profile") and unit_in(detail):
            column.name = f"{column.name} ({detail})"
        elif detail:
            given = take_apart(f"({detail})")
            if ROLES[role].kind not in ("time", "moment") or not (given.seconds or given.pieces):
                raise InputError(f"{detail!r:.40} is no unit of {role}", place=place)
            column.header = column.header._replace(
                seconds=given.seconds or column.header.seconds,
                pieces=given.pieces or column.header.pieces,
                clock=given.clock,
            )

    def _pair_units(self, plant: PlantNames) -> None:
        """A column of time units belongs to the times that it names, or else stands beside."""
        spare = [
            each
            for each in self.all
            if each.role is None and not each.is_mapped and _holds_time_units(each)
        ]
        for column in self.having("machine"):  # SAP heads a routing's machine time just so.
            beside = any(unit.index == column.index + 1 for unit in spare)
            is_foreign = not any(spelt_as(text, plant.work_centres) for text in column.values)
            beside |= plant.is_known and is_foreign and bool(self.first("setup_minutes"))
            if beside and column.is_numeric and not column.is_mapped and self.first("group"):
                column.role = "run_minutes"
        unpaired = []
        timed = [each for each in self.all if each.role and ROLES[each.role].kind == "time"]
        for column in timed:
            column.units = next((unit for unit in spare if _names(unit, column)), None)
            if column.units is None and column.header.seconds is None:
                unpaired.append(column)
        spare = [unit for unit in spare if all(unit is not each.units for each in timed)]
        spare = [unit for unit in spare if not unit.header.sap_field]
        if spare and unpaired:
            units_lead = spare[-1].index < unpaired[-1].index and spare[0].index < unpaired[0].index
            for column in unpaired:
                left = [unit for unit in spare if unit.index < column.index]
                right = spare[len(left) :]
                beside_it = left[-1:] if units_lead else right[:1]
                if len(spare) == 1 or (beside_it and abs(beside_it[0].index - column.index) == 1):
                    column.units = (beside_it or spare)[0]

    def _pair_clocks(self) -> None:
        """`Due time` completes `Due date`."""
        for clock in self.all:
            is_timed = clock.role and ROLES[clock.role].kind == "time" and clock.header.seconds
            if clock.is_mapped or is_timed or not clock.values:
                continue
            if not all(map(spelling.is_clock, clock.values)):
                continue
            stem = _stem(clock)
            for column in self.all:
                is_dated = column.role and ROLES[column.role].kind == "moment"
                follows = clock.header.gist == "uhrzeit" and clock.index == column.index + 1
                if is_dated and column is not clock and (follows or _stem(column) == stem):
                    column.clocks = clock
                    clock.pass_over("it holds times of day")


def is_known_header(name: str) -> bool:
    """Whether a cell reads like a header of such a sheet."""
    header = take_apart(name)
    return header.gist in _ROLE_OF or name in ROLES or (not header.gist and bool(name))


def _role_by_header(column: Column, plant: PlantNames) -> str | None:
    header, unit = column.header, unit_in(column.name)
    role = _ROLE_OF.get(header.gist)
    if (own := "_".join(words(column.name))) in ROLES and own != "run_minutes":
        role = own
    if qualified := header.remarks and _ROLE_OF.get("".join([*header.remarks, header.gist])):
        header, role = header._replace(gist=header.remarks[0]), qualified
    elif not (PLANNING_WORDS | RECORD_WORDS).isdisjoint(header.remarks) and role != "job":
        return None
    if column.is_numeric and (resource := spelt_as(column.name, plant.resources)):
        column.resource = resource
        return "needs"
    if unit and (not header.gist or role in ("kw", "kwh")):
        return None if header.pieces else {"power": "kw", "energy": "kwh"}.get(unit.quantity)
    if header.seconds and header.gist in _PIECES and re.search(r"/|per|pro", column.name.lower()):
        return "pieces_per_hour"
    if header.gist in ("fixed", "fixedtime") and not header.seconds and column.is_flag:
        return "pinned" if header.gist == "fixed" else "is_fixed_time"
    if header.seconds and (not header.gist or role in ("machine", "operation")):
        role = "run_minutes" if header.gist else "minutes"
    elif role == "needs" and header.seconds and header.gist not in ("needs", "operators", "tools"):
        role = "need_minutes"
    elif role == "weight" and not header.words.isdisjoint(("kg", "t", "lb", "lbs", "g")):
        role = None
    elif role == "labour_minutes" and not any(text[:1].isdigit() for text in column.values):
        role = "needs"
    elif role in ("needs", "crew_size"):
        counts = column.is_numeric and not any(map(suffix_of, column.values))
        is_about_people = role == "crew_size" or header.gist in _PEOPLE
        role = "crew_size" if counts and is_about_people else "needs"
    if role in RUN_ROLES and role != "labour_minutes":
        return "minutes_each" if header.pieces else "minutes" if header.per_lot else role
    return None if header.pieces and role not in (*RUN_ROLES, None) else role


_PEOPLE = gists("crew, operator, operators, team, Personal, Bediener")


def _holds_units(column: Column) -> bool:
    header = column.header
    is_headed_so = "(=" in column.name or not header.words.isdisjoint(_UNIT_WORDS)
    is_headed_so |= bool(re.fullmatch(r"vge0\d|meinh|meins|gmein|\w+einheit", header.gist))
    return is_headed_so and not any(re.search(r"^[^/]*\d", text) for text in column.values)


def _holds_time_units(column: Column) -> bool:
    """One odd cell is reported where it is read."""
    return bool(column.unused_because) and any(unit.seconds for unit in _units_in(column))


def _units_in(column: Column) -> list[Header]:
    return [take_apart(f"({text})") for text in column.values]


def _names(unit: Column, column: Column) -> bool:
    """`Setup unit` names `Setup time`, `Unit (=VGE01)` names `Value (VGE01)`, and VGE01 VGW01."""
    if unit.header.sap_field and column.header.sap_field:
        return unit.header.sap_field == column.header.sap_field
    about = [word for word in words(unit.name) if word not in _UNIT_WORDS | {"for", "measure"}]
    gist = take_apart(" ".join(about)).gist.replace("vge0", "vgw0")
    return gist not in ("time", "zeit") and (
        gist == column.header.gist or _ROLE_OF.get(gist) == column.role
    )


def _stem(column: Column) -> str:
    return re.sub(r"(date|time|datum|termin|uhrzeit|zeit)$", "", column.header.gist)
