"""SunSpec meters and batteries, whose registers are found by walking the device's models.

Offsets count from a model's id, as in the SunSpec Alliance's model definitions.
"""

from __future__ import annotations

import math
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import NamedTuple

from connectors.field.device import DeviceError, RequestRefused
from connectors.field.registers import Register

BASES = (40000, 0, 50000)
MARK = [0x5375, 0x6E53]
"""The letters SunS."""
END = 0xFFFF
LONGEST_REVERT_SECONDS = 60
_MOST_MODELS = 100

SETPOINT = "sunspec setpoint"
"""The point that takes a battery's power in kW, positive when it discharges."""


class ModelPoint(NamedTuple):
    """Where a model keeps a number, and the power of ten that goes with it."""

    offset: int
    type: str
    scale_offset: int | None = None

    @property
    def register(self) -> Register:
        return Register("holding", self.offset, self.type)

    @property
    def end(self) -> int:
        return max(self.offset + self.register.words, (self.scale_offset or 0) + 1)

    def scaled(self, model: Sequence[int]) -> Register | None:
        """The register with its present scale factor, or None if it has no valid one."""
        if self.scale_offset is None:
            return self.register
        exponent = Register("holding", 0, "int16").decode([model[self.scale_offset]])
        if not isinstance(exponent, int) or abs(exponent) > 10:
            return None
        return self.register._replace(factor=10.0**exponent)

    def number(self, model: Sequence[int]) -> float | None:
        """Its value among a model's words."""
        register = self.scaled(model)
        value = register and register.decode(model[self.offset : self.offset + register.words])
        return value if isinstance(value, int | float) else None


def _in(models: Iterable[int], point: ModelPoint) -> dict[int, ModelPoint]:
    return dict.fromkeys(models, point)


POINTS = {
    "sunspec power": _in(range(201, 205), ModelPoint(18, "int16", 22))
    | _in(range(211, 215), ModelPoint(28, "float32")),
    "sunspec energy": _in(range(201, 205), ModelPoint(46, "uint32", 54))
    | _in(range(211, 215), ModelPoint(68, "float32")),
    "sunspec output": {701: ModelPoint(10, "int16", 116)}
    | _in(range(101, 104), ModelPoint(14, "int16", 15))
    | _in(range(111, 114), ModelPoint(22, "float32")),
    "sunspec charge": {
        713: ModelPoint(4, "uint16", 8),
        124: ModelPoint(8, "uint16", 22),
        802: ModelPoint(11, "uint16", 56),
    },
}
"""For each point, the models that have it, the preferred first."""

# Model 704.
W_SET_ENA, W_SET_MOD = ModelPoint(22, "uint16"), ModelPoint(23, "uint16")
W_SET = ModelPoint(24, "int32", 55)
W_SET_ENA_RVRT, W_SET_RVRT_TMS = ModelPoint(30, "uint16"), ModelPoint(31, "uint32")
# Model 124.
W_CHA_MAX, STOR_CTL_MOD = ModelPoint(2, "uint16", 18), ModelPoint(5, "uint16")
OUT_W_RTE, IN_OUT_W_RTE_RVRT_TMS = ModelPoint(12, "int16", 25), ModelPoint(15, "uint16")
_STORAGE = {
    704: (W_SET, W_SET_RVRT_TMS, W_SET_ENA),
    124: (OUT_W_RTE, IN_OUT_W_RTE_RVRT_TMS, STOR_CTL_MOD),
}
"""Each model's set-point, its revert timer, and what enables it."""


class SunSpec:
    """One device. It reads and writes holding registers through the two functions."""

    def __init__(
        self,
        read: Callable[[int, int], Awaitable[list[int]]],
        write: Callable[[int, list[int]], Awaitable[None]],
    ) -> None:
        self._read, self._write = read, write
        self._starts: dict[int, int] = {}

    async def value(self, point: str) -> float | None:
        """A scale factor may change at any time, so it is read in one request with its value."""
        places = POINTS[point]
        model = await self._first_of(places)
        number = places[model].number(await self._words(model, places[model].end))
        return None if number == 0 and point == "sunspec energy" else number

    async def storage(self) -> tuple[int, list[int]]:
        """The model that takes set-points, and its words. It must be able to end one by itself."""
        model = await self._first_of(_STORAGE)
        power, timer, _ = _STORAGE[model]
        words = await self._words(model, power.end)
        if timer.number(words) is None:
            raise DeviceError(
                f"its SunSpec model {model} has no revert timer, so a set-point could outlive "
                "shopwatt, and none is written"
            )
        return model, words

    async def set_power(self, kw: float, seconds: float) -> None:
        """The timer is set first, and never to 0, which would mean for ever."""
        model, words = await self.storage()
        power, timer, enable = _STORAGE[model]
        start, register = self._starts[model], power.scaled(words)

        async def put(point: ModelPoint, value: int) -> None:
            await self._write(start + point.offset, point.register.encode(value))

        if seconds <= 0:
            return await put(enable, 0)
        most_w = W_CHA_MAX.number(words) if model == 124 else math.inf
        if register is None or not most_w:
            raise DeviceError(f"its SunSpec model {model} gives no scale for a set-point")
        revert_seconds = math.ceil(min(seconds, LONGEST_REVERT_SECONDS))
        await put(timer, revert_seconds)
        if not 0 < (timer.number(await self._words(model, timer.end)) or 0) <= revert_seconds:
            raise DeviceError("it does not keep the revert timer, so no set-point is written")
        if model == 704:
            for point, value in ((W_SET_ENA_RVRT, 0), (W_SET_MOD, 1)):  # Then off; in watts.
                if point.number(words) != value:
                    await put(point, value)
            await self._write(start + power.offset, register.encode(1000 * kw))
            return await put(enable, 1)
        # The rates bound discharge and charge. A negative bound forces the other way.
        percent = max(-100.0, min(100.0, 100 * 1000 * kw / most_w))
        await self._write(
            start + power.offset, register.encode(percent) + register.encode(-percent)
        )
        return await put(enable, 0b11)

    async def _first_of(self, models: Iterable[int]) -> int:
        if self._starts.keys().isdisjoint(models):
            self._starts = await self._walk()
        for model in models:
            if model in self._starts:
                return model
        has, needs = (", ".join(map(str, some)) for some in (self._starts, models))
        raise RequestRefused(f"it has the SunSpec models {has}, and none of {needs}")

    async def _words(self, model: int, count: int) -> list[int]:
        """The model's first words. After an update of the firmware, it may lie elsewhere."""
        try:
            words = await self._read(self._starts[model], count)
            if words[0] != model or words[1] + 2 < count:
                raise RequestRefused(f"its SunSpec model {model} has moved or is too short")
        except RequestRefused:
            self._starts = {}
            raise
        return words

    async def _walk(self) -> dict[int, int]:
        starts: dict[int, int] = {}
        address = await self._base() + len(MARK)
        for _ in range(_MOST_MODELS):
            model, length = await self._pair(address) or (END, 0)
            if model in (END, 0):
                break
            starts.setdefault(model, address)
            address += 2 + length
        return starts

    async def _base(self) -> int:
        for base in BASES:
            if await self._pair(base) == MARK:
                return base
        raise RequestRefused("it has no SunSpec mark at holding 40000, 0 or 50000")

    async def _pair(self, address: int) -> list[int] | None:
        try:
            return await self._read(address, 2) if address < 0xFFFF else None
        except RequestRefused:
            return None
