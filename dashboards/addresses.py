"""Where the server listens, and the names under which pages may connect to it."""

import re
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from urllib.parse import urlsplit

import psutil

from recon_core import HindcastError, InputError
from recon_core.errors import check_whole

FIRST_PORT = 5006
_EVERY_INTERFACE = {"": socket.AF_INET, "0.0.0.0": socket.AF_INET, "::": socket.AF_INET6}
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")
_LOCAL_ONLY = ("127.", "::1", "169.254.", "fe80:")


def _in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def _hosts(address: str) -> list[str]:
    """What a visitor can type to reach a server that listens on `address`, the likeliest first."""
    if address not in _EVERY_INTERFACE:
        return [address]
    family, states = _EVERY_INTERFACE[address], psutil.net_if_stats()
    found = [
        each.address
        for interface, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if each.family == family and interface in states and states[interface].isup
    ]
    outward = [host for host in found if not host.startswith(_LOCAL_ONLY)]
    return [*outward, "::1" if family == socket.AF_INET6 else "localhost"]


def page_urls(address: str, port: int, prefix: str) -> list[str]:
    return [f"http://{_in_url(host)}:{port}{prefix}/" for host in _hosts(address)]


def allowed_origins(address: str, others: Sequence[str]) -> set[str]:
    """Bokeh's patterns. The machine's own names count with any port, since ports get forwarded."""
    hosts = [*_THIS_MACHINE, *_hosts(address)]
    if address in _EVERY_INTERFACE:
        name = socket.gethostname()
        hosts += [name, f"{name.partition('.')[0]}.local"]
    return {f"{_in_url(host).lower()}:*" for host in hosts} | set(others)


def checked_origin(text: str) -> str:
    """Bokeh's pattern for a host with or without a port, or for a whole URL."""
    try:
        url = urlsplit(text.strip() if "//" in text else f"//{text.strip()}")
        host, port = url.hostname or "", url.port
    except ValueError:
        host, port = "", None
    if not re.fullmatch(r"[\w.:*-]+", host):
        raise InputError(f"{text!r} is not an origin. Give a host such as class.example.org.")
    # A browser leaves a usual port out of its origin, and Bokeh then takes it for 80.
    return f"{_in_url(host)}:{'*' if port in (None, 443) else port}"


def checked_prefix(text: str) -> str:
    """Empty, or a path with a slash in front and none behind."""
    if not re.fullmatch(r"[A-Za-z0-9_/-]*", text) or "//" in text:
        raise InputError(
            f"{text!r} is not a prefix. Give letters, digits, - and _, as in /hindcast."
        )
    return f"/{text.strip('/')}".rstrip("/")


def free_port(address: str, wanted: int | None) -> int:
    if wanted is not None:
        check_whole("--port", wanted, 0, 65535)
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    for port in range(FIRST_PORT, FIRST_PORT + 20) if wanted is None else [wanted]:
        try:
            with socket.create_server((address, port), family=family) as probe:
                return probe.getsockname()[1]
        except (OSError, TypeError) as error:
            reason = str(error).split(" (while")[0].rpartition("] ")[2]
    raise InputError(
        f"Cannot listen on {address}, port {port}: {reason}. Choose another --port or --address."
    )


def wait_for(address: str, port: int, is_alive: Callable[[], bool]) -> None:
    """Return once a server that is starting in another process listens."""
    while is_alive():
        with suppress(ConnectionRefusedError):
            return socket.create_connection((address, port)).close()
        time.sleep(0.02)
    raise HindcastError("The server ended before it listened. Its log says why.")
