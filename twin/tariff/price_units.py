"""The one reader of the units of prices, for tables, payloads and flags."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from twin.errors import InputError


class MoneyUnit(NamedTuple):
    factor: float
    """Turns an amount into whole money: 0.01 for cents."""
    currency: str | None
    """An ISO 4217 code, a sign that several currencies share, or None where nothing tells."""


class PriceUnit(NamedTuple):
    factor: float
    """Turns a price into whole money for a kWh."""
    currency: str | None
    text: str


_BY_CASE = {
    "GBp|GBX": "pence",
    r"C\$": "CAD",
    r"c ?(?=[€$])": "ct",
    r"(?:US|AU?|CA|NZ|R)(?=[$¢]| cents?)": "",
}
"""Spellings that lower case would confuse: GBp is a hundredth of GBP."""


def _words(text: str) -> list[str]:
    """Lower case, without accents, and with each currency sign as a word of its own."""
    for spelling, word in _BY_CASE.items():
        text = re.sub(rf"(?<![A-Za-z])(?:{spelling})", f" {word} ", text)
    text = unicodedata.normalize("NFKD", text.casefold().replace("ø", "o").replace("ł", "l"))
    bare = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    return re.findall(r"[円元]|[^\W\d_円元]+|[$¢£¥\u20a0-\u20cf]", bare)


def _table(spellings: dict[str | None, str]) -> dict[str, str | None]:
    return {word: name for name, text in spellings.items() for word in _words(text)}


_CODES = _words(
    "AED ARS AUD BAM BDT BGN BHD BRL CAD CHF CLP CNY COP CRC CZK DKK DOP DZD EGP ETB EUR GBP GEL "
    "GHS GTQ HKD HRK HUF IDR ILS INR IQD IRR ISK JOD JPY KES KRW KWD KZT LKR MAD MDL MKD MMK MUR "
    "MXN MYR NAD NGN NOK NPR NZD OMR PEN PHP PKR PLN PYG QAR RON RSD RUB SAR SEK SGD THB TND TRY "
    "TWD TZS UAH UGX USD UYU UZS VND XAF XOF ZAR ZMW"
)
_SHARED_SIGNS = {
    "$": _words("USD AUD CAD NZD SGD HKD TWD MXN BRL CLP COP ARS UYU DOP NAD"),
    "kr": _words("SEK NOK DKK ISK"),
    "¥": _words("JPY CNY"),
    "Rs": _words("INR PKR LKR NPR MUR"),
}
_WHOLE = {code: code.upper() for code in _CODES} | _table(
    {
        "EUR": "€ euro euros",
        "GBP": "£ pound pounds",
        "CHF": "fr sfr franken",
        "PLN": "zł złoty",
        "CZK": "kč",
        "HUF": "ft forint",
        "RON": "lei",
        "TRY": "₺ tl",
        "INR": "₹",
        "KRW": "₩ 원 won",
        "JPY": "yen",
        "CNY": "rmb yuan",
        "UAH": "₴ грн",
        "RUB": "₽ руб",
        "ILS": "₪",
        "MYR": "rm",
        "ZAR": "rand",
        "$": "$ dollar dollars",
        "kr": "kr kroner kronor",
        "¥": "¥ 円 元",
        "Rs": "rs rupees",
    }
)
_HUNDREDTHS = _table(
    {
        None: "c ¢ ct cts cent cents centime centimes céntimo céntimos centesimi centavos sen",
        "EUR": "snt sentti senttiä eurocent eurocents ceur cteur eurct eurc",
        "USD": "usc",
        "ZAR": "zac",
        "GBP": "p pence",
        "CHF": "rp rappen",
        "PLN": "gr grosz groszy",
        "RON": "bani",
        "TRY": "kuruş",
        "INR": "paise",
        "kr": "øre",
    }
)
_NO_MONEY = _words(
    "price prices preis prix precio prezzo prijs pris cena hinta tariff tarif rate lmp cost kosten "
    "spot value net gross netto brutto vat arbeitspreis strompreis spotpreis spotpris elpris"
)
_PER = ("per", "pro", "je", "par")
_TO_KWH = {"": 1e3, "k": 1.0, "m": 1e-3, "g": 1e-6}
_UNIT = re.compile(r"(?i)\W*?(.{0,24}?)[\s_]*(?:/|per|pro|je)[\s_]*([kmg]?)[ ]?w[ ·]?h\W*")


def price_unit(text: str) -> PriceUnit:
    """A whole unit, such as `EUR/MWh` or `Rp./kWh`. Raises InputError unless all of it is known."""
    found = _UNIT.fullmatch(text.strip())
    words = _words(found[1]) if found else []
    money = money_unit(found[1]) if found and words else MoneyUnit(1.0, None)
    if not found or money is None or any(letter.isdigit() for letter in text):
        raise _unknown(text)
    return PriceUnit(money.factor * _TO_KWH[found[2].lower()], money.currency, text.strip())


def money_unit(text: str) -> MoneyUnit | None:
    """What `EUR`, `ct.`, `c€` or `US cents` stands for, if the text is nothing but money."""
    is_all = all(word in _WHOLE or word in _HUNDREDTHS for word in _words(text))
    return money_in(text) if is_all else None


def money_in(text: str) -> MoneyUnit | None:
    """The money that a longer text names last, if it names any."""
    words = [word for word in _words(text) if word not in _PER]
    # A lone letter is money only at the end, and else a name, as in `Tariff C (EUR/kWh)`.
    named = [
        word
        for place, word in enumerate(words, 1)
        if word in _WHOLE or (word in _HUNDREDTHS and (word not in "cp" or place == len(words)))
    ]
    if not named:
        return None
    whole = [_WHOLE[word] for word in named if word in _WHOLE]
    small = [_HUNDREDTHS[word] for word in named[-2:] if word in _HUNDREDTHS]
    return MoneyUnit(0.01 if small else 1.0, (whole or small)[-1])


def money_ending(before: str) -> MoneyUnit | None:
    """The money of a price's header, from the text before its kWh, such as `Price [EUR/`.

    None if it names no money. Raises InputError if an unknown word stands where the money would.
    """
    over_the_stroke = re.search(r"([^\s_(\[,:]+)\s*/\s*$", before)
    name = over_the_stroke[1] if over_the_stroke else ""
    if not {*_words(name)[-1:]} <= {*_WHOLE, *_HUNDREDTHS, *_NO_MONEY}:
        raise _unknown(name)
    return money_in(before)


def may_be_one_currency(one: str | None, other: str | None) -> bool:
    """False only where both are known, and differ. `$` may be USD, and `€` is EUR."""
    found = [money_unit(name) if name else None for name in (one, other)]
    names = [each.currency for each in found if each and each.currency]
    if len(names) < 2:
        return True
    first, second = ({*_SHARED_SIGNS.get(name, [name.lower()])} for name in names)
    return bool(first & second)


def _unknown(text: str) -> InputError:
    return InputError(
        f"the unit of price {text!r:.60} is not known; give the currency's code or its cents, "
        "such as EUR/MWh, USD/kWh or ct/kWh"
    )
