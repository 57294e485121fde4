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
from connectors.tables.orders.roles import GISTS, ROLE_OF, ROLES, RUN_ROLES, WORDS
from connectors.tables.sheet_source import SheetSource
from twin.errors import InputError
from twin.model.base import unknown

YES, NO = vocabulary("1 1.0 true yes y x ja wahr"), vocabulary("0 0.0 false no n nein falsch")

_UNIT_WORDS = vocabulary("unit units un uom einheit einh eh me zeiteinheit mengeneinheit")
_PIECES = gists("pieces, pcs, parts, units, qty, Stück, Stk, rate, output, throughput")
_PEOPLE = gists("crew, operator, operators, team, Personal, Bediener")
_QUALIFIERS = WORDS["planning"] | WORDS["describing"] | WORDS["reporting"]
_ACTUAL = re.compile(
    r"(?:op|operation)?(?:actual|act|ist|real|tatsachlich(?:e[rs]?)?)(?:execution|exec)?"
    r"(?:(?P<started>st|beginn)|(?P<finished>fin|end|compl))"
)


@dataclass(eq=False)
class Column:
    """A column, and what has been decided about it."""

    index: int
    name: str
    key: str
    """How a scenario names it."""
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

    @cached_property
    def is_numeric(self) -> bool:
        return bool(self.values) and all(map(is_number, self.values))

    @property
    def kind(self) -> str | None:
        return ROLES[self.role].kind if self.role else None

    @property
    def is_blank(self) -> bool:
        """Whether it says nothing but zero or no."""
        return all(text.lower() in NO or not text.strip("0.,:% ") for text in self.values)

    @property
    def has_dates(self) -> bool:
        return any(map(spelling.is_dated, self.values))

    @property
    def is_flag(self) -> bool:
        return all(text.lower() in YES | NO for text in self.values)

    @property
    def is_all_ones(self) -> bool:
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

    def __init__(self, names: Sequence[str], cells: Sequence[Sequence[str]]) -> None:
        keys = [n if n and names.count(n) == 1 else f"column {at}" for at, n in enumerate(names, 1)]
        self.all = [Column(at, n, keys[at], cells[at], take_apart(n)) for at, n in enumerate(names)]

    def __iter__(self) -> Iterator[Column]:
        return iter(self.all)

    def having(self, *roles: str) -> list[Column]:
        """The columns with one of these roles: the scenario's choice, then the likeliest."""

        def rank(column: Column) -> tuple[bool, int]:
            usual, gist = GISTS[column.role or ""], column.header.gist
            return not column.is_mapped, usual.index(gist) if gist in usual else -1

        return sorted((column for column in self if column.role in roles), key=rank)

    def first(self, *roles: str) -> Column | None:
        """The best column with one of these roles."""
        return next(iter(self.having(*roles)), None)

    def headed(self, headers: str, or_mapped: bool = False) -> list[Column]:
        """The columns with one of the headers in a list, of which the scenario says nothing."""
        found = (each for each in self if each.header.gist in gists(headers))
        return [each for each in found if or_mapped or not each.is_mapped]

    def name_roles(self, source: SheetSource, plant: PlantNames) -> None:
        """Give each column the role that it has by itself."""
        machine = {name: "machine" for name in [source.options.machine_column] if name}
        for name, meaning in (machine | dict(source.columns)).items():
            found = [each for each in self if name in (each.name, f"column {each.index + 1}")]
            found = found or [each for each in self if words(each.name) == words(name)]
            if meaning != "ignore" and not found:
                cause = unknown("column", name, [each.name for each in self])
                raise InputError(f"the scenario's `{source.key}` names an {cause}")
            for column in found:
                try:
                    _map(column, meaning, plant)
                except InputError as error:
                    raise InputError(error.cause, place=f"{source.key}.columns[{name!r}]") from None
        for column in (each for each in self if not each.is_mapped):
            if column.header.of_other_list:
                column.pass_over("it is about materials or past work")
            elif _holds_units(column):
                column.pass_over("it holds units")
            else:
                column.role = _role_by_header(column, plant)
        for column in self.having("away_days"):
            column.header = column.header._replace(seconds=column.header.seconds or 86_400)
        self._pair_units(plant)
        self._pair_clocks()

    def _pair_units(self, plant: PlantNames) -> None:
        """A column of time units belongs to the times that it names, or else stands beside."""
        spare = [each for each in self if each.unused_because and not each.is_mapped]
        spare = [each for each in spare if any(unit.seconds for unit in _units_in(each))]
        for column in self.having("machine"):  # SAP heads a routing's machine time just so.
            beside = any(unit.index == column.index + 1 for unit in spare)
            is_foreign = not any(spelt_as(text, plant.work_centres) for text in column.values)
            beside |= plant.is_known and is_foreign and bool(self.first("setup_minutes"))
            if beside and column.is_numeric and not column.is_mapped and self.first("group"):
                column.role = "run_minutes"
        timed = [each for each in self if each.kind == "time"]
        for column in timed:
            column.units = next((unit for unit in spare if _names(unit, column)), None)
        unpaired = [each for each in timed if not (each.units or each.header.seconds)]
        spare = [u for u in spare if not (u.header.sap_field or any(u is c.units for c in timed))]
        for column in unpaired if spare else ():
            units_lead = spare[-1].index < unpaired[-1].index and spare[0].index < unpaired[0].index
            at = column.index + (-1 if units_lead else 1)
            column.units = next((u for u in spare if u.index == at or len(spare) == 1), None)
        for column in self.having(*RUN_ROLES):
            pieces = {unit.pieces for unit in _units_in(column.units)} if column.units else {None}
            if len(pieces) == 1 and None not in pieces:  # The unit column says min/pc throughout.
                column.role = "minutes_each"
                column.header = column.header._replace(pieces=pieces.pop())

    def _pair_clocks(self) -> None:
        """`Due time` completes `Due date`."""
        for clock in self:
            is_length = clock.kind == "time" and clock.header.seconds
            is_clock = clock.values and all(map(spelling.is_clock, clock.values))
            for column in self if is_clock and not (clock.is_mapped or is_length) else ():
                follows = clock.header.gist == "uhrzeit" and clock.index == column.index + 1
                is_alike = _stem(column) == _stem(clock) or column.role == clock.role
                if column.kind == "moment" and column is not clock and (follows or is_alike):
                    column.clocks = clock
                    clock.pass_over("it holds times of day")


