import time

import pytest

from dashboards.settings import Settings
from dashboards.work.bench import Workbench
from dashboards.work.turns import FairQueue
from recon_core.cases import paper_tumour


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
    """A workbench with a small, quick problem. All that a test makes share one slot."""
    queue, benches = FairQueue(slots=1, turn=0.01), []

    def make(**values):
        quick = {"side": 1500, "tumour": paper_tumour(1500), "days": 3, "method": "landweber"}
        benches.append(Workbench(Settings(**quick | values), queue))
        return benches[-1]

    make.queue = queue
    yield make
    for bench in benches:
        bench.jobs.drop_all()
