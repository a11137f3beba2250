"""`--quick` leaves out the tests of the page and those marked slow."""

from pathlib import Path


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="what ends within two minutes")


def pytest_ignore_collect(collection_path, config):
    is_browser = collection_path == Path(__file__).with_name("browser")
    return (config.getoption("--quick") and is_browser) or None


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
