"""How the API says no, and how it asks before an action that implies more than it says."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict

from twin.errors import InputError


class Refusal(BaseModel):
    """Why a request was not carried out."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    detail: str
    field: str | None = None
    """The key of the request that is at fault. Lists count from 1."""
    cause: str | None = None
    """`detail` without the field."""
    implies: list[str] | None = None
    """With 409, after `ask_first`: what else the action would do."""


class ImpliesMore(Exception):
    """An action was held back, so that its consequences can be shown first."""

    def __init__(self, implies: Sequence[str]) -> None:
        super().__init__(" ".join(implies))
        self.implies = list(implies)


async def _bad_input(_: Request, error: InputError) -> Response:
    if error.file or not error.place:
        return _refusal(422, str(error))
    return _refusal(422, str(error), field=error.place, cause=error.cause)


async def _bad_request(request: Request, error: RequestValidationError) -> Response:
    fault = error.errors()[0]
    cause = re.sub(r"^(Value error, |(Input|String|List) (?=should))", "", fault["msg"])
    if fault["type"] == "missing":
        cause = "is needed"
    keys = [] if fault["type"] == "json_invalid" else fault["loc"][1:]
    place = "".join(f".{key}" if isinstance(key, str) else f"[{key + 1}]" for key in keys)
    if fault["loc"][0] == "body" and not place and fault["type"] != "value_error":
        cause = "expected a JSON object, with Content-Type: application/json"
    return await _bad_input(request, InputError(cause, place=place.removeprefix(".")))


async def _held_back(_: Request, error: ImpliesMore) -> Response:
    return JSONResponse({"detail": str(error), "implies": error.implies}, 409)


async def _unavailable(_: Request, error: OSError) -> Response:
    return _refusal(503, str(error))


def _refusal(status: int, detail: str, **parts: str) -> Response:
    # JSON may carry half a surrogate pair, which UTF-8 cannot.
    texts = {"detail": detail, **parts}.items()
    return JSONResponse(
        {key: text.encode(errors="replace").decode() for key, text in texts}, status
    )


HANDLERS: dict[Any, Any] = {
    InputError: _bad_input,
    RequestValidationError: _bad_request,
    ImpliesMore: _held_back,
    OSError: _unavailable,
}
