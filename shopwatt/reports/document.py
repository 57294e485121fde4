"""What a report is made of, and how it becomes one HTML file."""

from __future__ import annotations

import base64
import hashlib
import json
import posixpath
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jinja2
import orjson

from shopwatt import __version__

STATIC = Path(__file__).parents[1] / "web" / "static"
ENTRY = "charts/report.js"
STYLES = ("styles/base.css", "styles/charts.css", "styles/report.css")
_IMPORT = re.compile(r'(?<= from ")\.[^"]+(?=";)')

Chart = dict[str, Any]
"""Its `kind` names a function in `charts/report.js`, which is given the rest."""


class Finding(NamedTuple):
    """What the report comes to."""

    tone: Literal["good", "warning", "bad", "quiet"]
    headline: str
    detail: str


class Tile(NamedTuple):
    title: str
    figure: str
    unit: str
    note: str = ""


class ReportTable(NamedTuple):
    """The first `text_columns` hold words, and the others figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    stressed: int | None = None
    """The row that matters most, such as a total."""


class Picture(NamedTuple):
    """A chart that is drawn beforehand, so that it needs no script and prints as it shows."""

    svg: str
    """Trusted markup: whoever makes it escapes its text."""
    as_text: str = ""
    """What a terminal shows in its place."""


class Section(NamedTuple):
    title: str
    text: str = ""
    lines: Sequence[str] = ()
    table: ReportTable | None = None
    charts: Sequence[Chart] = ()
    pictures: Sequence[Picture] = ()
    paragraphs: Sequence[str] = ()

    @property
    def is_empty(self) -> bool:
        shown = self.lines or self.charts or self.pictures or self.paragraphs
        return not (shown or (self.table and self.table.rows))


class Report(NamedTuple):
    kind: str
    name: str
    about: str
    finding: Finding
    tiles: Sequence[Tile]
    sections: Sequence[Section]
    timezone: str | None = None
    """None when times count from minute 0."""
    period: tuple[float, float] = (0, 1)
    """What the charts over time show at first."""


def render(report: Report) -> str:
    """The report as HTML, without the sections that have nothing to show."""
    sections = [section for section in report.sections if not section.is_empty]
    data = {
        "zone": report.timezone,
        "period": report.period,
        "sections": [list(section.charts) for section in sections],
    }
    text = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    # Without "<" no name can end the script element that holds the data.
    return _template().render(report=report, sections=sections, data=text.replace("<", "\\u003c"))


@cache
def _template() -> jinja2.Template:
    style = "".join(_read(name) for name in STYLES)
    import_map = json.dumps({"imports": _modules(ENTRY, {})})
    script = f'import "{ENTRY}";'
    policy = (
        f"default-src 'none'; img-src data:; style-src {_digest(style)}; "
        f"script-src data: {_digest(import_map)} {_digest(script)}; base-uri 'none'"
    )
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(
        Path(__file__).with_name("report.html").read_text(encoding="utf-8"),
        globals={
            "style": style,
            "import_map": import_map,
            "script": script,
            "policy": policy,
            "logo": _data_address("image/svg+xml", _read("logo.svg")),
            "version": __version__,
        },
    )


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """`name` and all that it imports, as data addresses for an import map."""

    def embed(match: re.Match[str]) -> str:
        imported = posixpath.normpath(posixpath.join(posixpath.dirname(name), match[0]))
        _modules(imported, found)
        return imported

    if name not in found:
        found[name] = _data_address("text/javascript", _IMPORT.sub(embed, _read(name)))
    return found


def _read(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


def _data_address(media_type: str, text: str) -> str:
    return f"data:{media_type};charset=utf-8;base64,{base64.b64encode(text.encode()).decode()}"


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
