"""The Modbus meters that `presets.toml` describes."""

from __future__ import annotations

import tomllib
from importlib.resources import files
from typing import NamedTuple

from connectors.field.registers import Register, register_of


class ModbusPreset(NamedTuple):
    """`power` and `energy` are the keys `value` and `unit` of a `[[meters]]` table."""

    power: dict[str, str]
    energy: dict[str, str]
    voltage: str | None = None

    @property
    def voltages(self) -> list[Register]:
        """Those of the three phases."""
        if self.voltage is None:
            return []
        first = register_of(self.voltage)
        return [first._replace(address=first.address + phase * first.words) for phase in range(3)]


MODBUS_PRESETS = {
    name: ModbusPreset(**keys)
    for name, keys in tomllib.loads(
        (files(__package__) / "presets.toml").read_text("utf-8")
    ).items()
}
