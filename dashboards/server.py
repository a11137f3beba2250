"""Serve the dashboard from an installed package, where there is no app.py."""

import errno

import panel as pn

from dashboards.page import build_page
from recon_core.errors import InputError

_EVERY_INTERFACE = ("", "0.0.0.0", "::")


def serve(port: int, address: str, show: bool) -> None:
    """Serve until interrupted. With `show`, open the page in a browser."""
    # On every interface the server cannot know the name by which a class will reach it.
    hosts = ["localhost", "127.0.0.1", address]
    origins = ["*"] if address in _EVERY_INTERFACE else [f"{host}:{port}" for host in hosts]
    try:
        pn.serve(
            build_page,
            port=port,
            address=address,
            websocket_origin=origins,
            show=show,
            title="Hindcast",
        )
    except OSError as error:
        remedy = "port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "address"
        raise InputError(
            f"Cannot serve on {address}:{port}: {error.strerror}. Choose another {remedy}."
        ) from error
