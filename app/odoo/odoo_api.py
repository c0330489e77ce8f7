"""Odoo's JSON-2 API: `POST /json/2/<model>/<method>` with named arguments."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import httpx

from app.errors import Forbidden, Invalid, Problem, Unauthorized
from app.odoo.report import progress
from app.odoo.transport import Endpoint, header_setting, json_of, retrying

Record = dict[str, Any]
"""A link to another record is its id, and an empty field is False."""
Domain = Sequence[Any]

VERSION = 19
PAGE_ROWS = 1000
PAGES_BETWEEN_REPORTS = 10
RIGHTS = "Its user needs Purchase: User and Inventory: User, or Inventory: Administrator to write rules."


@dataclass(frozen=True)
class Odoo:
    endpoint: Endpoint
    database: str
    context: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def at(cls, endpoint: Endpoint) -> Self:
        if not endpoint.key:
            raise Invalid("invalid_setting", "Set ODOO_API_KEY to an API key from the Odoo user's preferences.")
        return cls(endpoint, header_setting("ODOO_DATABASE"))

    def with_context(self, **context: Any) -> Self:
        return replace(self, context=self.context | context)

    def with_archived(self) -> Self:
        return self.with_context(active_test=False)

    def check_version(self) -> None:
        """Every release since 8 answers this route, and it needs no key."""
        response = retrying(lambda: self._post("/web/webclient/version_info", {"params": {}}))
        try:
            major = str(json_of(response)["result"]["server_version_info"][0])
        except (TypeError, LookupError):
            detail = "No Odoo database answers at ODOO_URL. Give the address with no path, and check ODOO_DATABASE."
            raise Invalid("not_odoo", detail) from None
        if major != str(VERSION):
            detail = f"This is Odoo {self.endpoint.quote(major)}, and the connector needs {VERSION}. Use import files."
            raise Invalid("unsupported_version", detail)

    def require(self, model: str, operation: str) -> None:
        if not self.call(model, "has_access", operation=operation):
            raise Forbidden("missing_right", f"ODOO_API_KEY may not {operation} {model}. {RIGHTS}")

    def call(self, model: str, method: str, **arguments: Any) -> Any:
        return retrying(lambda: self.call_once(model, method, **arguments))

    def call_once(self, model: str, method: str, **arguments: Any) -> Any:
        response = self._post(f"/json/2/{model}/{method}", {"context": self.context, **arguments})
        answer = json_of(response)
        if response.status_code != 200 or answer is None:
            raise self._refusal(model, method, response)
        return answer

    def fields_among(self, model: str, *names: str) -> list[str]:
        """Those that the installed apps give it."""
        return list(self.call(model, "fields_get", allfields=names, attributes=["type"]))

    def reference(self, xml_id: str) -> int:
        module, name = xml_id.split(".")
        found = self.with_archived().call("ir.model.data", "check_object_reference", module=module, xml_id=name)
        return int(found[1])

    def read(self, model: str, domain: Domain, fields: Sequence[str]) -> list[Record]:
        """Pages by id, so that a record that is added or removed meanwhile shifts no other."""
        records: list[Record] = []
        while True:
            after = [("id", ">", records[-1]["id"] if records else 0), *domain]
            page = self.call(model, "search_read", domain=after, fields=fields, order="id", limit=PAGE_ROWS, load=None)
            records += page
            if len(page) < PAGE_ROWS:
                return records
            if len(records) % (PAGES_BETWEEN_REPORTS * PAGE_ROWS) == 0:
                progress(f"  {len(records):,} records of {model} so far")

    def _post(self, path: str, body: dict[str, Any]) -> httpx.Response:
        headers = {"X-Odoo-Database": self.database} if self.database else {}
        return self.endpoint.send("POST", path, json=body, headers=headers)

    def _refusal(self, model: str, method: str, response: httpx.Response) -> Problem:
        answer = json_of(response)
        message = self.endpoint.quote(answer.get("message", "")) if isinstance(answer, dict) else ""
        if response.status_code == 401:
            return Unauthorized("wrong_key", "Odoo does not accept ODOO_API_KEY. It may have expired: make a new one.")
        if response.status_code == 403:
            return Forbidden("missing_right", f"ODOO_API_KEY may not call {method} on {model}. {RIGHTS}")
        if response.status_code == 404 and not message:
            return Invalid("no_database", "Odoo has several databases, or none of that name. Set ODOO_DATABASE.")
        if response.status_code == 404 and "the model" in message:
            return Invalid("missing_app", f"Odoo has no {model}. Install its Purchase and Inventory apps.")
        return Invalid("odoo_refused", f"Odoo refused {method} on {model} (HTTP {response.status_code}). {message}")
