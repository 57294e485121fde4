"""The options of an assessment as they were typed."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from twin.errors import InputError


@dataclass(frozen=True)
class OptionFlags:
    """As they were typed. Each is named like its flag."""

    pause: list[str] = field(default_factory=list)
    battery: str | None = None
    battery_price: float | None = None
    battery_kw_price: float | None = None
    battery_years: float = 10
    battery_efficiency: float = 0.95
    pv: Path | None = None
    pv_column: str | None = None
    pv_scale: float = 1
    pv_price: float | None = None
    spot: Path | None = None
    spot_markup: float | None = None
    other_tariff: list[Path] = field(default_factory=list)
    add_load: str | None = None
    connection_kw: float | None = None
    combine: list[str] = field(default_factory=list)
    match_years: bool = False

    @property
    def years_advice(self) -> str:
        """What to add to the refusal of a table that is for another time."""
        if self.match_years:
            return "; --match-years finds too few days of the same season in it"
        return "; --match-years lays one year over another"

    def check(self) -> None:
        """Raises InputError for a number out of range, and for a flag that would go unused."""
        usual, has_battery = OptionFlags(), self.battery or self.battery_price is not None
        needs = {
            "battery_kw_price": ("--battery-price", self.battery_price is not None),
            "battery_years": ("--battery-price", self.battery_price is not None),
            "battery_efficiency": ("--battery or --battery-price", has_battery),
            "spot_markup": ("--spot", self.spot),
            **dict.fromkeys(("pv_column", "pv_scale", "pv_price"), ("--pv", self.pv)),
        }
        for name, value in vars(self).items():
            flag, may_be_nil = f"--{name.replace('_', '-')}", name.endswith(("markup", "kw_price"))
            if isinstance(value, float) and not (0 < value < 1e12 or (may_be_nil and value == 0)):
                raise InputError(f"must be above 0, not {value:g}", place=flag)
            if name in needs and value != getattr(usual, name) and not needs[name][1]:
                raise InputError(f"needs {needs[name][0]}", place=flag)
        if self.battery_efficiency > 1:
            raise InputError("expected a share such as 0.95", place="--battery-efficiency")
