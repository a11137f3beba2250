"""hindcast serve"""

import os
import socket
import sys
import webbrowser
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from contextlib import suppress
from typing import Any

from recon_core.cli.console import Console
from recon_core.errors import InputError, check_whole

_PORT = 5006
_PASSWORD = "HINDCAST_PASSWORD"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--port", type=int, help=f"default: the first free one from {_PORT}")
    parser.add_argument(
        "--address", default="localhost", help="where to listen (default: this machine only)"
    )
    parser.add_argument(
        "--origin",
        action="append",
        default=[],
        metavar="HOST[:PORT]",
        help="another name under which browsers reach the page, such as a proxy's; once for each",
    )
    parser.add_argument("--prefix", default="", metavar="/PATH", help="serve under this path")
    parser.add_argument(
        "--password",
        default=os.environ.get(_PASSWORD),
        metavar="TEXT",
        help=f"ask every visitor for this (default: the variable {_PASSWORD}, or none)",
    )
    parser.add_argument(
        "--show", action=BooleanOptionalAction, default=True, help="open a browser (default: yes)"
    )


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    from dashboards.addresses import checked_origin, checked_prefix, page_urls

    origins, prefix = list(map(checked_origin, arguments.origin)), checked_prefix(arguments.prefix)
    if arguments.password is not None and not arguments.password.strip():
        raise InputError(f"The password is empty. Give one, or drop --password and {_PASSWORD}.")
    address = arguments.address.strip("[]")
    port = _free_port(address, arguments.port)
    url, *others = page_urls(address, port, prefix)
    show = arguments.show and _has_browser()
    if arguments.show and not show:
        console.note(
            f"No browser can be opened here. Open {url} yourself; from another machine, "
            f"first run `ssh -L {port}:localhost:{port} THIS-MACHINE` there."
        )

    from dashboards.server import serve

    console.say(f"Hindcast is starting at {url}  Ctrl-C stops it.")
    for other in others:
        console.say(f"It is also at {other}")
    result = {"url": url, "port": port, "urls": [url, *others]}
    console.finish(result)
    with suppress(KeyboardInterrupt):
        serve(
            port,
            address,
            show,
            origins=origins,
            prefix=prefix,
            password=arguments.password,
            interrupted=lambda: console.interrupted,
        )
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
