"""Mutable records of numbers and arrays that pass into kernels as one pointer.

numba passes a tuple of arrays by value, seven words an array, and counts references to each at
every call. With a hundred arrays that costs more than a move does, and most of the compile time.
A Struct is a table of words that Python owns and keeps alive. Kernels can index its arrays and
nothing more: no slices and no negative indices. NUMBA_BOUNDSCHECK=1 checks every index.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing import templates
from numba.extending import NativeValue, lower_builtin, models, register_model, unbox

from optimisers.kernels.interpreter import allow_interpreting
from optimisers.kernels.linking import link_as_part
from twin import jit
from twin.model.arrays import Floats, Ints

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound="Struct")

_WORD = ir.IntType(64)


def kernel(function: Function) -> Function:
    """A kernel that its callers call, whatever constants they pass."""
    return _adapted(jit.kernel(function))


def inlined(function: Function) -> Function:
    """A small kernel that is inlined into its callers."""
    return _adapted(jit.inlined(function))


def signature_of(function: Callable[..., Any]) -> tuple[Any, ...]:
    """A kernel's annotated argument types."""
    plain = {int: types.int64, float: types.float64, Ints: types.int64[::1]}
    hints = get_type_hints(getattr(function, "py_func", function))
    del hints["return"]
    return tuple(plain.get(hint) or hint._numba_type_ for hint in hints.values())


def prepare(function: Callable[..., Any]) -> None:
    """Compile a kernel for its annotated types, or load it from the cache, before it is called."""
    dispatcher: Any = function
    if hasattr(dispatcher, "overloads") and not dispatcher.is_prepared:
        dispatcher.compile(signature_of(function))
        dispatcher.is_prepared = True


def _adapted(dispatcher: Any) -> Any:
    if hasattr(dispatcher, "get_call_template"):
        link_as_part(dispatcher)
        dispatcher.is_prepared = False
        allow_interpreting(dispatcher)
    return dispatcher


class _SpanType(types.Type):
    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"Span[{item}]")


class _StructType(types.Type):
    def __init__(self, owner: type[Struct]) -> None:
        self.owner = owner
        super().__init__(f"{owner.__module__}.{owner.__name__}")

    def field(self, name: str) -> tuple[int, Any]:
        return self.owner._fields[name]


class Struct:
    """Subclasses have fields of int, float, Ints, Floats or Struct. Numbers start at 0."""

    _fields: ClassVar[dict[str, tuple[int, Any]]]
    _numba_type_: ClassVar[_StructType]

    def __init_subclass__(cls) -> None:
        kinds = {
            int: types.int64,
            float: types.float64,
            Ints: _SpanType(types.int64),
            Floats: _SpanType(types.float64),
        }
        hints = {name: hint for name, hint in get_type_hints(cls).items() if name[0] != "_"}
        cls._fields = {
            name: (2 * number, kinds.get(hint) or hint._numba_type_)
            for number, (name, hint) in enumerate(hints.items())
        }
        cls._numba_type_ = _StructType(cls)

    def __init__(self, **fields: Any) -> None:
        words = np.zeros(2 * len(self._fields), np.int64)
        vars(self).update(_ints=words.data, _floats=words.view(float).data)
        vars(self).update(_address=words.ctypes.data)
        for name, value in fields.items():
            setattr(self, name, value)
        for name, (_, kind) in self._fields.items():
            if name not in fields and not isinstance(kind, types.Number):
                raise TypeError(f"{type(self).__name__} needs {name}")

    def __getattr__(self, name: str) -> Any:
        if name not in self._fields:
            raise AttributeError(name)
        slot, kind = self._fields[name]
        return (self._ints if kind is types.int64 else self._floats)[slot]

    def __setattr__(self, name: str, value: Any) -> None:
        slot, kind = self._fields[name]
        if kind is types.int64:
            self._ints[slot] = int(value)
        elif kind is types.float64:
            self._floats[slot] = float(value)
        elif isinstance(kind, _SpanType):
            array = np.ascontiguousarray(value, np.int64 if kind.item is types.int64 else float)
            vars(self)[name] = array if array.ndim == 1 else array.reshape(-1)
            self._ints[slot], self._ints[slot + 1] = array.ctypes.data, array.size
        else:
            vars(self)[name] = value
            self._ints[slot] = value._address


