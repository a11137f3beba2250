"""hindcast serve"""

import os
import sys
import webbrowser
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from contextlib import suppress
from typing import Any

from dashboards.addresses import FIRST_PORT, checked_origin, checked_prefix, free_port, page_urls
from recon_core import InputError
from recon_core.cli.console import Console

_PASSWORD = "HINDCAST_PASSWORD"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--port", type=int, help=f"default: the first free one from {FIRST_PORT}")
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
    origins, prefix = list(map(checked_origin, arguments.origin)), checked_prefix(arguments.prefix)
    if arguments.password is not None and not arguments.password.strip():
        raise InputError(f"The password is empty. Give one, or drop --password and {_PASSWORD}.")
    address = arguments.address.strip("[]")
    port = free_port(address, arguments.port)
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
