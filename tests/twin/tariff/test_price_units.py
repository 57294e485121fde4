import pytest

from twin.errors import InputError
from twin.tariff.price_units import may_be_one_currency, money_ending, price_unit


@pytest.mark.parametrize(
    ("texts", "factor", "currency"),
    [
        ("EUR/MWh;€ / MWh;[eur per mwh]", 0.001, "EUR"),
        ("Rp./kWh;Rappen pro kWh", 0.01, "CHF"),
        ("¢/kWh;ct./kWh;Cent/kWh;c/kWh", 0.01, None),
        ("c€/kWh;€ct/kWh;snt/kWh;euro cents/kWh;cEUR/kWh", 0.01, "EUR"),
        ("GBp/kWh;pence/kWh;p/kWh", 0.01, "GBP"),
        ("GBP/kWh;£/kWh;gbp/kWh", 1, "GBP"),
        ("gr/kWh", 0.01, "PLN"),
        ("zł/MWh", 0.001, "PLN"),
        ("öre/kWh;øre/kWh", 0.01, "kr"),
        ("$/kWh;US$/kWh;R$/kWh", 1, "$"),
        ("C$/kWh", 1, "CAD"),
        ("원/kWh;₩/kWh", 1, "KRW"),
        ("円/kWh", 1, "¥"),
        ("/kWh;per kWh", 1, None),
    ],
)
def test_a_unit_reads_the_same_alone_and_in_a_header(texts, factor, currency):
    for text in texts.split(";"):
        assert price_unit(text)[:2] == (pytest.approx(factor), currency), text
        before = "Tariff C (" + text[: text.lower().rindex("wh") - 1]
        if currency or factor != 1:
            assert money_ending(before) == (0.01 if factor == 0.01 else 1, currency), text


@pytest.mark.parametrize("text", ["EUR", "kWh", "kEUR/MWh", "beans/kWh", "0.1 ct/kWh", "EUR/kW"])
def test_an_unknown_unit_is_refused(text):
    with pytest.raises(InputError, match="is not known"):
        price_unit(text)


def test_a_header_may_name_no_money_but_not_an_unknown_one():
    for before in ("price_per_", "Price/", "Tariff C price per ", "Zone P price/"):
        assert money_ending(before) is None
    assert money_ending("Price in cents, with tax, per ") == (0.01, None)
    with pytest.raises(InputError, match="beans"):
        money_ending("Price in EUR (beans/")


def test_currencies_differ_only_where_both_are_known():
    pairs = [("€", "EUR"), ("$", "AUD"), ("kr", "SEK"), (None, "USD"), ("tokens", "USD")]
    assert all(may_be_one_currency(*pair) for pair in pairs)
    assert not any(may_be_one_currency(*pair) for pair in [("EUR", "USD"), ("$", "€")])
