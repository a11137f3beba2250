"""The ways to serve a class. Every server here is reached on loopback."""

import asyncio
import os
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.request import urlopen

import pytest
from playwright.sync_api import expect
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from benchmarks.common import ROOT
from benchmarks.serving import HINDCAST, PANEL, free_port, serving, wait_for

QUICK = "method=landweber&days=2&max_iterations=1"


@pytest.mark.skipif(sys.platform == "win32", reason="Panel forks its processes.")
def test_several_processes_load_nothing_from_elsewhere(visit):
    """The page and its connection reach different processes about every second time."""
    with serving(*PANEL, "--num-procs", "2") as served:
        for _ in range(6):
            board = visit(QUICK, url=served.url)
            board.until(lambda board=board: board.fingerprint("phi_0"))
            board.page.close()


def test_ipv6(visit):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("This machine has no IPv6.")
    with serving(*HINDCAST, address="::1") as served:
        board = visit(QUICK, url=f"http://[::1]:{served.port}/")
        board.reconstruct()
        board.page.close()


def accepts(port, origin):
    async def connect():
        page = urlopen(f"http://127.0.0.1:{port}/").read().decode()
        (token,) = re.findall(r'"token": ?"([^"]+)"', page)
        request = HTTPRequest(f"ws://127.0.0.1:{port}/ws", headers={"Origin": origin})
        (await websocket_connect(request, subprotocols=["bokeh", token])).close()

    try:
        asyncio.run(connect())
    except HTTPClientError as error:
        assert error.code == 403
        return False
    return True


def test_only_the_machines_own_names_and_those_given_may_connect():
    with (
        serving(*HINDCAST, "--origin", "https://Class.example.org/x", address="0.0.0.0") as served,
        ThreadPoolExecutor(1) as apart,  # Playwright keeps this thread's event loop.
    ):
        expected = {
            f"http://{socket.gethostname()}:{served.port}": True,
            "http://localhost:9000": True,
            "https://class.example.org": True,
            "https://elsewhere.example.org": False,
            f"http://localhost.example.org:{served.port}": False,
        }
        answers = apart.map(lambda origin: accepts(served.port, origin), expected)
        assert dict(zip(expected, answers, strict=True)) == expected


def test_the_manuals_recipe_serves_a_class_behind_nginx_with_a_password(visit, program, tmp_path):
    manual = (ROOT / "docs" / "serving.md").read_text("utf-8")
    (location,) = re.findall(r"```nginx\n(.*?)```", manual, re.S)
    nginx, port = program("nginx", "/usr/sbin/nginx"), free_port("127.0.0.1", 0)
    environment = os.environ | {"HINDCAST_PASSWORD": "märz 2"}
    with serving(*HINDCAST, "--prefix", "hindcast/", environment=environment) as served:
        location = location.replace("5006", str(served.port))
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (tmp_path / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {} http { access_log off; "
            + "".join(f"{kind}_temp_path {tmp_path}; " for kind in kinds)
            + f"server {{ listen 127.0.0.1:{port}; {location} }} }}"
        )
        with subprocess.Popen([nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as proxy:
            try:
                wait_for("127.0.0.1", port, lambda: proxy.poll() is None)
                url = f"http://localhost:{port}/hindcast"

                def log_in(page):
                    page.goto(f"{url}?{QUICK}")
                    for password, wrong in (("guess", True), ("märz 2", False)):
                        page.get_by_label("Password").fill(password)
                        page.get_by_role("button", name="Enter").click()
                        expect(page.get_by_text("not the password")).to_be_visible(visible=wrong)

                board = visit(url=url, arrive=log_in)
                expect(board.field("Time T (days)")).to_have_value("2")
                board.reconstruct()
                board.reload()
                board.reaches("finished")
                board.page.close()
            finally:
                proxy.terminate()
