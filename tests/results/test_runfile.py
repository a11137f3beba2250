import io
import json
import os
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from recon_core.errors import InputError
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.concerns import Weights
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.iterate import MAPS
from recon_core.inverse.metrics import dice
from recon_core.model.phase_field import Parameters
from recon_core.model.shapes import Ellipse, Polygon, Shape
from recon_core.results import runfile
from recon_core.results.run import Run
from recon_core.results.runfile import archive, load_run, run_to_bytes, save_run
from recon_core.solver.numerics import Numerics

FIXTURE = Path(__file__).parent / "fixtures" / "format-1.npz"
SMALL = Experiment(
    days=5,
    truth=Shape((Ellipse(360, 390, 110, 140, 20, ((3, 0.1, 0.0),)),)),
    numerics=Numerics(side=750),
    noise=0.02,
    discrepancy=False,
    max_iterations=6,
    pixels=32,
)


def edited(**changes):
    with np.load(FIXTURE) as entries:
        return archive({k: v for k, v in {**entries, **changes}.items() if v is not None})


def assert_same_history(first, second):
    assert [{**r, "seconds": 0} for r in first.rows] == [{**r, "seconds": 0} for r in second.rows]
    assert first.frames == second.frames
    assert first.last.stop == second.last.stop
    for name in MAPS:
        np.testing.assert_array_equal(first.maps(-1)[name], second.maps(-1)[name])


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_run_resumes_to_the_very_result_it_would_have_reached(method):
    run = Run(replace(SMALL, method=method))
    saved = [run_to_bytes(run), *(run_to_bytes(run) for _ in run.advance())]
    assert run.finished and len(run) > 2
    for content in (saved[0], saved[1], saved[-2], saved[-1]):
        resumed = load_run(content)
        list(resumed.advance())
        assert_same_history(resumed, run)


def test_a_run_saved_just_after_a_change_of_method_goes_on_with_the_new_one():
    run = Run(replace(SMALL, method="landweber"))
    list(islice(run.advance(), 2))
    run.continue_with(replace(SMALL, method="adaptive", guess=run.last.phi_0, max_iterations=2))
    resumed = load_run(run_to_bytes(run))
    list(run.advance()), list(resumed.advance())
    assert [row["stage"] for row in resumed.rows] == 2 * ["landweber"] + 3 * ["adaptive"]
    assert_same_history(resumed, run)


def test_every_setting_comes_back():
    random = np.random.default_rng(0)
    experiment = Experiment(
        days=1 / 3,
        measurement=random.random((9, 9)) > 0.5,
        guess=Shape(
            (Polygon(((0, 0), (90.5, 0), (0, 70))), Ellipse(1, 2, 3, 4, 5, ((2, 0.1, 1),)))
        ),
        parameters=Parameters(lambda_=700.1),
        truth_parameters=Parameters.preset("mild"),
        numerics=Numerics.paper(),
        seed=np.int64(2**62 + 1),
        discrepancy=False,
        weights=Weights(sigma=2, psa=0.5),
        sigma_measurement=random.random((9, 9)),
        psa_measurement=0.7,
        coupling=0.4,
    )
    loaded = load_run(run_to_bytes(Run(experiment)))
    assert (loaded.last, loaded.rows, loaded.placement) == (None, [], None)
    for field in fields(Experiment):
        np.testing.assert_equal(
            getattr(loaded.experiment, field.name), getattr(experiment, field.name)
        )


def test_plain_numpy_opens_every_entry():
    run = load_run(FIXTURE)
    entries = dict(np.load(io.BytesIO(run_to_bytes(run)), allow_pickle=False))
    np.testing.assert_array_equal(entries["phi_0"], run.last.phi_0)
    assert entries["phi_T"].shape == entries["measurement"].shape == (32, 32)
    assert (entries["format_version"], entries["seed"], entries["scale"]) == (3, 7, 20)
    assert "k² = 400" in entries["scale_meaning"].item()
    assert entries["history"]["misfit"].tolist() == [row["misfit"] for row in run.rows]
    assert json.loads(entries["settings"].item())["parameters"]["K_rho"] == 0.008


