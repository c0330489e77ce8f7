"""The Compose file, and the manual's nginx example in a real nginx."""

import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx2
import pytest

from app.settings import Settings
from tests.caller import ok, refused
from tests.live import Api, until

ROOT = Path(__file__).parents[1]
EXAMPLE = re.search(r"```nginx\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)[1]
TEMPORARY_PATHS = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")

needs_nginx = pytest.mark.skipif(
    not (shutil.which("nginx") and shutil.which("openssl")), reason="nginx or openssl is not on the PATH"
)


def test_compose_passes_in_every_setting():
    passed = set(re.findall(r"^ +FRACTILE_(\w+):", (ROOT / "docker-compose.yml").read_text(), re.MULTILINE))
    # The image has its own store, and Compose needs keys.
    assert {name.upper() for name in Settings.model_fields} - passed == {"STORE", "AUTH_PROXY_HOSTS"}


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def nginx(folder, server_block, server):
    """A client of the proxy. nginx connects from 127.0.0.2, which uvicorn takes for another machine."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    certify = "openssl req -x509 -newkey ed25519 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    subprocess.run(
        [*certify.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=folder, check=True, capture_output=True
    )
    server_block = server_block.replace("listen 443", f"listen 127.0.0.1:{port}")
    server_block = server_block.replace("/etc/ssl/fractile", str(folder))
    server_block = server_block.replace("127.0.0.1:8000", f"127.0.0.1:{server.client.base_url.port}")
    temporary = "".join(f"{name}_temp_path {name};" for name in TEMPORARY_PATHS)
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}"
        f"http {{ access_log off; proxy_bind 127.0.0.2; {temporary} {server_block} }}"
    )
    trusted = ssl.create_default_context(cafile=folder / "cert.pem")
    with subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            until(lambda: process.poll() is not None or is_listening(port))
            with httpx2.Client(base_url=f"https://127.0.0.1:{port}", verify=trusted, trust_env=False) as client:
                yield client
        finally:
            process.terminate()


@needs_nginx
def test_the_nginx_example_works(tmp_path):
    with Api(tmp_path, api_keys="k", root_path="/fractile") as server, nginx(tmp_path, EXAMPLE, server) as client:
        assert client.get("/fractile/").status_code == 401
        form = {"key": "k", "token": client.cookies["fractile_forms"]}
        start = client.post("/fractile/console/sign-in", data=form, follow_redirects=True)
        assert (start.status_code, start.url.path) == (200, "/fractile/")
        assert [(cookie.secure, cookie.path) for cookie in client.cookies.jar] == [(True, "/fractile")] * 2
        client.headers["Authorization"] = "Bearer k"
        assert client.get("/fractile/v1/models/").headers["Location"] == client.base_url.join("/fractile/v1/models")


@needs_nginx
def test_without_keys_a_proxy_that_adds_no_header_is_refused(tmp_path):
    bare = (
        re.sub(r"proxy_set_header .*", "", EXAMPLE).replace("version 1.1", "version 1.0").replace("/fractile/ ", "/ ")
    )
    with Api(tmp_path) as server, nginx(tmp_path, bare, server) as client:
        refused(client.get("/v1/models"), 403, "proxied_request")
        ok(server.client.get("/v1/models"))


def test_a_processor_that_polars_cannot_use_is_named_with_the_remedy(tmp_path):
    (tmp_path / "polars.py").write_text(
        "import warnings\nwarnings.warn('Missing required CPU features.', RuntimeWarning)"
    )
    command = [sys.executable, "-m", "app", "--help"]
    ended = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True)
    assert ended.returncode == 1
    assert "polars[rtcompat]" in ended.stderr
