from dataclasses import replace
from functools import cache
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pytest

from recon_core import (
    Ellipse,
    Experiment,
    InputError,
    Numerics,
    Parameters,
    Polygon,
    Shape,
    Weights,
    paper_case,
    reconstruct,
    simulate,
)
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.metrics import dice
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.inverse.tuning import AUTO, FIT
from recon_core.solver.cores import limit_threads

SMALL = Numerics(side=1200)
LOBED = Shape([Ellipse(540, 660, 170, 130, 25, ((3, 0.08, 1.0),))])
TWO_FOCI = Shape([Ellipse(330, 380, 120, 100), Ellipse(830, 800, 100, 140, 40)])


def result(experiment):
    *_, last = reconstruct(experiment)
    return last


@cache
def lobed():
    return Reconstruction(Experiment(days=10, truth=LOBED, numerics=SMALL, pixels=128))


def run(**changes):
    return list(lobed().changed(**changes).iterates())


@pytest.mark.slow
def test_paper_15_with_landweber():
    last = result(paper_case("paper-15", "landweber"))
    assert last.stop.reason == "converged"
    assert last.metrics["dice_0"] >= 0.97
    assert last.metrics["dice_T"] >= 0.99


@pytest.mark.slow
def test_paper_15_with_landweber_and_noise():
    assert result(replace(paper_case("paper-15", "landweber"), noise=0.1)).metrics["dice_0"] >= 0.95


@pytest.mark.slow
def test_paper_90_with_the_adaptive_method():
    iterates = list(reconstruct(paper_case("paper-90", "adaptive")))
    last = iterates[-1]
    assert iterates[20].metrics["dice_T"] >= 0.98
    assert last.stop.reason == "converged"
    assert last.metrics["dice_0"] >= 0.97


@pytest.mark.parametrize(
    ("case", "noise", "least"), [("paper-15", 0, 0.99), ("paper-90", 0.1, 0.98)]
)
@pytest.mark.slow
def test_auto_recovers_the_papers_ellipse(case, noise, least):
    last = result(replace(paper_case(case), noise=noise))
    assert last.metrics["dice_0"] >= least
    assert last.stop.reason == ("discrepancy" if noise else "converged")
    assert "one focus" in last.note


@pytest.mark.slow
def test_auto_goes_back_a_year_from_an_independent_solution():
    known = np.load(Path(__file__).parents[1] / "reference" / "ellipse.npz")
    last = result(Experiment(days=365, measurement=known["phi_365"]))
    assert last.stop.explained
    assert dice(known["phi_0"], last.phi_0) >= 0.98


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weights", [Weights(), Weights(sigma=0.5, p=0.5, psa=10)])
def test_every_method_fits_and_stays_admissible(method, weights):
    iterates = run(method=method, weights=weights, max_iterations=25, fixed_step=0.5)
    assert [iterate.index for iterate in iterates] == list(range(len(iterates)))
    assert [iterate.stop is not None for iterate in iterates].index(True) == len(iterates) - 1
    assert all(0 <= iterate.phi_0.min() <= iterate.phi_0.max() <= 1 for iterate in iterates)
    assert iterates[-1].metrics["dice_T"] > 0.99
    assert iterates[-1].metrics["dice_0"] > 0.94


@pytest.mark.parametrize("method", METHODS)
def test_a_run_resumes_exactly_from_any_iterate(method):
    reconstruction = lobed().changed(method=method, max_iterations=6)
    iterates = list(reconstruction.iterates())
    for done in {0, 1, len(iterates) - 2}:
        with limit_threads(1):
            rest = list(reconstruction.iterates(resume=iterates[done]))
        assert [i.misfit for i in rest] == [i.misfit for i in iterates[done + 1 :]]
        np.testing.assert_array_equal(rest[-1].phi_0, iterates[-1].phi_0)
    assert list(reconstruction.iterates(resume=iterates[-1])) == []


def test_another_method_can_take_over():
    third = list(islice(lobed().changed(method="fixed").iterates(), 3))[-1]
    *_, last = lobed().changed(method="shape", guess=third.phi_0).iterates(after=third)
    assert last.index > 3
    assert last.metrics["dice_0"] > 0.99


def test_the_adaptive_steps_follow_the_papers_formula():
    first, second, third = run(method="adaptive", max_iterations=2)
    assert second.step == pytest.approx(0.2 / np.abs(first.q_0).max(), rel=0.15)
    ratio = np.linalg.norm(second.phi_0 - first.phi_0) / np.linalg.norm(second.q_0 - first.q_0)
    assert third.step == pytest.approx(ratio / 2, rel=0.01)


def test_lbfgs_never_raises_the_misfit():
    iterates = run(method="lbfgs", guess=Shape([Ellipse(540, 660, 110, 110)]), max_iterations=12)
    assert all(new.misfit < old.misfit for old, new in pairwise(iterates))


@pytest.mark.parametrize("method", ["landweber", "lbfgs", "auto"])
def test_free_initial_fields(method):
    last = run(
        method=method, free_initial_fields=True, weights=Weights(sigma=1, p=1), max_iterations=15
    )[-1]
    assert last.stop.explained
    assert last.metrics["dice_0"] > 0.94


