"""The part of Sparkplug B's protobuf schema that carries single values."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from connectors.meters.formats.text import GOOD_QUALITY, MOST_RECORDS
from connectors.mqtt.faults import Rejected

_BOOLEAN = 11
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
"""By datatype: Int8, Int16, Int32, Int64."""
_VALUES = {
    "int_value": (10, "uint32"),
    "long_value": (11, "uint64"),
    "float_value": (12, "float"),
    "double_value": (13, "double"),
    "boolean_value": (14, "bool"),
    "string_value": (15, "bytes"),
}
# Text is read as bytes, so that a name in another encoding spoils only itself.
_FIELDS = {
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        **_VALUES,
    },
    "PropertySet": {"keys": (1, "bytes[]"), "values": (2, "PropertyValue[]")},
    "PropertyValue": {"int_value": (3, "uint32"), "long_value": (4, "uint64")},
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "Metric[]"), "seq": (3, "uint64")},
}


@cache
def _payload_class() -> Any:
    field_kinds = descriptor_pb2.FieldDescriptorProto
    schema = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto")
    for name, fields in _FIELDS.items():
        message = schema.message_type.add(name=name)
        for field_name, (number, kind) in fields.items():
            field = message.field.add(name=field_name, number=number)
            repeated, kind = kind.endswith("[]"), kind.removesuffix("[]")
            field.label = field_kinds.LABEL_REPEATED if repeated else field_kinds.LABEL_OPTIONAL
            if kind in _FIELDS:
                field.type, field.type_name = field_kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field_kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(schema)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def parse(payload: bytes) -> Any:
    """The payload's `timestamp`, `seq` and `metrics`."""
    try:
        message = _payload_class().FromString(payload)
    except DecodeError:
        raise Rejected("malformed", "not a Sparkplug B payload") from None
    if len(message.metrics) > MOST_RECORDS:
        raise Rejected("too_large", f"more than {MOST_RECORDS:,} metrics")
    return message


def name_of(metric: Any) -> str:
    """A metric's name; empty if it has only an alias."""
    return str(metric.name.decode(errors="replace"))


def value_of(metric: Any, datatype: int) -> float | str | None:
    """A metric's value. None if it is null, bad or stale, or not a single value."""
    field = next((field for field in _VALUES if metric.HasField(field)), None)
    if field is None or metric.is_null or not _is_good(metric.properties):
        return None
    value = getattr(metric, field)
    if field == "string_value":
        return str(value.decode(errors="replace"))
    if field in ("int_value", "long_value") and (bits := _SIGNED_BITS.get(datatype)):
        # Two's complement in an unsigned field, which some senders widen and some do not.
        value &= (1 << bits) - 1
        return int(value - (1 << bits) if value >> (bits - 1) else value)
    return None if math.isnan(value) else value


def _is_good(properties: Any) -> bool:
    """Sparkplug B, chapter 6: `Quality` is there whenever a value is not good."""
    named = zip(properties.keys, properties.values, strict=False)
    codes = (one.int_value or one.long_value for key, one in named if key.lower() == b"quality")
    return all(code in GOOD_QUALITY for code in codes)


def rebirth_request(now_ts: float) -> bytes:
    """The NCMD payload that asks a node to declare everything again."""
    stamp = round(now_ts * 1000)
    message = _payload_class()(timestamp=stamp)
    message.metrics.add(
        name=b"Node Control/Rebirth", timestamp=stamp, datatype=_BOOLEAN, boolean_value=True
    )
    return bytes(message.SerializeToString())
