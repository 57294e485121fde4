"""What a column of an order or routing sheet can mean, under the headers that plants give it."""

from __future__ import annotations

from typing import Literal, NamedTuple

from connectors.tables.cells.words import vocabulary
from connectors.tables.orders.headers import gists

Kind = Literal["name", "number", "time", "moment", "flag", "power", "energy", "profile"]


class Role(NamedTuple):
    """One meaning of a column."""

    kind: Kind
    meaning: str
    gists: tuple[str, ...]
    """Its usual headers, the likeliest first."""


def _role(kind: Kind, meaning: str, headers: str = "") -> Role:
    return Role(kind, meaning, gists(headers))


ORDER_ROLES = {
    "job": _role(
        "name",
        "the order",
        "job, manufacturing order, production order, prod order, MO, Fertigungsauftrag, "
        "process order, Prozessauftrag, shop order, work order, WO, order, Auftrag, "
        "Auftragsnummer, Auftragsnr, Auftrags-Nr, AUFNR, planned order, Planauftrag, "
        "Arbeitsauftrag, reference, Referenz, batch, lot, id, name",
    ),
    "product": _role(
        "name",
        "the product",
        "product, Produkt, produit, item to manufacture, production item, part, article, Artikel, "
        "Artikelnummer, material, Materialnummer, MATNR, PLNBEZ, item, SKU, Teil, Teilenummer, "
        "Sachnummer, product variant, product template, product internal reference",
    ),
    "routing": _role(
        "name",
        "which of its product's routings",
        "routing, route, Arbeitsplan, BOM, bill of material, bill of materials, Stückliste, "
        "group counter, Plangruppenzähler, PLNAL, production version, Fertigungsversion",
    ),
    "quantity": _role(
        "number",
        "the order's quantity",
        "quantity, qty, order quantity, order qty, qty to manufacture, quantity to produce, "
        "original production quantity, product qty, product quantity, total order quantity, "
        "target quantity, target qty, total quantity, total qty, planned quantity, planned qty, "
        "item quantity, for quantity, Auftragsmenge, Gesamtmenge, Sollmenge, Menge, Stückzahl, "
        "Stueckzahl, zu produzierende Menge, GAMNG, lot size, Losgröße, pieces, pcs, Stück, Stk",
    ),
    "quantity_done": _role(
        "number",
        "the pieces that the order has finished",
        "manufactured qty, produced qty, delivered quantity, delivered qty, confirmed quantity, "
        "gelieferte Menge, rückgemeldete Menge, WEMNG, IGMNG",
    ),
    "size": _role("number", "its share of a batch", "size, load size, batch share"),
    "release": _role(
        "moment",
        "the earliest start",
        "release, release date, release time, earliest start, earliest start date, not before, "
        "Freigabe, frühester Start, material available, basic start date, basic start, "
        "bas start date, Eckstarttermin, Eckstart, GSTRP",
    ),
    "start_date": _role(
        "moment",
        "the order's earliest start, or else each operation's planned start",
        "start date, planned start date, scheduled date, scheduled start date, planned date, "
        "Starttermin, Startdatum, geplantes Datum, terminierter Start, GSTRS",
    ),
    "due": _role(
        "moment",
        "the due date",
        "due, due date, due time, due by, delivery date, expected delivery date, required date, "
        "requested delivery date, need date, promise date, promised date, Termin, Liefertermin, "
        "Lieferdatum, Wunschtermin, fällig, fällig am, Fälligkeit, Fälligkeitsdatum, "
        "basic finish date, basic finish, basic fin date, basic fin, basic end date, "
        "Eckendtermin, Eckende, GLTRP",
    ),
    "finish_date": _role(
        "moment",
        "the due date, where no other is given",
        "finish date, end date, planned end date, planned finish date, scheduled finish, "
        "scheduled finish date, Endtermin, Enddatum, terminiertes Ende, GLTRS",
    ),
    "deadline": _role("moment", "the hard deadline", "deadline, latest end, latest finish, Frist"),
    "weight": _role("number", "how much its lateness counts", "weight, Gewichtung"),
    "priority": _role("name", "its urgency in words", "priority, prio, Priorität, urgency"),
    "rank": _role("number", "its urgency, with 1 the most urgent"),
    "after": _role(
        "name",
        "the orders or operations that it waits for",
        "after, predecessor, predecessors, predecessor order, predecessor orders, "
        "predecessor job, preceding order, previous order, depends on, dependencies, "
        "blocked by, waits for, Vorgänger, Vorgaenger, Vorgängerauftrag, blockiert durch",
    ),
    "before": _role(
        "name",
        "the orders that wait for it",
        "before, successor, successors, parent, parent order, parent job, superior order, "
        "Nachfolger, übergeordneter Auftrag, MAUFNR, source, source document, origin",
    ),
    "order_status": _role(
        "name", "whether the order is still to do", "order status, production state, Auftragsstatus"
    ),
    "active": _role("flag", "whether it is in use", "active, is active, aktiv"),
    "default": _role("flag", "whether it is the product's usual routing", "default, is default"),
}
"""What holds for a whole order or routing, and so need only stand in its first row."""

