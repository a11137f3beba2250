import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dashboards.settings import Settings
from dashboards.work import visits
from dashboards.work.queue import FairQueue
from dashboards.work.visits import Visit, Visits
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.inverse.reconstruction import reconstruct


@pytest.fixture
def queue():
    return FairQueue(slots=1)


def small_visit(queue):
    settings = Settings(side=900, tumour=paper_tumour(900), days=3, method="adaptive", tolerance=0)
    settings.max_iterations = 40
    return Visit(settings, queue)


@pytest.mark.parametrize("absence", [Visit.pause, Visit.end_solves])
def test_a_run_waits_for_its_visitor_and_reaches_the_same_result(queue, until, absence):
    visit = small_visit(queue)
    workspace = visit.workspace
    workspace.runner.start()
    until(lambda: workspace.runner.run)
    absence(visit)
    assert workspace.runner.phase == ("paused" if absence is Visit.pause else "stopped")
    until(lambda: absence is Visit.pause or len(queue) == 0)
    visit.go_on()
    until(lambda: workspace.runner.phase == "finished")
    *_, alone = reconstruct(workspace.data.next_experiment())
    np.testing.assert_array_equal(workspace.runner.run.last.phi_0, alone.phi_0)


def test_a_run_that_was_paused_stays_so(queue, until):
    visit = small_visit(queue)
    visit.workspace.runner.start(single_step=True)
    until(lambda: visit.workspace.runner.phase == "paused")
    visit.pause()
    visit.go_on()
    assert visit.workspace.runner.phase == "paused"
    visit.end_solves()


def test_a_study_under_way_ends_and_keeps_what_it_has_found(queue, until):
    def endless(job):
        job.result = "so far"
        while True:
            job.progress("Studying", 0)

    visit = small_visit(queue)
    job = visit.workspace.jobs.start("ensemble", endless)
    until(lambda: job.result)
    visit.end_solves()
    until(lambda: job.done, seconds=10)
    assert visit.workspace.jobs.result("ensemble") == "so far"


def test_a_copy_of_a_tab_does_not_take_its_visit(queue):
    known = Visits()
    visit = known.add(small_visit(queue))
    assert known.find(visit.key, reloaded=False) is None
    assert known.find(visit.key, reloaded=True) is visit
    visit.pause()
    assert known.find(visit.key, reloaded=False) is visit


def test_visits_are_kept_within_limits_of_time_and_number(queue, monkeypatch):
    monkeypatch.setattr(visits, "MOST_KEPT", 2)
    monkeypatch.setattr(visits, "KEPT_SECONDS", 0.05)
    known = Visits()
    oldest, returning, late = (known.add(small_visit(queue)) for _ in range(3))

    async def leave():
        for visit in (oldest, returning, late):
            visit.workspace.kept.pins = ("a run",)
            known.keep(visit)
        assert known.find(oldest.key, True) is None
        assert known.find(returning.key, True) is returning
        await asyncio.sleep(0.2)

    with ThreadPoolExecutor(1) as apart:  # Playwright may keep this thread's event loop.
        apart.submit(asyncio.run, leave()).result()
    assert (known.find(returning.key, True), known.find(late.key, True)) == (returning, None)
