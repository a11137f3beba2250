"""Serve the dashboard from an installed package, where there is no app.py."""

import errno
import secrets
import webbrowser
from collections.abc import Callable, Sequence
from typing import Any

import panel as pn
from tornado.ioloop import PeriodicCallback

from dashboards.addresses import allowed_origins, page_urls
from dashboards.page import build_page
from dashboards.parts.browser import STATIC
from recon_core import InputError


def serve(
    port: int,
    address: str,
    show: bool,
    *,
    origins: Sequence[str] = (),
    prefix: str = "",
    password: str | None = None,
    interrupted: Callable[[], bool] = lambda: False,
) -> None:
    """Serve until interrupted. With `show`, open the page in a browser."""
    options: dict[str, Any] = {"use_xheaders": bool(origins)}
    if prefix:
        options |= {"prefix": prefix, "root_path": f"{prefix}/"}
    if password is not None:
        options |= {
            "basic_auth": {"visitor": password},
            "cookie_secret": secrets.token_urlsafe(32),
            "login_template": str(STATIC / "login.html"),
        }
    try:
        server: Any = pn.serve(
            build_page,
            port,
            address,
            show=False,
            start=False,
            verbose=False,
            title="Hindcast",
            **options,
        )
    except OSError as error:
        remedy = "port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "address"
        raise InputError(
            f"Cannot serve on {address}:{port}: {error.strerror}. Choose another {remedy}."
        ) from error
    # Bokeh's own option takes neither an IPv6 address nor a host with any port.
    server._tornado.websocket_origins.update(allowed_origins(address, origins))
    if show:
        server.io_loop.add_callback(webbrowser.open, page_urls(address, port, prefix)[-1])

    def stop_if_interrupted() -> None:
        # A KeyboardInterrupt that is raised inside a finaliser never reaches the loop.
        if interrupted():
            server.io_loop.stop()

    server.start()
    PeriodicCallback(stop_if_interrupted, callback_time=500).start()
    server.io_loop.start()
