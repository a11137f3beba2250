import socket

import pytest

from dashboards.server import serve
from recon_core.errors import InputError


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"{port}.*another port"):
            serve(port, "127.0.0.1", show=False)
