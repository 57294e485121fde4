"""Field types that the models share, and validation with messages that name the place."""

from __future__ import annotations

import difflib
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from twin.errors import InputError

LARGEST_NUMBER = 1e12
MOST_FAULTS_SHOWN = 8


class Strict(BaseModel):
    """An immutable model that refuses NaN, and unknown keys with the nearest known one."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            fields = cls.__pydantic_fields__
            for key in data:
                if key not in fields:
                    known = [field.alias or name for name, field in fields.items()]
                    if key not in known:
                        raise ValueError(unknown("key", str(key), known))
        return data


def unknown(kind: str, name: str, known: Sequence[str]) -> str:
    """Say that `name` is not a known `kind`, with the nearest one that is."""
    nearest = difflib.get_close_matches(name[:200], known, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} {name[:80]!r}; did you mean {nearest[0]!r}?"
    listed = ", ".join(known[:20]) + (", …" if len(known) > 20 else "")
    return f"unknown {kind} {name[:80]!r}; known: {listed or 'none'}"


def refuse_duplicates(place: str, names: Iterable[str], kind: str = "id") -> None:
    """Raise an InputError for the first name that is used twice."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"duplicate {kind} {name!r}, used {count} times", place=place)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number, not {value!r:.60}")
    if abs(value) > LARGEST_NUMBER or math.isnan(value):
        raise ValueError(f"expected a finite number within ±1e12, not {value!r:.60}")
    return float(value)


def _moment(value: Any) -> float | datetime:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(
                f"expected an ISO 8601 time or a number of minutes, not {value!r:.60}"
            ) from None
    elif isinstance(value, date) and not isinstance(value, datetime):
        value = datetime(value.year, value.month, value.day)
    if not isinstance(value, datetime):
        return _number(value)
    if not 1971 <= value.year <= 2999:
        raise ValueError(f"the year {value.year} is outside 1971 to 2999")
    return value


def _when(value: Any) -> Literal[True] | float | datetime | None:
    return (value or None) if isinstance(value, bool) else _moment(value)


def _date(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError(f'expected a date such as "2026-12-25", not {value!r}')
    return value


def _end_of_day(value: Any) -> Any:
    with suppress(ValueError, OverflowError):
        day = date.fromisoformat(value.strip()) if isinstance(value, str) else value
        if isinstance(day, date) and not isinstance(day, datetime):
            return day + timedelta(days=1)
    return value


def _name(value: Any) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", value):
        raise ValueError(f"a name cannot hold control characters: {value!r:.60}")
    return value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Number = Annotated[
    float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER), BeforeValidator(_not_boolean)
]
Amount = Annotated[float, Field(ge=0, le=LARGEST_NUMBER), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0, le=LARGEST_NUMBER), BeforeValidator(_not_boolean)]
Name = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(_name)]

Moment = Annotated[
    float | datetime,
    PlainValidator(_moment),
    PlainSerializer(lambda value: value.isoformat() if isinstance(value, datetime) else value),
    WithJsonSchema(
        {
            "type": ["number", "string"],
            "description": "An ISO 8601 time, or a number of minutes after `start`",
        }
    ),
]

When = Annotated[
    Literal[True] | float | datetime,
    PlainValidator(_when),
    PlainSerializer(lambda value: value.isoformat() if isinstance(value, datetime) else value),
    WithJsonSchema(
        {
            "type": ["number", "string", "boolean"],
            "description": "A moment, or true when the time is not known",
        }
    ),
]
Date = Annotated[date, BeforeValidator(_date)]

EndOfDay = Annotated[Moment, BeforeValidator(_end_of_day)]
"""A moment, where a date with no time stands for the end of that day."""

Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], data: Any, *, file: object = None) -> Model:
    """Build `model` from parsed JSON or TOML, or raise an InputError that names each place."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = [_describe(fault, data) for fault in error.errors()[:MOST_FAULTS_SHOWN]]
        place, cause = faults[0]
        for other in faults[1:]:
            cause += "\n  " + ": ".join(part for part in other if part)
        if error.error_count() > len(faults):
            cause += f"\n  and {error.error_count() - len(faults)} more"
        raise InputError(cause, file=file, place=place) from None


def _describe(fault: Any, data: Any) -> tuple[str, str]:
    """A place such as `jobs['A-1'].operations[2]`, and the cause. Lists count from 1."""
    place = ""
    for key in fault["loc"]:
        if isinstance(key, int):
            data = data[key] if isinstance(data, list | tuple) and key < len(data) else None
            label = data.get("id") if isinstance(data, dict) else None
            place += f"[{label!r:.60}]" if isinstance(label, str) and label else f"[{key + 1}]"
        elif not key.startswith("<"):
            data = data.get(key) if isinstance(data, dict) else None
            place += f".{key}" if place else key
    if fault["type"] == "value_error":
        error = fault["ctx"]["error"]
        if isinstance(error, InputError):
            return ".".join(part for part in (place, error.place) if part), error.cause
        return place, str(error)
    if fault["type"] == "missing":
        return place, "this key is required"
    if fault["type"] in ("model_type", "dict_type"):
        return place, "expected a table of keys"
    cause = re.sub(r"^(Input|Value|String|List) should", "should", fault["msg"])
    secret = any(word in place for word in ("password", "token", "url", "secret"))
    if isinstance(fault["input"], int | float | str) and not secret:
        cause += f", not {fault['input']!r:.60}"
    return place, cause
