"""What the status of an order line or of stock says, in the languages of `tables/vocabulary.py`."""

import re
from functools import lru_cache
from typing import Literal

from app.tables.vocabulary import words

OrderStatus = Literal["open", "partial", "closed", "draft"]
StockStatus = Literal["usable", "unusable", "reserved", "discontinued"]


def _starts(stems: str) -> re.Pattern[str]:
    """Finds a word that starts with one of the stems. One that ends in $ is a whole word, and _ is a space."""
    patterns = (stem.replace("$", r"\b").replace("_", " ") for stem in stems.split())
    return re.compile(rf"\b(?:{'|'.join(patterns)})")


NOT = _starts("not$ nicht$ non$ no$ niet$ nao$ sin$ pas$")
PARTIAL = _starts("partial partly part$ teil partiel parcial parzial gedeeltelijk deels")
CANCELLED = _starts("cancel void reject delet storn abgelehnt geloscht annul anul rechaz geannul")
DRAFT = _starts("draft rfq quot entwurf angebot brouillon devis borrador bozza concept rascunho")
ONLY_TO_BILL = re.compile(r"(to|pending|waiting) (bill|invoic)\w*")
"""The goods have moved, and only the invoice is left."""
AWAITED = _starts("""
    to$ await waiting pending unfulfil undeliver unship backorder back_order zu$ a$ en_attente por$ da$ te$ in_attesa
""")
ARRIVED = _starts("""
    closed complet done$ finished received delivered fulfilled billed$ erledigt abgeschlossen geschlossen geliefert
    erhalten beendet recu livre receptionne termine clotur solde ferme$ fait$ recibid entregad cerrad servid hecho
    finaliz ricevut consegnat chius evas ontvangen geleverd gesloten afgesloten afgerond voltooid gereed recebid
    entregue fechad encerrad conclu
""")
SENT = _starts("shipped dispatched despatched invoiced versandt versendet expedie enviad spedit verzonden")
OPEN = _starts("""
    open$ ordered on_order order$ purchase sales_order confirm approved released issued placed sent$ submitted new$
    active acknowledged accepted authori processing in_progress in_process transit late$ overdue delayed due$ expected
    outstanding scheduled ready locked paid offen bestellt bestatigt freigegeben genehmigt unterwegs in_bearbeitung neu$
    ruckstand ouvert en_cours commande valide approuve abiert pendiente pedido aprobad en_curso apert confermat ordinat
    approvat in_corso openstaand besteld bevestigd vrijgegeven onderweg abert pendente aprovad
""")
NO_ORDER = _starts(
    "return credit quot blanket contract retour gutschrift rahmen angebot avoir devis devolu abono reso$"
)
"""Types of document that bring no goods."""
WRITTEN_OFF = _starts(
    "quarant scrap damag reject defect sperr ausschuss defekt rebut cuarent merma scart afkeur quarent"
)
"""Places whose stock is not for sale."""

ENDED = _starts("""
    discontinu obsole inacti archiv delist eol$ end_of_life phase phasing retired disabled auslauf ausgelistet
    eingestellt inakti arrete abandonn fin_de_vie fin_de_serie descatalog descontinu dismess fuori_produzione inattiv
    uitlop vervallen uit_assortiment fora_de_linha inativ
""")
UNUSABLE = _starts("""
    quarant block damag defect expired reject scrap inspect qc$ qa$ quality hold$ recall unsellable restricted gesperrt
    sperr defekt beschadigt abgelaufen qualitat prufung bloq perime endommage cuarent caducad danad vencid blocc scadut
    danneggiat geblokk verlopen beschadigd quarent avariad
""")
RESERVED = _starts("reserv allocated committed riservat impegnat gereserveerd")
USABLE = _starts("""
    available active ok$ good released unrestricted free$ sellable saleable normal new$ current live$ stock low$ on_hand
    approved accepted enabled reorder frei verfugbar aktiv disponib actif libere conforme activo liberad attivo
    beschikbaar vrij actief ativo disponivel
""")


@lru_cache(1024)
def of_order(status: str, *, is_purchase: bool) -> OrderStatus | None:
    """None for one that is not known.

    >>> [of_order(one, is_purchase=True) for one in ("To Receive and Bill", "Storniert", "Not received", "7")]
    ['open', 'closed', 'open', None]
    """
    text = " ".join(words(status))
    has_moved = ARRIVED.search(text) or SENT.search(text)
    if PARTIAL.search(text):
        return "partial"
    if NOT.search(text):
        return "open" if has_moved else None
    if CANCELLED.search(text) or ONLY_TO_BILL.fullmatch(text):
        return "closed"
    if DRAFT.search(text):
        return "draft"
    if " " in text and AWAITED.search(text):
        return "open"
    if ARRIVED.search(text) or (has_moved and not is_purchase):
        return "closed"
    return "open" if has_moved or OPEN.search(text) or (len(text) > 2 and AWAITED.search(text)) else None


@lru_cache(1024)
def of_stock(status: str) -> StockStatus | None:
    """None for one that is not known.

    >>> [of_stock(one) for one in ("Quarantäne", "Unrestricted", "Phase-out", "Not blocked", "B")]
    ['unusable', 'usable', 'discontinued', None, None]
    """
    text = " ".join(words(status))
    by_pattern: dict[re.Pattern[str], StockStatus | None] = {
        NOT: None,
        ENDED: "discontinued",
        UNUSABLE: "unusable",
        RESERVED: "reserved",
        USABLE: "usable",
    }
    return next((meaning for pattern, meaning in by_pattern.items() if pattern.search(text)), None)
