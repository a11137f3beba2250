import time

import pytest

from dashboards.settings import Settings
from dashboards.work.queue import FairQueue
from dashboards.work.workspace import Workspace
from recon_core.inverse.paper_cases import paper_tumour


@pytest.fixture
def until():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (outcome := condition()):
            assert time.monotonic() < deadline, "It never happened."
            time.sleep(0.005)
        return outcome

    return wait


@pytest.fixture
def make_bench():
    """A workspace with a small, quick problem. All that a test makes share one slot."""
    queue, benches = FairQueue(slots=1, time_slice=0.01), []

    def make(**values):
        quick = {"side": 1500, "tumour": paper_tumour(1500), "days": 3, "method": "landweber"}
        benches.append(Workspace(Settings(**quick | values), queue))
        return benches[-1]

    make.queue = queue
    yield make
    for workspace in benches:
        workspace.jobs.drop_all()