def test_the_discrepancy_principle_stops_early():
    settings = {"method": "landweber", "noise": 0.1, "tolerance": 0, "max_iterations": 15}
    early, late = run(discrepancy=True, **settings)[-1], run(**settings)[-1]
    assert (early.stop.reason, late.stop.reason) == ("discrepancy", "max_iterations")
    assert early.scene.noise_misfit * 0.8 < early.misfit <= early.scene.noise_misfit * 1.21


def test_a_vanished_tumour_ends_the_run():
    (only,) = run(method="landweber", guess=Shape([Ellipse(540, 660, 25, 25)]))
    assert (only.stop.reason, only.stop.explained) == ("vanished", False)


@pytest.mark.slow
def test_auto_recovers_from_a_guess_that_vanishes():
    assert run(guess=Shape([Ellipse(200, 200, 25, 25)]))[-1].metrics["dice_0"] > 0.99


@pytest.mark.slow
def test_auto_finds_two_foci_from_a_mask():
    growth = simulate(TWO_FOCI, 15, numerics=Numerics(side=1200, elements=160), pixels=120)
    last = result(Experiment(days=15, measurement=growth.phi_T > 0.5, numerics=SMALL, pixels=120))
    assert "2 foci" in last.note
    assert dice(growth.phi_0, last.phi_0) > 0.97
    assert last.phi_0.sum() == pytest.approx(growth.phi_0.sum(), rel=0.02)
    assert not [name for name in last.metrics if name.endswith("_0") and name != "area_0"]


@pytest.mark.slow
def test_auto_separates_foci_that_merged():
    truth = Shape([Ellipse(470, 600, 115, 120), Ellipse(740, 610, 115, 110)])
    experiment = Experiment(days=30, truth=truth, numerics=SMALL)
    one, two = result(replace(experiment, method="shape")), result(experiment)
    assert "one focus" in one.note
    assert "2 foci" in two.note
    assert two.misfit < one.misfit / 100
    assert two.metrics["dice_0"] > one.metrics["dice_0"]


@pytest.mark.slow
def test_auto_frees_the_outline_for_a_horseshoe():
    turn = np.linspace(0.5, 2 * np.pi - 0.5, 40)
    arcs = np.concatenate([420 * np.exp(1j * turn), 230 * np.exp(1j * turn[::-1])]) + 600 + 600j
    horseshoe = Shape([Polygon(np.column_stack([arcs.real, arcs.imag]))])
    reconstruction = Reconstruction(Experiment(days=6, truth=horseshoe, numerics=SMALL))
    iterates = list(reconstruction.iterates())
    assert "one free outline" in iterates[-1].note and iterates[-1].stop.explained
    assert iterates[-1].metrics["dice_0"] > 0.97
    *_, resumed = reconstruction.iterates(resume=iterates[-3])
    assert resumed.misfit == iterates[-1].misfit


def test_auto_frees_the_field_for_a_tumour_that_no_outline_fits():
    y, x = np.mgrid[-1:1:96j, -1:1:96j]
    diffuse = np.exp(-(x**2 + 1.5 * y**2) / 0.3)
    reconstruction = Reconstruction(
        Experiment(days=0.5, truth=diffuse, numerics=Numerics(side=750))
    )
    iterates = list(reconstruction.iterates())
    assert (iterates[-1].stage, iterates[-1].stop.explained) == ("lbfgs", True)
    assert iterates[-1].metrics["dice_0"] > 0.95
    resumed = next(reconstruction.iterates(resume=iterates[-3]))
    assert resumed.misfit == iterates[-2].misfit


@pytest.mark.parametrize(
    ("name", "tuning", "settings"),
    [
        ("state.FIT", replace(FIT, max_rounds=1), {"method": "shape"}),
        ("state.FIT", replace(FIT, max_rounds=1), {"method": "auto"}),
        (
            "auto.AUTO",
            replace(AUTO, field_iterations=1),
            {"free_initial_fields": True, "noise": 0.1, "discrepancy": False},
        ),
    ],
)
def test_a_search_that_runs_into_its_own_limit_says_so_and_can_go_on(
    monkeypatch, name, tuning, settings
):
    monkeypatch.setattr(f"recon_core.inverse.methods.{name}", tuning)
    reconstruction = lobed().changed(**settings)
    *_, last = reconstruction.iterates()
    assert last.stop.reason == "max_iterations" and "limit" in last.stop.message
    assert next(reconstruction.iterates(resume=last)).misfit < last.misfit


@pytest.mark.slow
def test_auto_says_so_when_the_parameters_cannot_explain_the_measurement():
    # At this rate any tumour that survives outgrows the measured one.
    wrong = lobed().changed(parameters=Parameters(m_ref=0.24, sigma_l=0), days=40)
    *_, last = wrong.iterates()
    assert (last.stop.reason, last.stop.explained) == ("unexplained", False)
    assert "parameters" in last.stop.message


def test_a_truth_that_vanishes_is_refused():
    with pytest.raises(InputError, match="vanishes"):
        Reconstruction(
            Experiment(days=20, truth=Shape([Ellipse(600, 600, 30, 30)]), numerics=SMALL)
        )
