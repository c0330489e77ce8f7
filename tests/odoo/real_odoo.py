"""A real Odoo 19, as `install.sh` unpacked it: on loopback, with a role and databases of its own."""

import json
import os
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import psycopg
from psycopg.conninfo import conninfo_to_dict

from tests.live import until
from tests.odoo.backoffice import TIMEZONE

LIFETIME_SECONDS = 3000
"""Odoo stops after this long even if the test that started it was killed."""
MODULES = "purchase_stock,sale_stock,mrp,stock_dropshipping,purchase_requisition,product_expiry"
SETTINGS = """[options]
db_host = {host}
db_port = {db_port}
db_user = {role}
db_password = {password}
db_name = {name}
list_db = False
data_dir = {folder}/data
logfile = {folder}/odoo.log
http_interface = 127.0.0.1
http_port = {port}
max_cron_threads = 0
smtp_server = 127.0.0.1
smtp_port = {unused_port}
publisher_warranty_url = http://127.0.0.1:{unused_port}/
"""
USERS = """
import json
env.user.company_id.name = "Test Trading"
env.ref("base.group_user").implied_ids += env.ref("uom.group_uom") + env.ref("stock.group_stock_multi_locations")
groups = {
    "admin": ["base.group_system", "purchase.group_purchase_manager", "stock.group_stock_manager",
              "sales_team.group_sale_manager", "product.group_product_manager", "base.group_partner_manager",
              "base.group_allow_export", "account.group_account_manager", "mrp.group_mrp_manager"],
    "buyer": ["purchase.group_purchase_user", "stock.group_stock_user"],
    "planner": ["purchase.group_purchase_user", "stock.group_stock_manager"],
    "clerk": ["base.group_user"],
}
keys = {}
for role, names in groups.items():
    values = {"name": role, "login": "test-" + role, "tz": TIMEZONE, "group_ids": [env.ref(one).id for one in names]}
    user = env["res.users"].with_context(no_reset_password=True).create(values)
    keys[role] = env["res.users.apikeys"].with_user(user).sudo()._generate(None, "test", None)
env.cr.commit()
print(json.dumps(keys))
"""


class RealOdoo:
    def __init__(self, installation, settings, port):
        installation = Path(installation).resolve()
        self._python = [installation / "venv/bin/python", "-m", "odoo"]
        self._settings = ["--config", settings]
        packages = installation / "package/usr/lib/python3/dist-packages"
        self._environment = {"PATH": os.environ["PATH"], "HOME": str(settings.parent), "PYTHONPATH": str(packages)}
        self._port = port
        self.url = f"http://127.0.0.1:{port}"

    def install_modules(self):
        modules = ["--init", MODULES, "--stop-after-init", "--no-http"]
        subprocess.run([*self._python, *self._settings, *modules], env=self._environment, check=True, timeout=900)

    def add_users(self, timezone):
        self.keys = json.loads(self.shell(f"TIMEZONE = {timezone!r}\n{USERS}").splitlines()[-1])

    def shell(self, script):
        """Runs Python inside Odoo, where `env` is the database, and returns what it printed."""
        command = [*self._python, "shell", *self._settings, "--no-http"]
        done = subprocess.run(command, input=script, env=self._environment, text=True, capture_output=True, timeout=900)
        assert done.returncode == 0, done.stderr
        return done.stdout

    @contextmanager
    def serving(self):
        command = ["timeout", "--kill-after=10", str(LIFETIME_SECONDS), *self._python, *self._settings]
        with subprocess.Popen(command, env=self._environment) as process:
            try:
                until(lambda: process.poll() is not None or self._listens(), seconds=120)
                assert process.poll() is None, "Odoo did not start: see odoo.log in the test's folder"
                yield
            finally:
                process.terminate()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Installation:
    """A database with the modules and the users, which is copied for each made-up business."""

    def __init__(self, folder, postgresql_url, role, password):
        self._folder, self._postgresql_url, self._role, self._password = folder, postgresql_url, role, password

    def prepare(self, folder):
        odoo = self._odoo(self._role, folder)
        odoo.install_modules()
        odoo.add_users(TIMEZONE.key)
        self.keys = odoo.keys

    @contextmanager
    def copy(self, folder):
        name = f"{self._role}_{uuid4().hex[:6]}"
        with _database(self._postgresql_url, name, f"OWNER {self._role} TEMPLATE {self._role}"):
            odoo = self._odoo(name, folder)
            odoo.keys = self.keys
            with odoo.serving():
                yield odoo

    def _odoo(self, name, folder):
        server, settings, port = conninfo_to_dict(self._postgresql_url), folder / "odoo.conf", free_port()
        database = {"host": server.get("host", "127.0.0.1"), "db_port": server.get("port", 5432), "name": name}
        login = {"role": self._role, "password": self._password}
        settings.write_text(SETTINGS.format(**database, **login, folder=folder, port=port, unused_port=free_port()))
        return RealOdoo(self._folder, settings, port)


@contextmanager
def installed(installation, folder, postgresql_url):
    role, password = f"fractile_odoo_{uuid4().hex[:12]}", uuid4().hex
    with psycopg.connect(postgresql_url, autocommit=True) as connection:
        connection.execute(f"CREATE ROLE {role} LOGIN PASSWORD '{password}'")
        try:
            with _database(postgresql_url, role, f"OWNER {role} TEMPLATE template0 ENCODING 'UTF8'"):
                found = Installation(installation, postgresql_url, role, password)
                found.prepare(folder)
                yield found
        finally:
            connection.execute(f"DROP ROLE {role}")


@contextmanager
def _database(postgresql_url, name, options):
    with psycopg.connect(postgresql_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} {options}")
        try:
            yield
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")
