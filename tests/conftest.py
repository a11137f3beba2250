"""`--quick` leaves out the tests of the page and those marked slow."""

import os
import shutil
from pathlib import Path

import pytest

from recon_core.solver.cores import ONE_BLAS_THREAD

# As in the command. BLAS reads this when NumPy loads, and its threads would slow the other worker.
os.environ.update(ONE_BLAS_THREAD)

BROWSER = Path(__file__).with_name("browser")


@pytest.fixture
def program():
    """The path of the first of these programs that is installed."""

    def find(*names):
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed.")
        return path

    return find


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the page and the slow tests")


def pytest_ignore_collect(collection_path, config):
    return (config.getoption("--quick") and collection_path == BROWSER) or None


def pytest_collection_modifyitems(config, items):
    # The quick files come last, so that no worker waits long for the other at the end.
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (item.path not in slow_files, item.path.parent != BROWSER))
    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
