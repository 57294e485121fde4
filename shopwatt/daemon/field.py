"""Joins the Modbus, OPC UA and OpenADR devices to the daemon."""

from __future__ import annotations

from functools import partial

from connectors.field.memory import FieldMemory
from connectors.field.service import FieldService
from shopwatt.daemon.components import Components

SAVED_AS = "field"


def field_service(components: Components) -> FieldService:
    """Its values go in with the meters' messages, and it writes only under the lease."""
    folder, (_, meters) = components.folder, components.intakes
    return FieldService(
        components.configuration.devices,
        FieldMemory(folder.get(SAVED_AS), partial(folder.put, SAVED_AS)),
        components.clock.now,
        meters.offer,
        may_write=lambda: components.lease.held,
        alert=lambda address, message: components.loop.want_alert("device_fault", message, address),
    )
