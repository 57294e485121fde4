"""Runs kernels as plain Python, hundreds of times slower, while they are still being compiled."""

from __future__ import annotations

import dis
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
_thread = threading.local()


@contextmanager
def interpreting() -> Iterator[None]:
    """Within this, a kernel that this thread calls is interpreted unless it is loaded already."""
    _thread.interprets = True
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _thread.interprets = False


def allow_interpreting(dispatcher: Any) -> None:
    """Step in where numba has found no machine code for a call, and would compile it."""
    compile_for = dispatcher._compile_for_args

    def choose(*arguments: Any) -> Any:
        if getattr(_thread, "interprets", False):
            return _interpreted(dispatcher.py_func)
        return compile_for(*arguments)

    dispatcher._compile_for_args = choose


def meaning_of(intrinsic: Any) -> Callable[[Function], Function]:
    """Marks a function as the plain Python for an intrinsic."""

    def mark(function: Function) -> Function:
        intrinsic.py_func = function
        return function

    return mark


@cache
def _interpreted(function: Any) -> Callable[..., Any]:
    """A copy of a function that calls such copies of the kernels that it uses."""
    names = dict(function.__globals__)
    for instruction in dis.get_instructions(function):
        name = instruction.argval
        if instruction.opname == "LOAD_GLOBAL" and hasattr(names.get(name), "py_func"):
            names[name] = _interpreted(names[name].py_func)
    return FunctionType(function.__code__, names)