STEP_ROLES = {
    "operation": _role(
        "name",
        "the operation",
        "operation, op, oper, operation/activity, oper/act, op/ac, activity, Vorgang, Vrg, "
        "Vorgangsnummer, Vorgangsnr, Vorgangs-Nr, VORNR, Arbeitsgang, AG, AFO, step, Schritt",
    ),
    "operation_name": _role(
        "name",
        "the operation's name",
        "operation short text, operation text, Kurztext Vorgang, Vorgangskurztext, LTXA1",
    ),
    "sequence": _role(
        "number",
        "the operation's place in the route",
        "sequence, seq, op seq, operation seq, operation sequence, Folge, Reihenfolge, PLNFL",
    ),
    "machine": _role(
        "name",
        "the machine or group",
        "machine, Maschine, Maschinen, Maschinennummer, máquina, macchina, workstation, "
        "asset, Anlage, equipment, station",
    ),
    "group": _role(
        "name",
        "the machine or group",
        "work center, work centre, work ctr, work cntr, WC, Arbeitsplatz, ArbPl, ArbPlatz, "
        "workplace, workstation type, machine group, Maschinengruppe, machine type, "
        "resource group, group",
    ),
    "other_machines": _role(
        "name",
        "other machines that can do it",
        "alternative machine, alternative machines, alternate machine, alt machine, "
        "alternative work center, alternative work centers, alternative work centre, "
        "alt work center, Ausweichmaschine, Ausweicharbeitsplatz",
    ),
    "mode": _role("name", "the alternative", "mode, alternative, alt, option"),
    "speed": _role("name", "the speed", "speed, Geschwindigkeit"),
    "recipe": _role(
        "name", "the recipe", "recipe, Rezept, Rezeptur, furnace program, Ofenprogramm"
    ),
    "status": _role(
        "name",
        "whether it is still to do",
        "status, state, system status, Systemstatus, operation status, Vorgangsstatus",
    ),
    "operation_quantity": _role(
        "number",
        "the pieces in this operation",
        "operation quantity, operation qty, op qty, Vorgangsmenge, MGVRG",
    ),
    "operation_done": _role(
        "number",
        "the pieces that this operation has finished",
        "confirmed yield, completed qty, total completed qty, qty completed, quantity completed, "
        "quantity done, qty done, quantity produced, Gutmenge, rückgemeldete Gutmenge, LMNGA",
    ),
    "base_quantity": _role(
        "number",
        "the pieces that the time is for",
        "base quantity, base qty, Basismenge, BMSCH, Bezugsmenge",
    ),
    "minutes": _role(
        "time",
        "the time for the whole order",
        "duration, Dauer, time, Zeit, planned duration, planned time, fixed time, fixed, "
        "total run time, Dauer Bearbeiten",
    ),
    "total_minutes": _role(
        "time",
        "the time for the whole order, with its setup",
        "total time, total, total duration, expected duration, duration expected, "
        "expected time required, erwartete Dauer, Gesamtzeit, Auftragszeit, Belegungszeit",
    ),
    "run_minutes": _role(
        "time",
        "the time for the base quantity",
        "run time, run, machine time, processing time, processing, process time, operation time, "
        "std time, standard time, Maschinenzeit, Bearbeitungszeit, Bearbeiten, Laufzeit, "
        "Vorgabezeit, standard value 2, std value 2, Vorgabewert 2, VGW02",
    ),
    "labour_minutes": _role(
        "time",
        "the time for the base quantity, where there is no machine time",
        "labor, labour, labor time, labour time, Personalzeit, Personenzeit, Lohnzeit, "
        "standard value 3, std value 3, Vorgabewert 3, VGW03",
    ),
    "minutes_each": _role(
        "time",
        "the time per piece",
        "cycle time, cycle, piece time, unit time, Stückzeit, Stueckzeit, Einzelzeit, Taktzeit, "
        "Zykluszeit, te, manual duration, default duration, manuelle Dauer",
    ),
    "pieces_per_hour": _role("number", "the pieces per hour"),
    "is_fixed_time": _role("flag", "whether the time is the same for any quantity"),
    "setup_minutes": _role(
        "time",
        "the setup time",
        "setup, setup time, Rüstzeit, Ruestzeit, Rüsten, Dauer Rüsten, tr, "
        "standard value 1, std value 1, Vorgabewert 1, VGW01",
    ),
    "teardown_minutes": _role(
        "time", "the teardown time", "teardown, teardown time, cleanup time, Abrüstzeit, Abrüsten"
    ),
    "min_wait_minutes": _role(
        "time",
        "the shortest wait before it",
        "min wait, minimum wait, min wait time, minimum wait time, wait before, min lag, "
        "min Wartezeit, minimale Wartezeit, Mindestwartezeit, minimum queue time, min queue time",
    ),
    "max_wait_minutes": _role(
        "time",
        "the longest wait before it",
        "max wait, maximum wait, max wait time, maximum wait time, max wait before, max lag, "
        "max Wartezeit, maximale Wartezeit",
    ),
    "queue_minutes": _role(
        "time", "a wait before it", "queue time, queue, standard queue time, Wartezeit, ZWNOR"
    ),
    "wait_after_minutes": _role(
        "time",
        "the shortest wait after it",
        "wait after, min wait after, cooling time, curing time, drying time, Abkühlzeit, "
        "Liegezeit, min Liegezeit, minimale Liegezeit, prozessbedingte Liegezeit, ZLPRO",
    ),
    "max_wait_after_minutes": _role(
        "time",
        "the longest wait after it",
        "max wait after, max Liegezeit, maximale Liegezeit, ZLMAX",
    ),
    "move_minutes": _role(
        "time",
        "the way to the next operation",
        "move time, move, standard move time, transport time, transfer time, Transportzeit, ZTNOR",
    ),
    "needs": _role(
        "name",
        "the people or tools that it needs",
        "needs, crew, resource, resources, Ressource, operator, operators, labor resource, "
        "labour resource, skill, team, tool, tools, tooling, fixture, Personal, Bediener, "
        "Werkzeug, Vorrichtung, Fertigungshilfsmittel",
    ),
    "crew_size": _role(
        "number",
        "how many people it needs",
        "crew size, employees, people, persons, workers, headcount, manning, operators needed, "
        "operators required, Anzahl Mitarbeiter, Anzahl der Mitarbeiter, Mitarbeiter, "
        "Anzahl Personen, Anzahl Bediener, Werker, ANZMA",
    ),
    "need_minutes": _role(
        "time",
        "for how long from its start it needs them",
        "need, needs time, crew time, operator time, attended time, attended, Bedienzeit",
    ),
    "setup_needs": _role(
        "name", "the people that its setup needs", "setup crew, setup needs, setter, Einrichter"
    ),
    "kw": _role(
        "power",
        "the power",
        "power, mean power, average power, avg power, rated power, load, Leistung",
    ),
    "kwh": _role("energy", "the energy of the whole run", "energy, Energie"),
    "profile_kw": _role("profile", "the power of each minute", "profile, power profile, Profil"),
    "idle_after_kw": _role("power", "the idle power after it", "idle after"),
    "planned_start": _role(
        "moment",
        "the current schedule",
        "planned start, planned start time, start, start time, scheduled start, plan start",
    ),
    "pinned": _role("flag", "whether the planned start is kept", "pinned, pin, fixiert"),
}
"""What one operation, or one way to run it, takes."""

