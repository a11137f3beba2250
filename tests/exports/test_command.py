"""The repeat command and the case file, read again, give the experiment that they came from."""

import shlex
from argparse import ArgumentParser
from dataclasses import fields, replace

import numpy as np
import pytest

from recon_core import export, open_case
from recon_core.cases import keys
from recon_core.cli import reconstruct, setup
from recon_core.cli.console import Console
from recon_core.exports import EXPORTS, repeat_command
from recon_core.inverse.concerns import Weights
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.paper_cases import paper_case, random_tumour
from recon_core.model.phase_field import Parameters
from recon_core.model.shapes import Polygon, Shape
from recon_core.results.run import Run
from recon_core.solver.numerics import Numerics

LONG_DRAWING = Shape((Polygon(tuple(map(tuple, random_tumour(0).foci[0].outline()))),))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def parsed(command):
    parser = ArgumentParser(allow_abbrev=False)
    reconstruct.add_arguments(parser)
    return setup.build(parser.parse_args(shlex.split(command)[2:]), Console())


def assert_repeats(run):
    export(run, "case.toml")
    assert_same_experiment(open_case("case.toml"), run)
    assert_same_experiment(parsed(repeat_command(run)), run)


def assert_same_experiment(again, run):
    assert again.scale == run.scale
    for field in fields(Experiment):
        found, expected = (getattr(each.experiment, field.name) for each in (again, run))
        if field.name == "earlier":
            found, expected = list(map(vars, found)), list(map(vars, expected))
        np.testing.assert_equal(found, expected, err_msg=field.name)


def test_a_paper_case_is_named():
    command = repeat_command(Run(paper_case("paper-365", "adaptive")))
    assert command == (
        "hindcast reconstruct --case paper-365 --method adaptive --out hindcast-repeat.npz"
    )


def test_a_run_as_published_is_named():
    command = repeat_command(Run(replace(paper_case("paper-90", as_published=True), noise=0.1)))
    assert "reconstruct --case paper-90 --as-published --noise 0.1 --out" in command


@pytest.mark.parametrize(
    "experiment",
    [
        replace(paper_case("paper-365", as_published=True), max_iterations=3, seed=2),
        replace(paper_case("paper-365", as_published=True), coupling=1.0),
        replace(paper_case("paper-15", as_published=True), coupling=0.5),
        replace(paper_case("paper-365", "adaptive"), tolerance=1e-4),
        replace(paper_case("paper-365", "adaptive"), guess=None),
        replace(paper_case("paper-15", side=1500), days=20, guess=random_tumour(1)),
        replace(paper_case("paper-90"), numerics=replace(Numerics.paper(), side=2000)),
        Experiment(days=1 / 3, measurement=random_tumour(3), psa_measurement=0.4),
        Experiment(
            days=40,
            truth=random_tumour(2),
            method="fixed",
            fixed_step=1e-7,
            parameters=Parameters.preset("mild").updated({"lambda": 700, "c1_sigma": -0.5}),
            truth_parameters=Parameters(),
            numerics=Numerics(elements=64, coarsening=4, step=0.3, ramp=False, tolerance=1e-4),
            inverse_crime=True,
            noise=0.1,
            noise_kind="absolute",
            seed=2**62 + 1,
            noise_level=0,
            discrepancy=False,
            tolerance=0,
            max_iterations=0,
            weights=Weights(phi=0, sigma=2, psa=1),
            free_initial_fields=True,
            pixels=64,
        ),
    ],
)
def test_settings_and_shapes_are_spelled_out(experiment):
    assert_repeats(Run(experiment))


def test_files_keep_their_names_and_the_readers_choices():
    labels = np.zeros((3, 40, 40), np.uint8)
    labels[1, 5:15, 8:20], labels[1:, 20:34, 20:30] = 2, 3
    np.save("-it's a scan.npy", labels)
    np.save("maps.npy", np.linspace(0, 1, labels.size).reshape(labels.shape))
    name = shlex.quote("./-it's a scan.npy")
    run = parsed(
        f"hindcast reconstruct {name} --label 3 --slice 1 --pixel-size 0.5 --fit --no-invert "
        f"--guess {name} --guess-label all --sigma maps.npy --sigma-slice 2 --out x.npz"
    )
    assert run.scale > 1
    assert "--repeat" not in repeat_command(run)
    assert_repeats(run)


@pytest.mark.parametrize("truth", [LONG_DRAWING, random_tumour(0).picture(32)])
def test_what_flags_cannot_hold_is_taken_from_the_run_file(truth, tmp_path):
    run = Run(Experiment(days=7, truth=truth, seed=3, numerics=Numerics(side=2900)))
    (tmp_path / EXPORTS["run"].file_name).write_bytes(EXPORTS["run"].render(run))
    assert "--repeat hindcast-run.npz" in repeat_command(run)
    assert_repeats(run)


def test_every_numerical_setting_has_a_flag():
    assert {key.field for key in (keys.SIDE, *keys.MESH)} == {
        field.name for field in fields(Numerics)
    }


def test_every_setting_of_an_experiment_has_its_flag():
    """A setting that the repeat command does not know would be dropped without a word."""
    special = {
        "days",
        "measurement",
        "truth",
        "parameters",
        "truth_parameters",
        "numerics",
        "weights",
        *("earlier", "psa_series", "calibrated", "treatment"),
        keys.OUTLINE_ERROR.field,
        "slices",  # They follow from the file, or else the command names the run file.
    }
    spelled = special | {key.field for key in (*keys.EXPERIMENT, *keys.COMPANIONS)}
    spelled -= {"mri", "adc"}  # One is only shown, and the other goes into the measurement.
    assert spelled == {field.name for field in fields(Experiment)}
