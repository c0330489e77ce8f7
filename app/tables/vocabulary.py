"""What the columns of a buyer's lists are usually called.

The names are in English, German, French, Spanish, Italian, Dutch and Portuguese, in that order. Of two that a file has
for one meaning, the earlier counts. Words such as "quantity" and "of" are left out of them, as they are of a header.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import polars as pl

from app.tables.numbers import is_named_like_a_code

QUANTITY_WORDS = {"quantity", "quantities", "qty", "units", "menge", "anzahl", "quantite", "qte", "cantidad", "cant"}
QUANTITY_WORDS |= {"uds", "unidades", "quantita", "qta", "aantal", "hoeveelheid", "quantidade", "qtd", "qtde"}
FILLERS = {*QUANTITY_WORDS, "total", "is", "of", "the", "de", "du", "d", "da", "di", "del", "la", "pcs"}
FILLERS |= {"already", "bereits", "deja", "ya", "gia", "reeds", "ja"}
NO_QUANTITY = re.compile(r"(?i:value|amount|wert|valeur|valor|waarde)|[%$€£]|\b(?:EUR|USD|GBP|CHF|BRL|LCY)\b")
"""A column with one of these in its name holds money or a share."""


def words(text: str) -> list[str]:
    """In lower case, and without accents.

    >>> words("QtyOnHand"), words("Qté. reçue")
    (['qty', 'on', 'hand'], ['qte', 'recue'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("q.t", "qt")
    plain = "".join(one for one in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(one))
    return re.findall(r"[^\W_]+", plain)


@lru_cache(4096)
def core(name: str) -> str:
    """A column's name without what does not tell its meaning. That of a bare quantity is "quantity".

    >>> [core(name) for name in ("Qty. Received (pcs)", "Order Lines/Received Qty", "Restmenge", "Cantidad")]
    ['received', 'received', 'rest', 'quantity']
    """
    own = words(re.sub(r"(?<=.)[(\[].*?[)\]]|^.{4,}/(?=.{4,})", "", name))
    if own and (money := NO_QUANTITY.search(name)) and money[0].casefold() not in own:
        own.append("value")
    kept = "".join(word for word in own if word not in FILLERS).removesuffix("menge")
    return kept or ("quantity" if names_a_quantity(name) else "")


def names_a_quantity(name: str) -> bool:
    return any(word in QUANTITY_WORDS or word.endswith("menge") for word in words(name))


def _names(listed: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(core(name) for name in listed.split(",")))


ON_HAND = _names("""
    on hand, stock on hand, on hand stock, inventory on hand, qoh, soh, physical stock, physical inventory, actual,
    current stock, stock level, stock, in stock, inventory, inventoried, closing stock, closing balance,
    location on hand, lagerbestand, bestand, istbestand, aktueller bestand, auf lager, stock physique, stock actuel,
    stock réel, en stock, existencias, existencia, stock actual, a mano, giacenza, scorta, voorraad, op voorraad,
    fysieke voorraad, estoque, estoque atual, em estoque
""")
BALANCE = _names("balance, saldo")
"""It may be money, so a bare quantity goes before it."""
UNRESTRICTED = _names("""
    unrestricted, unrestricted stock, unrestricted use, frei verwendbar, utilisation libre, libre utilización
""")
"""Stock that leaves out what is blocked."""
AVAILABLE = _names("""
    available, available stock, stock available, available physical, free, free stock, free to use, sellable,
    location available, verfügbar, verfügbarer bestand, freier bestand, disponible, stock disponible, disponibile,
    beschikbaar, vrije voorraad, disponível, estoque disponível
""")
"""Stock that leaves out what is reserved as well."""
RESERVED = _names("""
    reserved, reserved stock, stock reserved, reserved physical, committed, allocated, allocated stock, on sales order,
    reserviert, reservierte, reservierter bestand, reservierung, réservé, réservée, stock réservé, reservado, reservada,
    comprometido, stock reservado, riservato, riservata, impegnato, impegnata, prenotato, gereserveerd, gereserveerde,
    gereserveerde voorraad, estoque reservado, location committed
""")
RESERVED_TOO = _names("reserved for production, reserved for sub contracting, reserved for pos transactions")
"""ERPNext keeps these apart from what is reserved for customers."""
BLOCKED = _names("""
    blocked, blocked stock, quarantine, quarantined, in quarantine, quality inspection, in quality insp,
    in quality inspection, in inspection, on hold, damaged, expired, unavailable, gesperrt, gesperrte,
    gesperrter bestand, sperrbestand, in qualitätsprüfung, abgelaufen, bloqué, bloquée, stock bloqué, quarantaine,
    périmé, bloqueado, bloqueada, stock bloqueado, cuarentena, caducado, bloccato, bloccata, quarantena, scaduto,
    geblokkeerd, geblokkeerde, geblokkeerde voorraad, estoque bloqueado, quarentena, vencido
""")
EXPIRES = _names("""
    expires, expires on, expiry, expiry date, expiration, expiration date, exp date, use by, use by date, best before,
    best before date, bbd, sled, mhd, verfallsdatum, verfalldatum, ablaufdatum, haltbar bis, mindesthaltbarkeitsdatum,
    dlc, dluo, ddm, péremption, date de péremption, date d'expiration, caducidad, fecha de caducidad, vencimiento,
    fecha de vencimiento, scadenza, data di scadenza, tht, vervaldatum, houdbaar tot, houdbaarheidsdatum, validade,
    data de validade
""")
DISCONTINUED = _names("""
    discontinued, discontinued on, obsolete, inactive, archived, delisted, end of life, eol, phase out, do not reorder,
    do not order, purchasing blocked, auslauf, auslaufartikel, ausgelistet, eingestellt, inaktiv, einkauf gesperrt,
    arrêté, abandonné, fin de vie, fin de série, descatalogado, descontinuado, discontinuado, obsoleto,
    fuori produzione, dismesso, uitlopend, uit assortiment, vervallen, fora de linha, disabled
""")
ACTIVE = _names("can be purchased, purchasable, purchase item, active, aktiv, actif, activo, attivo, actief, ativo")
STATUS = _names("""
    status, state, line status, order status, po status, document status, receipt status, delivery status,
    fulfillment status, fulfilment status, item status, product status, stock status, inventory status, lot status,
    batch status, quality status, stock type, lifecycle, lifecycle status, zustand, bestellstatus, auftragsstatus,
    lieferstatus, positionsstatus, artikelstatus, chargenstatus, bestandsart, statut, état, estado, estatus, situación,
    stato, regelstatus, situação, lineitem fulfillment status
""")
DOCUMENT_TYPE = _names(
    "document type, order type, transaction type, type, belegart, type de document, tipo, documentsoort"
)
LOCATION = _names("""
    location, location code, bin, bin code, warehouse, storage location, lager, lagerort, lagerplatz, emplacement,
    ubicación, almacén, ubicazione, magazzino, locatie, magazijn, localização
""")
DESCRIPTION = _names("""
    description, item description, product description, material description, item name, product name, name, title,
    product title, bezeichnung, artikelbezeichnung, beschreibung, kurztext, materialkurztext, désignation, libellé, nom,
    descripción, nombre, descrizione, omschrijving, artikelomschrijving, naam, descrição, nome
""")
CURRENCY = _names("""
    currency, currency code, ccy, crcy, curr, purchase currency, supplier currency, vendor currency, cost currency,
    währung, waehrung, währungscode, devise, monnaie, moneda, divisa, valuta, munteenheid, moeda
""")
DUE = _names("""
    expected receipt date, expected receipt, promised receipt date, planned receipt date, expected arrival, eta,
    expected date, expected delivery, expected delivery date, delivery date, deliv date, due date, due, promised date,
    requested delivery date, scheduled date, schedule date, date planned, required by, receive by, arrival date,
    liefertermin, lieferdatum, date de livraison, date prévue, livraison prévue, fecha de entrega, fecha prevista,
    data di consegna, data prevista, leverdatum, verwachte datum, data de entrega
""")
SHIP_DATE = _names("shipment date, ship date, versanddatum, date d'expédition, fecha de envío, verzenddatum")
"""When a customer's order leaves. That of a supplier then has yet to travel."""
ORDER_DATE = _names("""
    order date, bestelldatum, date de commande, fecha de pedido, data ordine, besteldatum, data do pedido
""")
RECEIPT_DATE = _names("""
    date received, received date, received on, received at, wareneingangsdatum, date de réception, fecha de recepción,
    data di ricevimento, ontvangstdatum, data de recebimento
""")
ORDERED = _names("""
    quantity, ordered, order, bestellmenge, bestellt, bestellte, auftragsmenge, commandé, commandée, pedida, pedido,
    ordinata, ordinato, besteld, bestelde, scheduled
""")
OUTSTANDING = _names("""
    outstanding, open, remaining, remainder, balance, balance due, pending, to be received, to be delivered,
    still to be delivered, left to receive, undelivered, unfulfilled, offen, offene, rest,
    restbestellmenge, ausstehend, ausstehende, noch zu liefern, reste, restant, restante, reliquat, reste à livrer,
    reste à recevoir, à recevoir, à livrer, pendiente, por recibir, por entregar, residuo, residua, da ricevere,
    inevasa, openstaand, openstaande, nog te ontvangen, nog te leveren, pendente, saldo, a receber, em aberto
""")
TO_POST = _names("to receive, to deliver, to ship")
"""Some systems have here only what the next posting takes, so it counts only where nothing tells what has come."""
RECEIVED = _names("""
    received, received to date, rcvd, rcv'd, recd, rec'd, delivered, fulfilled, gr, geliefert, liefermenge, atendida,
    gelieferte, erhalten, erhaltene, eingegangen, wareneingang, we, reçu, reçue, reçus, réceptionné,
    réceptionnée, livré, livrée, recibido, recibida, entregado, entregada, servida, ricevuto, ricevuta, consegnato,
    consegnata, evasa, ontvangen, geleverd, geleverde, recebido, recebida, entregue
""")
SHIPPED = _names("""
    shipped, dispatched, despatched, versandt, expédié, expédiée, enviado, enviada, spedita, verzonden, invoiced
""")
"""A customer's order has then been met, while a supplier's is still on its way."""
CLOSED = _names("""
    cancelled, canceled, closed, completed, complete, deleted, deletion indicator, delivery completed,
    completely received, completely shipped, storniert, stornierte, erledigt, abgeschlossen, endlieferung,
    löschkennzeichen, annulé, annulée, soldé, soldée, cancelado, cancelada, anulado, cerrado, annullato, annullata,
    chiuso, geannuleerd, afgesloten, encerrado, cancelled at, cancelled on, closed at
""")
DOCUMENT = _names("""
    po, so, po number, po no, so number, order, order no, order number, order id, order reference, purchase order,
    sales order, document no, purchasing document, bestellung, bestellnummer, auftrag, auftragsnummer, beleg, commande,
    n° commande, pedido, ordine, ordernummer, inkooporder, name
""")
SUPPLIER = _names("""
    supplier, vendor, vendor no, vendor name, supplier name, lieferant, kreditor, fournisseur, proveedor, fornitore,
    leverancier, fornecedor
""")
UNIT_COST = _names("""
    unit cost, cost, purchase price, einkaufspreis, ek preis, prix d'achat, coût, coste, costo, inkoopprijs, custo
""")
LEAD_TIME = _names("""
    lead time, delivery time, lieferzeit, wiederbeschaffungszeit, délai, plazo, tempo di consegna, levertijd, prazo
""")
MIN_ORDER = _names("""
    min order, minimum order, moq, min qty, from qty, break qty, mindestbestellmenge, mindestmenge, staffelmenge,
    ab menge, minimum de commande, pedido mínimo, ordine minimo, minimale afname
""")
MIN_VALUE = _names("""
    min value, minimum, min order value, mov, mindestbestellwert, mindestwert, franco, importe mínimo, importo minimo,
    valor mínimo
""")
PACK_SIZE = _names("""
    pack size, case pack, case size, order multiple, vpe, verpackungseinheit, colisage, múltiplo, confezione, verpakking
""")
SHELF_LIFE = _names("""
    shelf life, shelf life days, haltbarkeit, restlaufzeit, durée de vie, vida útil, houdbaarheid
""")
ON_ORDER = _names("""
    on order, incoming, in transit, on purch order, on purchase order, on po, ordered, bestellt, bestellbestand,
    im zulauf, en commande, en pedido, en tránsito, in ordine, in bestelling, em trânsito
""")

PLACE = re.compile(
    r"(?i)(?<![a-z])(bin|lot|batch|shelf|rack|pall?et|serial|location|warehouse|charge|lager(?!best|wert)|fach"
    r"|emplacement|ubica[cz]i|partij|locatie)"
)
"""Columns that tell where a part of the stock is."""
OF_LISTS = {*ON_HAND, *RESERVED, *OUTSTANDING, *RECEIVED, *LEAD_TIME, *MIN_ORDER, *PACK_SIZE, "leadtimedays", "po"}
"""A file with one of these is a buyer's list, far more often than a history of sales."""
ROWS_PER_LISTED_CODE = 3


def is_list(columns: Sequence[pl.Series]) -> bool:
    """Whether a table is a buyer's list, where a bad row costs one line. A history with one is refused."""
    if any(core(column.name) in OF_LISTS for column in columns):
        return True
    codes = [column for column in columns if is_named_like_a_code(column.name)]
    return bool(codes) and all(len(column) <= ROWS_PER_LISTED_CODE * column.n_unique() for column in codes)
