"""Writes small tables and reads them back."""

from datetime import datetime, timedelta

from connectors.tables import TableOptions
from connectors.tables.inspection import inspect_table


def write(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def inspect(folder, content, **options):
    return inspect_table(write(folder, content), TableOptions(**options))


def only(folder, content, **options):
    (series,) = inspect(folder, content, **options)["series"]
    return series


def kwh_by_name(folder, content, **options):
    return {each["name"]: each["kwh"] for each in inspect(folder, content, **options)["series"]}


def rows(header, values, first="2026-03-13 00:00", minutes=15, form="%Y-%m-%d %H:%M", between=","):
    """A header, and a row for each value at regular times on the wall clock."""
    start = datetime.fromisoformat(first)
    lines = (
        f"{start + timedelta(minutes=minutes * n):{form}}{between}{value}"
        for n, value in enumerate(values)
    )
    return "\n".join([header, *lines]) + "\n"


def ts(text):
    return datetime.fromisoformat(text).timestamp()
