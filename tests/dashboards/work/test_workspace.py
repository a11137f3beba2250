import numpy as np
import pytest

from dashboards.settings import NO_SHAPE
from dashboards.work.workspace import MAX_PINS
from recon_core.errors import InputError
from recon_core.inverse.reconstruction import reconstruct


@pytest.mark.parametrize("method", ["adaptive", "auto"])
def test_stepping_stopping_and_sharing_a_slot_leave_the_result_as_it_is(make_bench, until, method):
    workspace, other = make_bench(method=method, max_iterations=4), make_bench(tolerance=0)
    *_, alone = reconstruct(workspace.experiment())
    other.start()
    workspace.resume(single_step=True)
    until(lambda: workspace.phase == "paused")
    assert len(workspace.run) == 1
    workspace.stop()
    assert workspace.phase == "stopped"
    workspace.resume()
    until(lambda: workspace.phase == "finished")
    assert len(workspace.run) == alone.index + 1
    np.testing.assert_array_equal(workspace.run.last.phi_0, alone.phi_0)
    assert other.phase == "running"


def test_another_method_goes_on_from_the_last_iterate(make_bench, until):
    workspace = make_bench(max_iterations=2)
    workspace.start()
    until(lambda: workspace.phase == "finished")
    assert not workspace.redirected
    workspace.settings.method = "lbfgs"
    workspace.resume()
    until(lambda: workspace.phase == "finished")
    rows = workspace.run.rows
    assert [row["stage"] for row in rows] == ["landweber"] * 3 + ["lbfgs"] * 3
    assert rows[3]["misfit"] == pytest.approx(rows[2]["misfit"], rel=0.02)


def test_new_data_end_the_run_and_keep_it_within_reach(make_bench, until):
    workspace = make_bench(tolerance=0)
    workspace.start()
    until(lambda: workspace.run)
    workspace.settings.days = 4
    assert workspace.phase == "idle"
    until(lambda: len(make_bench.queue) == 0)
    workspace.reopen(workspace.previous)
    assert (workspace.settings.days, workspace.phase, workspace.redirected) == (3, "stopped", False)


def test_what_cannot_be_done_is_refused_with_a_remedy(make_bench, until):
    with pytest.raises(InputError, match="Draw one"):
        make_bench(tumour=NO_SHAPE).start()
    workspace = make_bench(elements=1024, days=1000)
    workspace.start()
    (message,) = until(workspace.jobs.new_errors)
    assert "above the dashboard's limit" in message
    workspace.pins = (None,) * MAX_PINS
    with pytest.raises(InputError, match="Unpin"):
        workspace.pin()
