"""The options that every command which reads tables shares, made from `TableOptions`."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from connectors.tables.options import TableOptions
from twin.errors import InputError
from twin.model.base import validate


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `table_options` by an option for each of its fields."""
    signature = inspect.signature(command, locals={"TableOptions": TableOptions}, eval_str=True)
    own = [each for name, each in signature.parameters.items() if name != "table_options"]
    added = [
        _option(name) for name in TableOptions.model_fields if name not in signature.parameters
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {each.name: arguments.pop(each.name, each.default) for each in added}
        try:
            options = validate(TableOptions, given)
        except InputError as error:
            raise InputError(error.cause, place=_flag(error.place or "")) from None
        command(**arguments, table_options=options)

    parameters = [*own, *added]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    wrapper.__dict__["__signature__"] = signature.replace(parameters=parameters)
    return wrapper


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _option(name: str) -> inspect.Parameter:
    """Values pass as text, and `TableOptions` checks them as it does a scenario's."""
    field = TableOptions.model_fields[name]
    literals = [each for each in get_args(field.annotation) if get_origin(each) is Literal]
    metavar = "|".join(get_args(literals[0])) if literals else name.rpartition("_")[2].upper()
    is_switch = field.annotation is bool
    option = typer.Option(
        _flag(name), help=field.description, metavar=None if is_switch else metavar
    )
    annotation = Annotated[bool, option] if is_switch else Annotated[str | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=annotation
    )
