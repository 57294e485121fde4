"""Makes machine code only for the kernels that Python calls.

numba optimises each function together with all that it calls, and makes machine code of the lot,
so a kernel at the bottom of ten levels is compiled ten times. Here a kernel that another one calls
is only translated, and is optimised as part of the kernel at the top. This uses private parts of
numba; every test of a kernel fails if they change.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import codegen, compiler, typing


class _Part(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def link_as_part(dispatcher: Any) -> None:
    """Translate a kernel once for each list of argument types that other kernels call it with."""
    parts: dict[tuple[Any, ...], Any] = {}

    def call_template(arguments: Any, keywords: Any) -> Any:
        python_signature, arguments = dispatcher._compiler.fold_argument_types(arguments, keywords)
        arguments = tuple(map(types.unliteral, arguments))
        if arguments not in parts:
            parts[arguments] = _translated(dispatcher, arguments)
        name, signatures = dispatcher.py_func.__name__, [parts[arguments].signature]
        template = typing.make_concrete_template(name, key=name, signatures=signatures)
        return template, python_signature, arguments, {}

    dispatcher.get_call_template = call_template
    dispatcher.get_overload = lambda arguments: parts[tuple(arguments)].fndesc


def _translated(dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
    function, context, flags = dispatcher.py_func, dispatcher.targetctx, compiler.Flags()
    dispatcher.targetdescr.options.parse_as_flags(flags, dispatcher.targetoptions)
    # Else a kernel would inherit this from whichever inlined one happens to call it first.
    flags.forceinline = dispatcher.targetoptions.get("forceinline", False)
    flags.no_compile = flags.no_cpython_wrapper = True
    library = _Part(context.codegen(), function.__qualname__)
    result = compiler.compile_extra(
        dispatcher.typingctx, context, function, arguments, None, flags, {}, library
    )
    if not flags.forceinline:
        library.get_function(result.fndesc.mangled_name).add_function_attribute("noinline")
    context.insert_user_function(result.fndesc, result.fndesc, [library])
    return result
