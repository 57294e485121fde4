"""Notices as the JSON text that is stored."""

from __future__ import annotations

from pydantic import TypeAdapter

from twin.control.inputs import Notice

_NOTICE: TypeAdapter[Notice] = TypeAdapter(Notice)


def notice_to_json(notice: Notice) -> str:
    """The notice's keys, `kind` among them."""
    return notice.model_dump_json(exclude_none=True)


def notice_from_json(text: str) -> Notice:
    """The inverse of `notice_to_json`."""
    return _NOTICE.validate_json(text)
