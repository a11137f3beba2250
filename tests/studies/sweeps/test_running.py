import csv
import subprocess
import sys
from contextlib import suppress

import numpy as np
import psutil
import pytest
from PIL import Image

from recon_core.errors import HindcastError, InputError
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.model.shapes import Ellipse, Shape
from recon_core.results.runfile import load_run
from recon_core.studies import cluster
from recon_core.studies.executors import open_executor
from recon_core.studies.sweeps import outcomes
from recon_core.studies.sweeps.folder import Folder
from recon_core.studies.sweeps.plan import read_plan
from recon_core.studies.sweeps.running import Tally, run_cases

QUICK = """
days = 3
noise = 0.1
methods = "landweber"
max_iterations = 2
pixels = 64
[numerics]
side = 750
"""
pytestmark = pytest.mark.slow


def sweep(cases, out, **options):
    return run_cases(Folder(out, cases, outcomes.SWEEP), **options)


def plan(folder, text):
    (folder / "plan.toml").write_text(text + QUICK)
    return read_plan(folder / "plan.toml")


def table(folder, without=()):
    with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as stream:
        return [{k: v for k, v in r.items() if k not in without} for r in csv.DictReader(stream)]


def stamps(folder):
    return {file: file.stat().st_mtime_ns for file in folder.glob("cases/*.json")}


def test_a_failed_case_is_recorded_and_the_rest_go_on(tmp_path):
    np.save(tmp_path / "speck.npy", Shape((Ellipse(375, 375, 25, 25),)).picture(64, 750))
    np.save(tmp_path / "=a$^$.npy", paper_tumour(750).picture(64, 750))
    cases, out = plan(tmp_path, 'tumours = ["speck.npy", "=a$^$.npy"]'), tmp_path / "new/out"
    assert list(sweep(cases, out))[-1] == Tally(planned=2, reused=0, finished=2, failed=1)
    failed, done = table(out)
    assert (failed["status"], failed["dice_0"]) == ("failed", "")
    assert "vanishes" in failed["message"]
    assert (done["status"], done["tumour"]) == ("done", "'=a$^$.npy")
    assert float(done["dice_0"]) == load_run(out / done["run"]).last.metrics["dice_0"]
    assert np.asarray(Image.open(out / "summary.png")).std() > 0
    assert list(sweep(cases, out)) == [Tally(2, 2, 2, 1)]
    assert list(sweep(cases, out, retry_failed=True)) == [Tally(2, 1, 1, 0), Tally(2, 1, 2, 1)]


def test_a_folder_takes_a_larger_plan_and_refuses_another(tmp_path):
    out = tmp_path / "out"
    list(sweep(plan(tmp_path, 'tumours = "paper"'), out))
    larger = plan(tmp_path, 'tumours = "paper"\nseeds = [1, 0]')
    assert list(sweep(larger, out))[-1] == Tally(2, 1, 2, 0)
    before = table(out)
    with pytest.raises(InputError, match="another plan"):
        next(sweep(plan(tmp_path, 'tumours = "paper"\nseeds = [1, 2]'), out))
    assert table(out) == before

    next(iter(stamps(out))).write_text('{"status": "do')
    assert list(sweep(larger, out))[-1] == Tally(2, 1, 2, 0)


def test_someone_elses_table_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="not this sweep's"):
        next(sweep(plan(tmp_path, 'tumours = "paper"'), tmp_path))
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_mistake_in_the_last_case_stops_the_command_before_any_work(hindcast, tmp_path):
    (tmp_path / "plan.toml").write_text('tumours = "paper"\ndays = [5, -1]')
    status, _, err = hindcast("sweep plan.toml --out out")
    assert (status, err.count("\n")) == (2, 1)
    assert "plan.toml: days must be between" in err
    assert not (tmp_path / "out").exists()


def test_a_killed_sweep_leaves_no_worker_and_resumes(hindcast, tmp_path, until):
    plan(tmp_path, f'tumours = "paper"\nseeds = {list(range(8))}')
    out, line = tmp_path / "out", "sweep plan.toml --out out --workers 1"
    with subprocess.Popen([sys.executable, "-m", "recon_core.cli", *line.split()]) as process:
        until(lambda: len(stamps(out)) >= 2)
        children = psutil.Process(process.pid).children()
        process.kill()
    assert children
    for child in children:
        with suppress(psutil.NoSuchProcess):
            until(lambda child=child: child.status() == psutil.STATUS_ZOMBIE)
    before = stamps(out)
    status, report, _ = hindcast(line)
    assert (status, report["reused"], report["finished"]) == (0, len(before), 8)
    assert len(before) < 8
    assert before.items() <= stamps(out).items()
    assert [row["seed"] for row in table(out)] == list("01234567")


def test_results_are_the_same_everywhere_even_if_a_dask_worker_dies(
    tmp_path, workers, dask_cluster, monkeypatch
):
    address, scheduler, victim, _ = dask_cluster
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2.0)
    monkeypatch.setattr(outcomes, "summary_plots", lambda rows, settings: b"")
    cases = plan(tmp_path, f'tumours = "paper"\nseeds = {list(range(8))}')
    list(sweep(cases, tmp_path / "thread"))
    list(sweep(cases, tmp_path / "local", executor=workers))
    with open_executor(scheduler=address) as executor:
        for tally in sweep(cases, tmp_path / "dask", executor=executor):
            if tally.finished == 1:
                victim.kill()
        assert tally == Tally(8, 0, 8, 0)

        with pytest.raises(HindcastError, match="stopped answering"):
            for tally in sweep(cases, tmp_path / "cut", executor=executor):
                if tally.finished == 1:
                    scheduler.kill()
    assert {row["status"] for row in table(tmp_path / "cut")} == {"done"}

    thread, local, dask = (table(tmp_path / n, ["seconds"]) for n in ("thread", "local", "dask"))
    assert thread == local == dask
    assert len({row["misfit_patch_um2"] for row in dask}) == 8
