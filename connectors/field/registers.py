"""A value in a Modbus device, written as `holding 3059 float32` or `input 40 int32 low-first`."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from connectors.field.device import DeviceError, Value
from twin.model.base import unknown

FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
"""The function code that reads each table."""
MOST_WORDS = 125
"""In one request."""
SMALLEST_FLOAT = 1e-9
"""No meter measures less. Such a float comes from the wrong words, and is no value."""
_FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
_EXAMPLE = 'such as "holding 3059 float32", "input 40 int32 low-first *0.1" or "coil 0"'


class Register(NamedTuple):
    """Its address counts from 0, as it is sent."""

    table: str
    address: int
    type: str = ""
    """A number's type, `bit0` to `bit15`, or `text` and its letters. Empty for a coil or input."""
    low_first: bool = False
    factor: float = 1.0
    """What one step of the stored number is worth."""

    @property
    def words(self) -> int:
        """How many addresses it takes."""
        if self.is_number:
            return struct.calcsize(f">{_FORMATS[self.type]}") // 2
        return math.ceil(int(self.type[4:]) / 2) if self.type.startswith("text") else 1

    @property
    def is_number(self) -> bool:
        return self.type in _FORMATS

    @property
    def is_writable(self) -> bool:
        """One bit of a register is not, since the other fifteen would be written too."""
        return self.table == "coil" or (self.table == "holding" and self.is_number)

    def decode(self, words: Sequence[int]) -> Value:
        """The value, or None where the words are one of the ways to say that there is none."""
        if not self.type:
            return int(words[0])
        if self.type.startswith("bit"):
            return words[0] >> int(self.type[3:]) & 1
        if not self.is_number:
            letters = struct.pack(f">{len(words)}H", *words)[: int(self.type[4:])]
            return letters.partition(b"\0")[0].decode("latin-1").strip()
        if self._says_no_value(words):
            return None
        number = self.stored_number(words)
        if not math.isfinite(number) or 0 < abs(number) < SMALLEST_FLOAT:
            return None
        return number if self.factor == 1 else float(f"{number * self.factor:.15g}")

    def stored_number(self, words: Sequence[int]) -> float:
        """What the words spell, however odd it is."""
        data = struct.pack(f">{len(words)}H", *self._in_order(words))
        return struct.unpack(f">{_FORMATS[self.type]}", data)[0]

    def encode(self, value: float) -> list[int]:
        """The words of a number. Raises DeviceError for one that does not fit."""
        if not self.type:
            return [int(bool(value))]
        number = value / self.factor
        try:
            data = struct.pack(
                f">{_FORMATS[self.type]}", number if "float" in self.type else round(number)
            )
        except (struct.error, OverflowError):
            raise DeviceError(f"{value:g} does not fit {self}") from None
        return self._in_order(struct.unpack(f">{self.words}H", data))

    def __str__(self) -> str:
        factor = f"*{self.factor:g}" * (self.factor != 1)
        parts = (self.table, str(self.address), self.type, "low-first" * self.low_first, factor)
        return " ".join(filter(None, parts))

    def _in_order(self, words: Sequence[int]) -> list[int]:
        return list(reversed(words) if self.low_first else words)

    def _says_no_value(self, words: Sequence[int]) -> bool:
        """The ends of a type's range: SunSpec uses 0x8000 and 0xFFFF, and ABB 0x7FFF."""
        high, *rest = self._in_order(words)
        if self.type.startswith("int"):
            return high == 0x7FFF or (high == 0x8000 and not any(rest))
        all_ones = all(word == 0xFFFF for word in rest)
        return (
            "uint" in self.type and all_ones and (high == 0xFFFF or (high == 0x7FFF and rest != []))
        )


@lru_cache(maxsize=4096)
def register_of(text: str) -> Register:
    """Raises ValueError."""
    table, number, *more = [*text.lower().split(), "", ""]
    if table not in FUNCTIONS or not re.fullmatch(r"[0-9]{1,6}|0x[0-9a-f]{1,4}", number):
        raise ValueError(f"expected a table and an address, {_EXAMPLE}, not {text!r:.60}")
    register = Register(table, int(number, 16 if "x" in number else 10))
    options = [word for word in more if word]
    if table in ("holding", "input"):
        if not options:
            raise ValueError(f"{text!r:.60} needs a type: {', '.join(_FORMATS)}")
        register = register._replace(type=_checked_type(options.pop(0)))
    for option in options:
        if register.is_number and option in ("low-first", "high-first"):
            register = register._replace(low_first=option == "low-first")
        elif register.is_number and re.fullmatch(
            r"\*-?(?=.*[1-9])[0-9]{1,9}(\.[0-9]{1,9})?", option
        ):
            register = register._replace(factor=float(option[1:]))
        else:
            raise ValueError(f"{option!r:.30} is out of place; expected a register {_EXAMPLE}")
    if register.address + register.words > 0x10000:
        raise ValueError(
            f"addresses end at 65535, so {text!r:.60} is none; a manual's 400001 is holding 0"
        )
    return register


def _checked_type(name: str) -> str:
    if name in _FORMATS or re.fullmatch(r"bit(1[0-5]|[0-9])|text[1-9][0-9]?", name):
        return name
    raise ValueError(unknown("type", name, [*_FORMATS, "bit0", "text20"]))
