"""What Odoo's exports call things in its languages, by the translations of its `stock` module."""

DONE = (
    "done|atlikta|bajarildi|completato|concluído|efectuat|erledigt|fait|feito|fet|fullført|gatavs|gereed|gotovo|hazırdır|"
    "hecho|hotovo|hotové|hoàn tất|immed|klaar|klar|kész|lokið|opravljeno|realizado|riješeno|selesai|tehtud|terminé|"
    "udført|valmis|wykonano|yapıldı|završeno|ολοκληρωμένη|виконано|готово|дууссан|завршено|извършен|בוצע|انجام شده|"
    "تەواو|منتهي|हो गया|પુર્ણ થયુ|เสร็จสิ้น|ပြီးဆုံးသည်|完了|完成|已完成|완료"
)
CUSTOMERS = (
    "customers?|asiakkaat|client[ei]?s?|clienți|khách hàng|klanten|klienci|kliendid|klientai|kunden?|kunder|kupci|"
    "mijozlar|müşteriler|müştərilər|pelanggan|stranke|vevők|zákazníci|πελάτες|захиалагчид|клиенти|клиенты|клієнти|"
    "לקוחות|العملاء|مشتریان|کڕیاران|ग्राहक|ลูกค้า|ဖောက်သည်များ|客戶|客户|顧客|고객"
)
SISTER_COMPANIES = "inter-company transit"

# Each field's own name, and its label in English, German, French, Spanish, Italian, Dutch and Portuguese.
FROM = ("From", "location_id", "Von", "De", "Desde", "Da", "Van")
TO = ("To", "location_dest_id", "Nach", "Vers", "A", "Naar", "Para")
LOCATION = (
    "Location",
    "location_id",
    "Lagerort",
    "Emplacement",
    "Ubicación",
    "Ubicazione",
    "Locatie",
    "Localização",
    "Local",
)
STATUS = ("Status", "state", "Statut", "Estado", "Stato")
PRODUCT = ("Product", "product_id", "Produkt", "Produit", "Producto", "Prodotto", "Produto")
UNIT = ("Unit", "Unit of Measure", "product_uom_id", "Einheit", "Unité", "Unidad", "Unità", "Eenheid", "Unidade")
QUANTITY = ("Quantity", "qty_done", "Done", "Menge", "Quantité", "Cantidad", "Quantità", "Aantal", "Quantidade")
IN_OWN_UNIT = (
    "quantity_product_uom",
    "Quantity in Product UoM",
    "Quantity in Product Unit",
    "Menge in Produkt-ME",
    "Quantité dans l'UdM du produit",
    "Cantidad en la unidad de medida del producto",
    "Quantitò nell'UDM del prodotto",
    "Aantal in producteenheid",
    "Quantidade na UM do produto",
)