def ints(count: int, value: int = 0) -> Ints:
    """An array for an Ints field."""
    return np.full(count, value, np.int64) if value else np.zeros(count, np.int64)


def blank(kind: type[Record], **fields: Any) -> Record:
    """A Struct whose arrays and Structs are empty, but for `fields`."""
    for name, (_, held) in kind._fields.items():
        if name not in fields and not isinstance(held, types.Number):
            fields[name] = blank(held.owner) if isinstance(held, _StructType) else ()
    return kind(**fields)


def changed(record: Record, **changes: Any) -> Record:
    """A copy that shares all but `changes`."""
    return type(record)(**{name: getattr(record, name) for name in record._fields} | changes)


register_model(_StructType)(models.OpaqueModel)


@register_model(_SpanType)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, span: _SpanType) -> None:
        super().__init__(manager, span, [("data", types.CPointer(span.item)), ("size", types.intp)])


@unbox(_StructType)
def _unbox(_: Any, instance: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(instance, "_address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(pointer)


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.field(name)[1] if name in struct.owner._fields else None


def _slot(builder: Any, table: Any, slot: int, held: Any) -> Any:
    word = builder.gep(builder.bitcast(table, _WORD.as_pointer()), [_WORD(slot)])
    return builder.bitcast(word, held.as_pointer())


def _tag(builder: Any, access: Any, family: str) -> Any:
    """Tell LLVM that accesses of different families never overlap, so that it can hoist loads."""
    add = builder.module.add_metadata
    kind = add([family, add(["structs"]), _WORD(0)])
    access.set_metadata("tbaa", add([kind, kind, _WORD(0)]))
    return access


@lower_getattr_generic(_StructType)
def _get_field(context: Any, builder: Any, struct: _StructType, table: Any, name: str) -> Any:
    slot, kind = struct.field(name)

    def read(at: int, held: Any) -> Any:
        return _tag(builder, builder.load(_slot(builder, table, at, held)), name)

    if not isinstance(kind, _SpanType):
        return read(slot, context.get_value_type(kind))
    span = cgutils.create_struct_proxy(kind)(context, builder)
    span.data = read(slot, context.get_value_type(kind.item).as_pointer())
    span.size = read(slot + 1, _WORD)
    return span._getvalue()


@lower_setattr_generic(_StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    slot, kind = signature.args[0].field(name)
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    _tag(builder, builder.store(value, _slot(builder, arguments[0], slot, value.type)), name)


@templates.infer_global(operator.getitem)
class _GetItemType(templates.AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        span, index = arguments
        if isinstance(span, _SpanType) and isinstance(index, types.Integer):
            return span.item(span, types.int64)
        return None


@templates.infer_global(operator.setitem)
class _SetItemType(templates.AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        span, index, _ = arguments
        if isinstance(span, _SpanType) and isinstance(index, types.Integer):
            return types.none(span, types.int64, span.item)
        return None


def _item(context: Any, builder: Any, span: Any, index: Any) -> Any:
    if config.BOUNDSCHECK:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(span, 1))
    return builder.gep(builder.extract_value(span, 0), [index], inbounds=True)


@lower_builtin(operator.getitem, _SpanType, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = builder.load(_item(context, builder, *arguments))
    return _tag(builder, value, signature.args[0].name)


@lower_builtin(operator.setitem, _SpanType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    store = builder.store(arguments[2], _item(context, builder, *arguments[:2]))
    _tag(builder, store, signature.args[0].name)
    return context.get_dummy_value()
