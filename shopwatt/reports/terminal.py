"""A report as text in a terminal."""

from __future__ import annotations

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as RichTable

from shopwatt.reports.document import Report, ReportTable

_PROSE_WIDTH = 100


def print_report(report: Report, console: Console) -> None:
    def say(text: str, style: str | None = None) -> None:
        console.print(text, style=style, width=min(_PROSE_WIDTH, console.width))

    say(f"{report.kind}: {report.name}", "bold")
    say(report.about + (f", {report.timezone}" if report.timezone else ""))
    for tile in report.tiles:
        say(f"  {tile.title}: {tile.figure} {tile.unit}".rstrip() + f". {tile.note}".rstrip(". "))
    for section in report.sections:
        drawings = [picture.as_text for picture in section.pictures if picture.as_text]
        if section._replace(charts=(), pictures=()).is_empty and not drawings:
            continue
        console.print()
        say(section.title, "bold")
        for text in filter(None, (section.text, *section.paragraphs)):
            say(text)
        for drawing in drawings:
            console.print(drawing, soft_wrap=True)
        for line in section.lines:
            say(f"- {line}")
        if section.table and section.table.rows:
            console.print(_table(section.table))


def _table(table: ReportTable) -> RichTable:
    columns = (
        Column(name, justify="left" if place < table.text_columns else "right", overflow="fold")
        for place, name in enumerate(table.header)
    )
    drawn = RichTable(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    for place, row in enumerate(table.rows):
        drawn.add_row(*row, style="bold" if place == table.stressed else None)
    return drawn