def test_format_1_opens_whole():
    run = load_run(FIXTURE)
    experiment = run.experiment
    assert (experiment.days, experiment.method, experiment.noise) == (5, "landweber", 0.05)
    assert (experiment.parameters.K_A, experiment.numerics.side) == (0.007, 750)
    assert experiment.guess == Shape((Ellipse(375, 375, 100, 100),))
    assert experiment.coupling == 1
    assert experiment.truth.shape == (64, 64)
    assert (run.scale, run.placement.grid.shape) == (20, (40, 40, 3))
    assert run.source == {"truth": {"file": "lesion.nii.gz", "label": 3, "fit": True}}
    assert [round(row["misfit"]) for row in run.rows] == [4177, 1583, 372]
    assert run.rows[0]["step"] is None
    assert run.last.phi_0.sum() == pytest.approx(86.42305)
    assert run.last.scene.noise_misfit == pytest.approx(14.7073)
    assert dice(run.maps(0)["phi_0"], experiment.guess.picture(32, 750)) > 0.99


def test_format_1_resumes():
    run = load_run(FIXTURE)
    fresh = Run(run.experiment)
    assert [iterate.index for iterate in run.advance()] == [3, 4, 5, 6]
    list(fresh.advance())
    # Not to the last bit: the file was made on another processor, perhaps by another version.
    np.testing.assert_allclose(run.last.phi_0, fresh.last.phi_0, atol=0.01)
    assert run.last.metrics["dice_0"] > 0.97


def test_format_1_with_a_coupling_resumes_to_the_misfits_of_the_commit_that_wrote_it():
    run = load_run(FIXTURE.with_name("format-1-coupling.npz"))
    assert (run.experiment.coupling, run.mri, run.domain.time_scale) == (0.4, None, 1)
    assert [each.misfit for each in run.advance()] == pytest.approx([5093.086, 2767.463, 1364.994])


RELEASED = json.loads(FIXTURE.with_name("format-1-results.json").read_text())


@pytest.mark.parametrize("method", RELEASED)
def test_a_format_1_run_of_each_method_resumes_to_the_result_of_its_release(method):
    run = load_run(FIXTURE.with_name(f"format-1-{method}.npz"))
    assert len(run) == 3
    list(run.advance())
    assert [row["misfit"] for row in run.rows] == pytest.approx(RELEASED[method], rel=1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "not a Hindcast run"),
        (lambda: b"\x89PNG\r\n", "not a Hindcast run"),
        (lambda: archive({"phi_0": np.eye(3)}), "not a Hindcast run"),
        (lambda: FIXTURE.read_bytes()[:-400], "truncated"),
        (lambda: edited(format_version=4), "format 4.*Update"),
        (lambda: edited(history=None), "damaged"),
        (lambda: edited(phi_0=np.eye(3)), "damaged"),
        (lambda: edited(settings="[1]"), "damaged"),
        (lambda: edited(settings='{"days": 5, "dimensions": 3}'), "'dimensions'.*Update"),
    ],
)
def test_a_bad_file_gets_a_clear_error(content, message):
    with pytest.raises(InputError, match=message):
        load_run(content())


def test_a_flipped_byte_is_refused_or_harmless():
    original, refused = FIXTURE.read_bytes(), 0
    for place in np.random.default_rng(1).integers(len(original), size=100):
        content = bytearray(original)
        content[place] ^= 0xFF
        try:
            assert_same_history(load_run(bytes(content)), load_run(original))
        except InputError:
            refused += 1
    assert refused > 80


def test_a_pickle_is_never_loaded(tmp_path):
    with np.load(FIXTURE) as entries:
        np.savez(tmp_path / "run.npz", **entries, extra=np.array([{}], object))
    with pytest.raises(InputError, match="damaged"):
        load_run(tmp_path / "run.npz")


def test_the_limit_is_on_the_inflated_size(monkeypatch):
    monkeypatch.setattr(runfile, "MAX_BYTES", 2**21)
    content = edited(padding=np.zeros(2**22, np.uint8))
    assert len(content) < 2**20
    with pytest.raises(InputError, match="more than 2 MB"):
        load_run(content)


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "run.npz"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_run(load_run(FIXTURE), path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"earlier"
