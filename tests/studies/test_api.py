"""The studies as single calls, and results as pictures."""

import io
import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from PIL import Image

import recon_core as hindcast
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.studies.ages import scan_ages

SMALL = hindcast.Numerics(side=750)
TUMOUR = hindcast.Shape([hindcast.Ellipse(375, 375, 120, 150)])


def assert_shows_itself(*results):
    for result in results:
        assert np.asarray(Image.open(io.BytesIO(result._repr_png_())).convert("L")).std() > 15


@pytest.fixture(scope="module")
def growth():
    return hindcast.simulate(TUMOUR, 6, numerics=SMALL, pixels=64)


@pytest.fixture(scope="module")
def run(growth):
    """Of a lesion that is scaled to fit."""
    np.save(file := io.BytesIO(), growth.phi_T)
    section = hindcast.select(
        hindcast.read_scan(file.getvalue()), hindcast.Selection(pixel_size=0.25)
    )
    placed = hindcast.place(section, 750, fit=True)
    run = hindcast.Run(
        hindcast.Experiment(days=6, measurement=placed.picture, numerics=SMALL), placed.placement
    )
    list(run.advance())
    assert_shows_itself(placed)
    return run


@pytest.mark.slow
def test_studies_of_a_run_are_in_the_patients_units(run):
    area = run.last.metrics["area_0"] * run.scale**2
    ages, ensemble = hindcast.ages(run, [6], workers=1), hindcast.ensemble(run, 3, workers=1)
    assert run.scale > 10
    assert ages.fits[0].area == pytest.approx(area)
    assert ensemble.area_median == pytest.approx(area, rel=0.05)
    assert ensemble.centre == pytest.approx([0.375 * run.scale] * 2, rel=0.03)
    assert_shows_itself(ages, ensemble)


@pytest.mark.slow
def test_an_experiment_is_reconstructed_first(run):
    of_run, of_experiment = hindcast.sensitivity(run), hindcast.sensitivity(run.experiment)
    assert of_run[0].name == of_experiment[0].name
    assert of_run[0].effect == pytest.approx(of_experiment[0].effect, rel=0.01)
    assert_shows_itself(of_run)


@pytest.mark.slow
def test_calibrate_finds_the_rate(growth):
    later = hindcast.simulate(TUMOUR, 16, numerics=SMALL, pixels=64).phi_T
    mild = hindcast.Parameters(K_rho=0.01)
    fit = hindcast.calibrate(growth.phi_T, later, 10, "K_rho", mild, SMALL, workers=1)
    assert fit.values["K_rho"] == pytest.approx(0.015, rel=0.05)
    assert_shows_itself(fit)


def test_the_other_results_show_themselves(growth, run):
    assert_shows_itself(TUMOUR, growth, run, run.last)
    assert hindcast.Run(run.experiment)._repr_png_() is None


SCRIPT = """
import multiprocessing
import recon_core as hindcast

multiprocessing.set_start_method("spawn")
print("started")
experiment = hindcast.paper_case("paper-15", "shape", side=600)
print(len(hindcast.ages(experiment, [1, 2], workers=2).fits))
"""


def test_a_script_needs_no_main_guard_under_spawn(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout.split(), done.stderr) == (["started", "2"], "")


@pytest.mark.slow
def test_jobs_give_the_same_result_in_a_spawned_process(run):
    reconstruction = Reconstruction(run.experiment)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as spawned:
        (there,) = scan_ages(reconstruction, [6], spawned)
    assert there.fits[0].misfit == run.last.misfit