ROLES = ORDER_ROLES | STEP_ROLES
RUN_ROLES = ("minutes", "total_minutes", "run_minutes", "labour_minutes", "minutes_each")
LENGTH_ROLES = (*RUN_ROLES, "setup_minutes", "pieces_per_hour", "profile_kw")

WEAK_JOB_GISTS = gists("reference, Referenz, batch, lot, id, name")
"""These name an order only for want of a better column. In a routing sheet they do not."""

RECORD_WORDS = vocabulary(
    "description descr desc text note notes remark remarks comment comments instruction "
    "instructions bezeichnung beschreibung kurztext bemerkung kommentar notiz cost costs price "
    "currency kosten preis wahrung eur usd actual act real deviation progress ist ruckgemeld "
    "created creation modified updated entered changed erstellt angelegt geandert posting "
    "transferred computation valid gultig"
)
"""A header with one of these words describes or reports, and asks nothing of a plan."""

LABEL_WORDS = vocabulary(
    "customer kunde client vendor supplier lieferant amount confirmation ruckmeldung company "
    "plant werk warehouse location lager lagerort project projekt responsible owner planner "
    "controller supervisor disponent fertigungssteuerer sales purchase purch purchasing po "
    "kundenauftrag drawing zeichnung revision rev version colour color farbe barcode serial type "
    "typ art auftragsart category uom measure series availability readiness length width height "
    "diameter thickness temperature lange breite hohe durchmesser mm cm temperatur hardness idx "
    "sr line pos position row activities no nr number id code"
)
"""So does one with one of these, unless it has a word of planning too, as `Customer due date`."""

