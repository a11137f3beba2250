import numpy as np
import pytest

from dashboards.settings import NO_SHAPE
from dashboards.work.files import OpenFiles
from dashboards.work.kept_runs import MAX_PINS
from recon_core import open_case
from recon_core.cases.opening import case_from
from recon_core.cases.reading import read_inputs
from recon_core.cli import main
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


def test_a_paced_run_waits_without_a_slot_and_ends_as_any_other(make_bench, until):
    paced, other = make_bench(max_iterations=2, pace=10), make_bench(max_iterations=2)
    paced.runner.start()
    until(lambda: paced.runner.run)
    other.runner.start()
    until(lambda: other.runner.phase == "finished")
    assert (paced.runner.phase, len(paced.runner.run)) == ("running", 1)
    paced.settings.pace = 0
    until(lambda: paced.runner.phase == "finished")
    np.testing.assert_array_equal(paced.runner.run.last.phi_0, other.runner.run.last.phi_0)


def test_visitors_who_share_a_truth_keep_their_own_noise_and_method(make_bench, until):
    for own in ({"seed": 1}, {"seed": 2, "noise_percent": 5, "method": "adaptive"}, {"days": 2}):
        workspace = make_bench(**{"noise_percent": 10, "max_iterations": 2} | own)
        workspace.runner.start()
        until(lambda runner=workspace.runner: runner.phase == "finished")
        *_, alone = reconstruct(workspace.data.next_experiment())
        np.testing.assert_array_equal(workspace.runner.run.last.phi_0, alone.phi_0)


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


@pytest.mark.slow
def test_a_volumes_box_is_widened_for_its_forecast_as_in_python(make_bench, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["example"])
    given = {
        "measurement": "example-lesion.nii.gz",
        "earlier": [("example-earlier-lesion.nii.gz", 730)],
        "3d": True,
        "side": 1500,
    }
    workspace = make_bench(method="auto")
    workspace.use(OpenFiles.of_inputs(read_inputs(case_from(given))), days=730)
    narrow = workspace.domain
    workspace.settings.forecast_days = 1500
    run, expected = workspace.data.next_run(), open_case(**given, forecast=1500)
    assert workspace.domain.lengths == run.domain.lengths
    assert run.domain.size > 1.3 * narrow.size
    # The page widened it in two steps, and each is rounded up to whole slices.
    np.testing.assert_allclose(run.domain.lengths, expected.domain.lengths, rtol=0.15)
