"""hindcast serve"""

import os
import socket
import sys
import webbrowser
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from contextlib import suppress
from typing import Any

from recon_core._checks import check_whole
from recon_core.cli.console import Console
from recon_core.errors import InputError

_PORT = 5006


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--port", type=int, help=f"default: the first free one from {_PORT}")
    parser.add_argument(
        "--address", default="localhost", help="where to listen (default: this machine only)"
    )
    parser.add_argument(
        "--show", action=BooleanOptionalAction, default=True, help="open a browser (default: yes)"
    )


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    address = arguments.address
    port = _free_port(address, arguments.port)
    url = f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"
    show = arguments.show and _has_browser()
    if arguments.show and not show:
        console.note(
            f"No browser can be opened here. Open {url} yourself; from another machine, "
            f"first run `ssh -L {port}:localhost:{port} THIS-MACHINE` there."
        )

    from dashboards.server import serve

    console.say(f"Hindcast is starting at {url}  Ctrl-C stops it.")
    result = {"url": url, "port": port}
    console.finish(result)
    with suppress(KeyboardInterrupt):
        serve(port, address, show)
    console.status = 0
    return result


def _free_port(address: str, wanted: int | None) -> int:
    if wanted is not None:
        check_whole("--port", wanted, 0, 65535)
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    for port in range(_PORT, _PORT + 20) if wanted is None else [wanted]:
        try:
            with socket.create_server((address, port), family=family) as probe:
                return probe.getsockname()[1]
        except (OSError, TypeError) as error:
            reason = str(error).split(" (while")[0].rpartition("] ")[2]
    raise InputError(
        f"Cannot listen on {address}, port {port}: {reason}. Choose another --port or --address."
    )


def _has_browser() -> bool:
    # With no screen, `webbrowser` would start a text browser that cannot show the page.
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    if sys.platform == "linux" and not any(os.environ.get(name) for name in screens):
        return False
    try:
        webbrowser.get()
    except webbrowser.Error:
        return False
    return True