def is_known_header(name: str) -> bool:
    """Whether a cell reads like a header of such a sheet."""
    header = take_apart(name)
    return header.gist in ROLE_OF or name in ROLES or (not header.gist and bool(name))


def _map(column: Column, meaning: str, plant: PlantNames) -> None:
    parts = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", meaning)
    role, detail = parts.groups() if parts else (meaning, None)
    column.is_mapped = True
    if role == "ignore":
        column.unused_because = "the scenario says so"
        return
    if role not in ROLES:
        raise InputError(unknown("meaning", role, ["ignore", *ROLES]))
    column.role, column.usual_seconds = role, 60
    if detail and role == "needs":
        column.resource = plant.resource(detail.strip())
    elif detail and column.kind in ("power", "energy", "profile") and unit_in(detail):
        column.name = f"{column.name} ({detail})"
    elif detail:
        given, header = take_apart(f"({detail})"), column.header
        if column.kind not in ("time", "moment") or not (given.seconds or given.pieces):
            raise InputError(f"{detail!r:.40} is no unit of {role}")
        seconds, pieces = given.seconds or header.seconds, given.pieces or header.pieces
        column.header = header._replace(seconds=seconds, pieces=pieces, clock=given.clock)


def _role_by_header(column: Column, plant: PlantNames) -> str | None:
    header, unit = column.header, unit_in(column.name)
    own = "_".join(words(column.name))
    is_own = own in ROLES and (own != "quantity_done" or "_" in column.name)
    role = own if is_own else ROLE_OF.get(header.gist)
    squeezed = "".join([*header.remarks, header.gist])
    turned = re.sub(r"(.+)(actual|ist)$", r"\2\1", header.gist)
    actual = _ACTUAL.match(header.gist) or _ACTUAL.match(squeezed) or _ACTUAL.match(turned)
    if actual or role in ("started", "finished"):
        if "%" in column.name and column.is_numeric:
            return "percent_done"
        is_timed = column.has_dates or any(re.match(r"-\d|\d\d?:", t) for t in column.values)
        is_booked = is_timed or column.is_flag or header.seconds or header.gist.startswith("actual")
        return (actual.lastgroup if actual else role) if is_booked else None
    if "%" in column.name and header.gist in ("complete", "done", "progress", "fortschritt"):
        return "percent_done"
    if header.remarks and squeezed in ROLE_OF:
        header, role = header._replace(gist=header.remarks[0]), ROLE_OF[squeezed]
    elif role != "job" and not _QUALIFIERS.isdisjoint(header.remarks):
        return None
    if column.is_numeric and (resource := spelt_as(column.name, plant.resources)):
        column.resource = resource
        return "needs"
    if role == "away_days" and column.has_dates:
        return None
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
    return None if header.pieces and role not in RUN_ROLES else role


def _holds_units(column: Column) -> bool:
    header = column.header
    is_headed_so = "(=" in column.name or not header.words.isdisjoint(_UNIT_WORDS)
    is_headed_so |= bool(re.fullmatch(r"vge0\d|meinh|meins|gmein|\w+einheit", header.gist))
    return is_headed_so and not any(re.search(r"^[^/]*\d", text) for text in column.values)


def _units_in(column: Column) -> list[Header]:
    return [take_apart(f"({text})") for text in column.values]


def _names(unit: Column, column: Column) -> bool:
    """`Setup unit` names `Setup time`, `Unit (=VGE01)` names `Value (VGE01)`, and VGE01 VGW01."""
    if unit.header.sap_field and column.header.sap_field:
        return unit.header.sap_field == column.header.sap_field
    about = [word for word in words(unit.name) if word not in _UNIT_WORDS | {"for", "measure"}]
    gist = take_apart(" ".join(about)).gist.replace("vge0", "vgw0")
    is_own = gist == column.header.gist or ROLE_OF.get(gist) == column.role
    return is_own and gist not in ("time", "zeit")


def _stem(column: Column) -> str:
    return re.sub(r"(date|time|datum|termin|uhrzeit|zeit)$", "", column.header.gist)
