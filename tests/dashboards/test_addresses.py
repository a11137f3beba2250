import socket
from types import SimpleNamespace

import psutil
import pytest

from dashboards.addresses import allowed_origins, checked_origin, checked_prefix, page_urls
from recon_core.errors import InputError


@pytest.fixture
def interfaces(monkeypatch):
    found = {"lo": "127.0.0.1", "wifi": "192.0.2.7", "unplugged": "192.0.2.8"}
    addresses = {k: [SimpleNamespace(family=socket.AF_INET, address=v)] for k, v in found.items()}
    states = {name: SimpleNamespace(isup=name != "unplugged") for name in found}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: addresses)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: states)


def test_every_interface_gives_addresses_that_can_be_typed(interfaces):
    assert page_urls("0.0.0.0", 80, "/x") == ["http://192.0.2.7:80/x/", "http://localhost:80/x/"]
    assert "192.0.2.7:*" in allowed_origins("0.0.0.0", []) - allowed_origins("localhost", [])
    assert page_urls("::1", 80, "") == ["http://[::1]:80/"]


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("Class.example.org", "class.example.org:*"),
        ("https://class.example.org:443/hindcast/", "class.example.org:*"),
        ("class.example.org:8080", "class.example.org:8080"),
        ("[2001:db8::1]:81", "[2001:db8::1]:81"),
    ],
)
def test_an_origin_is_taken_as_people_write_it(text, pattern):
    assert checked_origin(text) == pattern


@pytest.mark.parametrize("text", ["", "a b", "host:port", "[::1"])
def test_a_bad_origin_is_refused(text):
    with pytest.raises(InputError, match="not an origin"):
        checked_origin(text)


def test_prefixes():
    assert [checked_prefix(text) for text in ("", "/", "a", "/a/b/")] == ["", "", "/a", "/a/b"]
    with pytest.raises(InputError, match="not a prefix"):
        checked_prefix("a(b")
