import numpy as np
import pytest

from dashboards.settings import NO_SHAPE
from dashboards.work.bench import MAX_PINS
from recon_core.errors import InputError
from recon_core.reconstruction import reconstruct


@pytest.mark.parametrize("method", ["adaptive", "auto"])
def test_stepping_stopping_and_sharing_a_slot_leave_the_result_as_it_is(make_bench, until, method):
    bench, other = make_bench(method=method, max_iterations=4), make_bench(tolerance=0)
    *_, alone = reconstruct(bench.experiment())
    other.start()
    bench.resume(single_step=True)
    until(lambda: bench.phase == "paused")
    assert len(bench.run) == 1
    bench.stop()
    assert bench.phase == "stopped"
    bench.resume()
    until(lambda: bench.phase == "finished")
    assert len(bench.run) == alone.index + 1
    np.testing.assert_array_equal(bench.run.last.phi_0, alone.phi_0)
    assert other.phase == "running"


def test_another_method_goes_on_from_the_last_iterate(make_bench, until):
    bench = make_bench(max_iterations=2)
    bench.start()
    until(lambda: bench.phase == "finished")
    assert not bench.redirected
    bench.settings.method = "lbfgs"
    bench.resume()
    until(lambda: bench.phase == "finished")
    rows = bench.run.rows
    assert [row["stage"] for row in rows] == ["landweber"] * 3 + ["lbfgs"] * 3
    assert rows[3]["misfit"] == pytest.approx(rows[2]["misfit"], rel=0.02)


def test_new_data_end_the_run_and_keep_it_within_reach(make_bench, until):
    bench = make_bench(tolerance=0)
    bench.start()
    until(lambda: bench.run)
    bench.settings.days = 4
    assert bench.phase == "idle"
    until(lambda: len(make_bench.queue) == 0)
    bench.reopen(bench.previous)
    assert (bench.settings.days, bench.phase, bench.redirected) == (3, "stopped", False)


def test_what_cannot_be_done_is_refused_with_a_remedy(make_bench, until):
    with pytest.raises(InputError, match="Draw one"):
        make_bench(tumour=NO_SHAPE).start()
    bench = make_bench(elements=1024, days=1000)
    bench.start()
    (message,) = until(bench.jobs.new_errors)
    assert "above the dashboard's limit" in message
    bench.pins = (None,) * MAX_PINS
    with pytest.raises(InputError, match="Unpin"):
        bench.pin()
