"""Units as headers and cells spell them."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from connectors.tables.cells.words import WORDS, plain, says, vocabulary, words
from twin.errors import InputError
from twin.tariff.price_units import MoneyUnit, money_ending, money_in

Quantity = Literal["power", "energy", "price", "carbon"]


class Unit(NamedTuple):
    """`factor` turns a value into kW, kWh, money per kWh or grams per kWh."""

    quantity: Quantity
    factor: float
    text: str
    currency: str | None = None

    @property
    def is_load(self) -> bool:
        return self.quantity in ("power", "energy")


KW, KWH = Unit("power", 1, "kW"), Unit("energy", 1, "kWh")

_WATTS = re.compile(
    r"(?:(?<![a-zÀ-ž])|(?<=[a-zà-ž])(?-i:(?=[KM]W|K[w]|kW|Wh?\b)))"
    r"(?P<many>[千万])?"
    r"(?P<prefix>(?:kilo|mega|k)[ _-]?|[mg])?(?:watts?|w)(?P<hours>[ _-]?hours?|stunden|[ _·]?h)?"
    r"(?P<per_hour>/h)?(?![^\W_])",
    re.IGNORECASE,
)
_RATE = re.compile(
    r"(?:^|[€$£¥¢₩₹₺円元]|(?<![A-Za-z])[A-Z]{3})\s*(?:/|per)[\s_]*$|(?i:eur|usd|gbp|chf|ct)[\s_]$"
)
_PER = re.compile(r"(?i)(/|(?<![a-z])(per|pro|je|par)|(?-i:Per))[\s_]*$")
_COST_WORDS = vocabulary("cost kosten tariff rate")
_BEFORE_A_UNIT = re.compile(r"(?i)([\s_]in)?[\s_,.:/-]*(?:[(\[](?:[ie]n\s)?)?\s*$")
_CARBON = re.compile(r"co2|carbon|emission|(?<![a-z])k?g(?![a-z])")
_TO_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_MANY = {"千": 1e3, "万": 1e4}
_OBIS = re.compile(r"(?<![\d.])(?:1|2|15|16)\.(8|9|29|5|7)\.\d(?![\d.])")
_REACTIVE = re.compile(
    r"(?<!\d )\b(?:[km]var?|var?(?=h))h?\b|\bblind(?:leistung|arbeit|energie|strom)"
    r"|(?:^|(?:power|energ\w+|potencia|puissance|import|export) )"
    r"(?:rea[ckt]tiv[ea]?|apparente?)\b(?! [a-z]{3})"
    r"|\b(?:reactive|apparent) (?:power|energy|import|export|consumption|demand|lag|lead)"
)
_REACTIVE_CODE = re.compile(r"^[QR][-+](?!\w)|(?<![\d.])[3-8]\.(?:8|9|29|5|7)\.\d(?![\d.])")
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sekunden", "sek"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunden"), 3600),
}


@lru_cache(maxsize=4096)
def unit_in(text: str) -> Unit | None:
    """The unit that a text names. Of several, one in brackets counts, and else the last."""
    match = _match(text := text[:200])
    if match is None:
        return None
    prefix = (match["prefix"] or "")[:1]
    milli = match[0].startswith("mW")
    many = match["many"] or ""
    factor = 1e-6 if milli else _TO_KILO[prefix.lower()] * _MANY.get(many, 1)
    watts = many + ("m" if milli else prefix.upper().replace("K", "k")) + "W"
    if bool(match["hours"]) == bool(match["per_hour"]):
        return Unit("power", factor, watts)
    before = text[: match.start()]
    if not (_is_rate(before) or says(text, WORDS["price"] - {"tariff", "rate"})):
        return Unit("energy", factor, f"{watts}h")
    if _CARBON.search(plain(before)):
        grams = {"kg": 1e3, "t": 1e6, "lb": 453.59237, "lbs": 453.59237}
        mass = re.search(r"(?<![a-z])(kg|t|lbs?)(?=co2|[^a-z])", plain(before))
        name = mass[1] if mass else "g"
        return Unit("carbon", grams.get(name, 1) / factor, f"{name}/{watts}h")
    try:
        money = money_ending(before) or MoneyUnit(1, None)
    except InputError:
        return None  # The unit is then asked for.
    name = "per " if money.factor == 1 else "cents/"
    return Unit("price", money.factor / factor, f"{name}{watts}h", money.currency)


def unit_in_prose(text: str) -> Unit | None:
    """The unit in a title or a name, where `Motor 15 kW` or `Total: 9 kWh` says nothing of rows."""
    return unit_in(re.sub(r"(?i)\d ?[kmg]?wh?\b", " ", text[:200]))


def obis_unit(text: str) -> Unit | None:
    """The customary unit of a meter register's OBIS code, such as 1.8.0."""
    code = _OBIS.search(text)
    return None if code is None else KW if code[1] in "57" else KWH


def is_reactive(text: str) -> bool:
    """Whether a header or label names reactive or apparent power, which is no energy."""
    return bool(_REACTIVE.search(" ".join(words(text))) or _REACTIVE_CODE.search(text[:200]))


def is_only_a_unit(text: str) -> bool:
    """Whether a cell is something like `kW`, `[EUR/MWh]` or `(min)`."""
    bare = text.strip("[](). ")
    return bool(_WATTS.fullmatch(bare.rpartition("/")[2] or bare)) or bare in ("min", "h")


def without_unit(header: str) -> str:
    """`lathe (kW)`, `lathe_kw` and `lathe in kW` all give `lathe`."""
    match = _match(header)
    if match is None:
        return header
    before = _BEFORE_A_UNIT.sub("", header[: match.start()])
    after = re.sub(r"^\s*[)\]]?[\s_,.:-]*", "", header[match.end() :])
    closing = ")" * (before.count("(") > before.count(")") + after.count(")"))
    return f"{before}{closing} {after}".strip()


def seconds_in(word: str) -> int | None:
    """The length of a unit of time, such as `min`."""
    return _SECONDS.get(word.lower().rstrip("."))


def _is_rate(before: str) -> bool:
    """`EUR/kWh` is one, but `Energy/kWh` is the way to label an axis."""
    named = money_in(before) or says(before, _COST_WORDS) or _CARBON.search(plain(before))
    return bool(_RATE.search(before) or (named and _PER.search(before)))


def _match(text: str) -> re.Match[str] | None:
    """The W of `Press 2W` is no unit."""
    matches = list(_WATTS.finditer(text))
    matches = [m for m in matches if m["prefix"] or not text[: m.start()][-1:].isdigit()]
    bracketed = [match for match in matches if text[match.end() :].lstrip()[:1] in ("]", ")")]
    return (bracketed or matches)[-1] if matches else None
