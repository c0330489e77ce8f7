"""What people do in Odoo, through its API by default as an administrator. It shares no code with the connector."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import httpx2

# It is about noon there, so no test runs over midnight.
TIMEZONE = ZoneInfo(f"Etc/GMT{datetime.now(UTC).hour - 12:+d}")
TODAY = datetime.now(TIMEZONE).date()
LAST_SUNDAY = -TODAY.weekday() - 1
"""Days are counted from today."""


def moment(day, hour=10):
    local = datetime.combine(TODAY + timedelta(day), time(hour, 30), TIMEZONE)
    return f"{local.astimezone(UTC):%Y-%m-%d %H:%M:%S}"


class Backoffice:
    def __init__(self, odoo, role="admin"):
        headers = {"Authorization": f"Bearer {odoo.keys[role]}"}
        self.client = httpx2.Client(base_url=odoo.url, headers=headers, timeout=600, trust_env=False)

    def call(self, model, method, **arguments):
        response = self.client.post(f"/json/2/{model}/{method}", json=arguments)
        assert response.status_code == 200, response.text
        return response.json()

    def create(self, model, **values):
        return self.call(model, "create", vals_list=[values])[0]

    def write(self, model, number, **values):
        self.call(model, "write", ids=[number], vals=values)

    def read(self, model, fields, *domain):
        arguments = {"domain": domain, "fields": fields.split(), "order": "id", "load": None}
        return self.call(model, "search_read", context={"active_test": False}, **arguments)

    def get(self, model, number, field):
        return self.read(model, field, ("id", "=", number))[0][field]

    def ids(self, model, *domain):
        return [record["id"] for record in self.read(model, "id", *domain)]

    def ref(self, name):
        module, xml_id = name.split(".")
        arguments = {"module": module, "xml_id": xml_id, "context": {"active_test": False}}
        return self.call("ir.model.data", "check_object_reference", **arguments)[1]

    def remove_orders(self, *domain):
        if orders := self.ids("purchase.order", *domain):
            self.call("purchase.order", "button_cancel", ids=orders)
            self.call("purchase.order", "unlink", ids=orders)
