"""A small server that answers as Odoo 19 does. `make test-odoo` holds it and the real one to the same tests."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from uuid import uuid4

from tests.odoo.backoffice import TIMEZONE
from tests.odoo.stand_in_records import Records, Refused


class StandIn:
    def __init__(self):
        self.keys = {role: uuid4().hex for role in ("admin", "buyer", "planner", "clerk")}
        self.version = 19
        self._records = Records()
        self._lock = threading.Lock()

    def answer(self, path, key, arguments):
        """The status and the body. Tests of faults replace this."""
        if path == "/web/webclient/version_info":
            return 200, {"result": {"server_version_info": [self.version, 0, 0, "final", 0, ""]}}
        role = next((role for role, own in self.keys.items() if own == key), None)
        if role is None:
            return 401, {"message": "Invalid apikey"}
        model, method = path.removeprefix("/json/2/").split("/")
        if method == "context_get":
            return 200, {"uid": 2, "lang": "en_US", "tz": TIMEZONE.key}
        if method == "has_access":
            is_for_managers = (model, arguments["operation"]) == ("stock.warehouse.orderpoint", "create")
            return 200, role != "clerk" and not (role == "buyer" and is_for_managers)
        with self._lock:
            try:
                return 200, getattr(self._records, method)(model, **{"context": {}, **arguments})
            except Refused as refusal:
                return 422, {"message": str(refusal)}

    @contextmanager
    def serving(self):
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                arguments = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                key = self.headers.get("Authorization", "").removeprefix("Bearer ")
                status, body = stand_in.answer(self.path, key, arguments)
                with suppress(ConnectionError):
                    self.send_response(status)
                    self.end_headers()
                    self.wfile.write(json.dumps(body).encode())

            def log_message(self, *_):
                pass

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            self.url = f"http://127.0.0.1:{server.server_port}"
            threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
            try:
                yield self
            finally:
                server.shutdown()
