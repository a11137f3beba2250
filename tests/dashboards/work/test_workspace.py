import numpy as np
import pytest

from dashboards.settings import NO_SHAPE
from dashboards.work.kept_runs import MAX_PINS
from recon_core.errors import InputError
from recon_core.inverse.reconstruction import reconstruct


@pytest.mark.parametrize("method", ["adaptive", "auto"])
def test_stepping_stopping_and_sharing_a_slot_leave_the_result_as_it_is(make_bench, until, method):
    workspace, other = make_bench(method=method, max_iterations=4), make_bench(tolerance=0)
    *_, alone = reconstruct(workspace.data.next_experiment())
    other.runner.start()
    workspace.runner.resume(single_step=True)
    until(lambda: workspace.runner.phase == "paused")
    assert len(workspace.runner.run) == 1
    workspace.runner.stop()
    assert workspace.runner.phase == "stopped"
    workspace.runner.resume()
    until(lambda: workspace.runner.phase == "finished")
    assert len(workspace.runner.run) == alone.index + 1
    np.testing.assert_array_equal(workspace.runner.run.last.phi_0, alone.phi_0)
    assert other.runner.phase == "running"


def test_another_method_goes_on_from_the_last_iterate(make_bench, until):
    workspace = make_bench(max_iterations=2)
    workspace.runner.start()
    until(lambda: workspace.runner.phase == "finished")
    assert not workspace.runner.search_has_changed
    workspace.settings.method = "lbfgs"
    workspace.runner.resume()
    until(lambda: workspace.runner.phase == "finished")
    rows = workspace.runner.run.rows
    assert [row["stage"] for row in rows] == ["landweber"] * 3 + ["lbfgs"] * 3
    assert rows[3]["misfit"] == pytest.approx(rows[2]["misfit"], rel=0.02)


def test_new_data_end_the_run_and_keep_it_within_reach(make_bench, until):
    workspace = make_bench(tolerance=0)
    workspace.runner.start()
    until(lambda: workspace.runner.run)
    workspace.settings.days = 4
    assert workspace.runner.phase == "idle"
    until(lambda: len(make_bench.queue) == 0)
    workspace.reopen(workspace.kept.previous)
    assert (
        workspace.settings.days,
        workspace.runner.phase,
        workspace.runner.search_has_changed,
    ) == (3, "stopped", False)


def test_what_cannot_be_done_is_refused_with_a_remedy(make_bench, until):
    with pytest.raises(InputError, match="Draw one"):
        make_bench(tumour=NO_SHAPE).runner.start()
    workspace = make_bench(elements=1024, days=1000)
    workspace.runner.start()
    (message,) = until(workspace.jobs.new_errors)
    assert "above the dashboard's limit" in message
    workspace.kept.pins = (None,) * MAX_PINS
    with pytest.raises(InputError, match="Unpin"):
        workspace.kept.pin(workspace.runner.run)
