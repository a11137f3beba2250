from dataclasses import replace

import numpy as np
import pytest

from recon_core.inverse.experiment import Experiment
from recon_core.inverse.iterate import MAPS, Iterate, Scene, Stop
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.results import run as run_module
from recon_core.results.run import Run

EXPERIMENT = Experiment(days=5, truth=paper_tumour(), guess=np.eye(8))


def iterate(index, maps=None, stop=None):
    if maps is None:
        maps = np.random.default_rng(index).normal(size=(4, 50, 50))
    scene = Scene(maps[2], None, None, 0, 0, ())
    metrics = {"area_0": 0.1 * index}
    return Iterate(index, 1.5, *maps, 9.0, None, metrics, "search", "A note.", stop, scene, {})


def test_earlier_maps_are_close_at_any_magnitude_and_the_last_are_exact():
    maps = np.random.default_rng(0).normal(size=(4, 50, 50))
    maps *= np.array([1, 1e-20, 0, 1e12])[:, None, None]
    run, last = Run(EXPERIMENT), iterate(1)
    run.add(iterate(0, maps))
    run.add(last)
    for name, expected in zip(MAPS, maps, strict=True):
        assert np.abs(run.maps(0)[name] - expected).max() <= 0.004 * np.abs(expected).max()
        assert run.maps(1)[name] is run.maps(-1)[name] is getattr(last, name)
    with pytest.raises(IndexError):
        run.maps(2)


def test_a_long_history_stays_within_its_budget_and_keeps_every_iterate(monkeypatch):
    monkeypatch.setattr(run_module, "HISTORY_BYTES", 20_000)
    ramp = np.broadcast_to(np.linspace(0, 1, 50), (4, 50, 50))
    run = Run(EXPERIMENT)
    run.add(iterate(0, ramp))
    for index in range(1, 20):
        run.add(iterate(index))
        assert sum(len(frame.levels) for frame in run.frames) <= 20_000
    assert len(run.frames) == 20
    np.testing.assert_allclose(run.maps(0)["phi_0"], ramp[0], atol=0.07)


def test_a_copy_is_left_alone_by_what_follows():
    run = Run(EXPERIMENT)
    run.add(iterate(0))
    snapshot = run.copy()
    run.add(iterate(1))
    run.continue_with(replace(EXPERIMENT, days=9))
    assert (len(snapshot), snapshot.last.index, snapshot.experiment.days) == (1, 0, 5)
    assert [row["area_0"] for row in run.rows] == [0, 0.1]


def test_changing_the_guess_reopens_the_run_and_forgets_the_guess_file():
    run = Run(EXPERIMENT, source={"truth": {"file": "a.png"}, "guess": {"file": "b.png"}})
    run.add(iterate(0, stop=Stop("converged", "Done.", True)))
    assert run.finished
    run.continue_with(replace(EXPERIMENT, guess=np.ones((8, 8))))
    assert run.restarting and not run.finished
    assert list(run.source) == ["truth"]
    run.add(iterate(1))
    assert not run.restarting
