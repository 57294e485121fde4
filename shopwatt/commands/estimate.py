"""`shopwatt estimate`: the modes of a turning operation, from its cutting data."""

from __future__ import annotations

import json
import re
from typing import Annotated, Any

import typer

from shopwatt.console import AsJson, err, out, print_json
from twin.errors import InputError


def _option(text: str) -> Any:
    return typer.Option(help=text, show_default=False)


def command(
    machine: Annotated[str, typer.Argument(help="The machine's id in your scenario.")],
    spindle_rpm: Annotated[list[float], _option("Repeat it to get one mode for each speed.")],
    unload_kw: Annotated[
        list[float], _option("Power with the spindle turning freely: once, or once a speed.")
    ],
    diameter_mm: Annotated[float, _option("Mean diameter at the tool.")],
    length_mm: Annotated[float, _option("How far the tool feeds, over all passes.")],
    depth_mm: Annotated[float, _option("Depth of cut.")],
    feed_mm: Annotated[float, _option("Feed per revolution.")],
    specific_force: Annotated[
        float | None, _option("The material's specific cutting force, in N/mm².")
    ] = None,
    tangential_force_n: Annotated[
        float | None, _option("A measured force, in place of --specific-force.")
    ] = None,
    axial_force_n: Annotated[float | None, _option("Default 0.")] = None,
    load_loss: Annotated[
        float | None, _option("The drives' loss, as a share of the cutting power. Default 0.2.")
    ] = None,
    friction_kj_per_cm3: Annotated[float | None, _option("Default 0.452.")] = None,
    friction_kw: Annotated[float | None, _option("Default 0.746.")] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate a turning operation's time and power before any telemetry exists."""
    from optimisers.published.cutting import EFFICIENT_CM3_PER_SECOND, Cut, estimate
    from twin.model.base import validate
    from twin.model.scenario import Mode

    if len(unload_kw) not in (1, len(spindle_rpm)):
        cause = f"give it once, or once for each of the {len(spindle_rpm)} speeds"
        raise InputError(cause, place="--unload-kw")
    given = {
        "diameter_mm": diameter_mm,
        "length_mm": length_mm,
        "depth_mm": depth_mm,
        "feed_mm": feed_mm,
        "specific_force": specific_force,
        "tangential_force_n": tangential_force_n,
        "axial_force_n": axial_force_n,
        "load_loss": load_loss,
        "friction_kj_per_cm3": friction_kj_per_cm3,
        "friction_kw": friction_kw,
    }
    given = {key: value for key, value in given.items() if value is not None}
    modes, parts = [], []
    for rpm, kw in zip(spindle_rpm, unload_kw * len(spindle_rpm), strict=False):
        try:
            found = estimate(validate(Cut, given | {"spindle_rpm": rpm, "unload_kw": kw}))
        except InputError as error:
            raise InputError(_as_options(str(error))) from None
        mode = {"machine": machine, "speed": f"{rpm:g} rpm"}
        figures = {"minutes": float(f"{found.minutes:.4g}"), "kw": float(f"{found.kw:.4g}")}
        modes.append(mode | figures)
        validate(Mode, modes[-1], file=f"the mode at {rpm:g} rpm")
        parts.append(found._asdict() | {"kwh": found.kwh})
        if found.removal_cm3_per_second < EFFICIENT_CM3_PER_SECOND:
            err.print(
                f"At {rpm:g} rpm the cut removes {found.removal_cm3_per_second:.2g} cm³/s. "
                f"The default friction terms are for {EFFICIENT_CM3_PER_SECOND} or more.",
                soft_wrap=True,
            )
    if as_json:
        print_json({"modes": modes, "estimates": parts})
    else:
        out.print(_as_toml(modes, parts), soft_wrap=True)


def _as_options(message: str) -> str:
    """A message about a Cut's fields, with each named as its option."""
    return re.sub(r"(?m)^( *)(\w+):", lambda at: f"{at[1]}--{at[2].replace('_', '-')}:", message)


def _as_toml(modes: list[Any], parts: list[Any]) -> str:
    lines = ["modes = ["]
    for mode, part in zip(modes, parts, strict=True):
        keys = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in mode.items())
        lines += [
            "  # {kwh:.3g} kWh; cutting {cutting_kw:.3g} kW, basic {basic_kw:.3g} kW, "
            "friction {friction_kw:.3g} kW".format(**part),
            f"  {{ {', '.join(keys)} }},",
        ]
    return "\n".join([*lines, "]"])
