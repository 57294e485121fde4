"""The words of headers, whatever their case, accents and punctuation."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_FILLERS = frozenset(
    ("id", "name", "no", "nr", "num", "number", "nummer", "code", "the", "of", "in", "at")
)


def vocabulary(text: str) -> frozenset[str]:
    """The words in `text`, which has spaces between them."""
    return frozenset(text.split())


TIME_WORDS = vocabulary(
    "ts time timestamp datetime date day stamp changed updated mtu period interval epoch when "
    "zeit zeitpunkt zeitstempel zeitraum uhrzeit datum messzeitpunkt ablesezeitpunkt utc "
    "heure horodate horodatage fecha hora data ora tijd tid dato czas "
    "startdatum enddatum startuhrzeit enduhrzeit startdate enddate starttime endtime"
)
START_WORDS = vocabulary(
    "start started starting from begin beginning von ab beginn anfang startzeit debut van inicio "
    "startdatum startuhrzeit startdate starttime begindate"
)
END_WORDS = vocabulary(
    "end ended ending to until finish finished complete completed stop bis ende endzeit fin tot "
    "enddatum enduhrzeit enddate endtime"
)
SUM_WORDS = vocabulary("total totals totale totaal subtotal sum summe gesamt gesamtsumme ergebnis")


def plain(text: str) -> str:
    """Lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """`SensorDateTime` and `sensor_date time` both give (sensor, date, time)."""
    return tuple(re.findall(r"[^\W_]+", plain(_CAMEL.sub(" ", header[:200]))))


def key(header: str) -> str:
    """A header's gist: `Machine ID`, `machine-no.` and `MACHINE (name)` all give `machine`."""
    outside = words(re.sub(r"\(.*?\)|\[.*?\]", " ", header[:200])) or words(header)
    return "".join([word for word in outside if word not in _FILLERS] or outside)


def says(header: str, among: frozenset[str]) -> bool:
    """Whether one of the header's words is among these."""
    return not among.isdisjoint(words(header))


MACHINE_KEYS = (
    *("machine", "machineid", "maschine", "maschinen", "maquina", "macchina", "asset", "anlage"),
    *("equipment", "workstation", "workcenter", "workcentre", "workctr", "workplace", "workcell"),
    *("arbeitsplatz", "arbpl", "arbeitsstation", "postedetravail", "postedecharge"),
    *("centrodetrabajo", "centrodilavoro", "werkplek", "resource", "station", "device"),
    *("gerat", "meter", "zahler", "zaehler", "zahlpunkt", "zaehlpunkt", "meteringpoint", "mpan"),
    *("entity", "statistic", "sensor", "channel", "circuit", "tag", "tags", "series", "metric"),
)
"""In order of preference."""
JOB_KEYS = (
    *("job", "jobid", "order", "orderid", "manufacturingorder", "workorder", "productionorder"),
    *("wo", "case", "auftrag"),
    *("auftrags", "auftragsnummer", "auftragsnr", "fertigungsauftrag", "batch", "lot"),
)
PRODUCT_KEYS = (
    *("product", "produkt", "produit", "part", "article", "artikel", "item", "material", "sku"),
    *("productionitem", "itemtomanufacture"),
)
OPERATION_KEYS = (
    *("operation", "op", "step", "sequence", "seq", "vorgang", "arbeitsgang", "schritt"),
    *("opseq", "operationseq", "operationsequence", "vorgangsnummer", "vorgangsnr"),
    *("activity", "operationactivity"),
)