RECORD_GISTS = gists(
    "control key, ctrl key, Steuerschlüssel, STEUS, WERKS, MANDT, AUART, AUFPL, APLZL, PLNNR, "
    "PLNTY, task list group, Plangruppe, user status, Anwenderstatus, hour rate, net hour rate, "
    "base hour rate, operating rate, based on, end, Ende, finish, planned end, planned end time, "
    "planned finish, scheduled end, end time, finish time, lead time, Durchlaufzeit, docstatus, "
    "with operations, transfer material against, use multi-level BOM, allow alternative item, "
    "currently produced quantity, quantity to be produced, quantity ready, quantity producing, "
    "remaining working time, has been produced, standard text key, order date, Bestelldatum, "
    "confirmed scrap, confirmed activ 1, confirmed activ 2, confirmed activ 3, component status"
)
"""Columns of ERP systems that hold their own bookkeeping, or the results of their scheduling."""

PLANNING_WORDS = vocabulary(
    "time times duration setup wait waiting lag delay queue qty quantity pieces batch lot due "
    "deadline predecessor predecessors successor depends dependency blocks precedence overlap "
    "overlapping split splits splitting scrap yield efficiency capacity cavities crew shift "
    "parallel subop suboperation subcontracted outsourced hold deletion deleted urgent rush "
    "changeover ausschuss uberlappung splittung untervorgang zeitgrad schicht vorgabewert "
    "loschkennzeichen required requested promised delivery priority remaining done"
)
PLANNING_ENDINGS = ("zeit", "menge", "dauer", "termin", "time")
"""A header that is not known and has such a word or ending is asked about, whatever it holds."""

FINISHED_STATES = gists(
    "done, finished, complete, completed, closed, cancelled, canceled, cancel, stopped, on hold, "
    "hold, deleted, shipped, delivered, to close, technically completed, erledigt, fertig, "
    "abgeschlossen, beendet, storniert, abgebrochen, geliefert, gesperrt, gestoppt"
)
SAP_FINISHED_STATES = vocabulary(
    "CNF TECO DLV CLSD DLFL DLT DLID LKD RÜCK TABG GLFT ABGS LÖVM LÖKZ SPER"
)
OPEN_STATE_WORDS = vocabulary(
    "open new draft submitted pending planned scheduled confirmed released created ready waiting "
    "blocked started progress process running active do todo wip transferred reserved firm "
    "rel crtd pcnf pdlv offen neu entwurf geplant freigegeben frei erof truc bereit bestatigt "
    "arbeit bearbeitung wartend"
)
PRIORITY_WEIGHTS = {
    **dict.fromkeys(gists("low, niedrig"), 0.5),
    **dict.fromkeys(gists("normal, medium, standard, not urgent, mittel"), 1.0),
    **dict.fromkeys(gists("high, hoch"), 2.0),
    **dict.fromkeys(gists("urgent, very urgent, very high, critical, rush, dringend, eilig"), 4.0),
}
