"""A method that a user registers works wherever a built-in one does."""

import json
from dataclasses import replace

import numpy as np
import pytest

import recon_core as hindcast
from dashboards.describing import settings_of
from recon_core.cli import main
from recon_core.exports import EXPORTS
from recon_core.inverse.catalogue import METHODS


def momentum(point, memory):
    memory["velocity"] = 0.3 * memory.get("velocity", 0) - 0.8 * point.gradient
    return point.moved(memory["velocity"])


@pytest.fixture
def experiment():
    hindcast.register_method("own", momentum)
    truth = hindcast.Shape([hindcast.Ellipse(290, 310, 110, 140, 20)])
    yield hindcast.Experiment(
        days=4, truth=truth, method="own", numerics=hindcast.Numerics(side=600), max_iterations=8
    )
    METHODS.pop("own", None)


def test_it_reconstructs_and_resumes_with_its_memory(experiment, tmp_path):
    run = hindcast.Run(experiment)
    for iterate in run.advance():
        if iterate.index == 3:
            hindcast.save_run(run, tmp_path / "run.npz")
    assert run.last.metrics["dice_0"] > 0.97 > run.rows[0]["dice_0"]
    *_, resumed = hindcast.load_run(tmp_path / "run.npz").advance()
    np.testing.assert_array_equal(resumed.phi_0, run.last.phi_0)


def test_its_run_opens_without_it_and_says_what_resuming_needs(experiment, tmp_path):
    run = hindcast.Run(experiment)
    next(run.advance())
    hindcast.save_run(run, tmp_path / "run.npz")
    del METHODS["own"]
    loaded = hindcast.load_run(tmp_path / "run.npz")
    assert b"own, T = 4 days" in EXPORTS["report"].render(loaded)
    assert settings_of(loaded.experiment)["method"] == "auto"
    with pytest.raises(hindcast.InputError, match=r"'own' is not here\. Call register_method"):
        next(loaded.advance())


def test_it_reaches_workers_and_the_command(experiment, tmp_path, capsys):
    hindcast.register_method("own", lambda point, memory: point.moved(-point.gradient))
    *_, here = hindcast.reconstruct(experiment)
    assert hindcast.ages(experiment, [4], workers=1).fits[0].misfit == here.misfit
    plan = (
        'tumours = "paper"\ndays = 1\nmethods = "own"\nmax_iterations = 2\n[numerics]\nside = 600'
    )
    (tmp_path / "plan.toml").write_text(plan)
    (row,) = hindcast.sweep(tmp_path / "plan.toml", tmp_path / "out", workers=1).rows
    assert (row["status"], row["iterations"]) == ("done", 2)
    line = (
        "reconstruct --case paper-15 --side 600 --days 1 --method own --iterations 1 --json --out"
    )
    assert main([*line.split(), str(tmp_path / "run.npz")]) == 0
    assert json.loads(capsys.readouterr().out)["method"] == "own"


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda point, memory: point.values, "must return point.moved"),
        (lambda point, memory: point.moved(np.nan * point.values), "finite numbers"),
        (lambda point, memory: point.moved(np.zeros(3)), "finite numbers"),
    ],
)
def test_a_faulty_rule_is_named(experiment, rule, cause):
    hindcast.register_method("own", rule)
    with pytest.raises(hindcast.InputError, match=cause):
        list(hindcast.reconstruct(experiment))


def test_a_rule_that_gives_up_ends_the_run(experiment):
    hindcast.register_method("own", lambda point, memory: None)
    *_, last = hindcast.reconstruct(replace(experiment, max_iterations=50))
    assert (last.index, last.stop.reason) == (1, "stalled")


@pytest.mark.parametrize(
    ("name", "cause"), [("auto", "built-in"), ("<b>", "letters"), ("", "letters")]
)
def test_a_bad_name_is_refused(name, cause):
    with pytest.raises(hindcast.InputError, match=cause):
        hindcast.register_method(name, momentum)
