"""The paper's figures, and the coupling that gives them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from recon_core import (
    Ellipse,
    Experiment,
    Numerics,
    Shape,
    SolverError,
    check_gradient,
    paper_case,
    reconstruct,
)
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.metrics import fit_convergence
from recon_core.inverse.paper_cases import published_case
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.studies.ensembles.running import fit_members
from recon_core.studies.sensitivity import sensitivities

TRUTH = Shape([Ellipse(420, 500, 110, 150, 20)])
SMALL = Experiment(days=12, truth=TRUTH, numerics=Numerics(side=900), method="adaptive")
pytestmark = pytest.mark.slow


@cache
def published(name):
    return list(reconstruct(paper_case(name, as_published=True)))


@pytest.mark.parametrize(
    ("name", "iterations", "median_step", "allowed"),
    [
        ("paper-15", 33, 3.53e-2, 0.1),
        ("paper-90", 13, 1.51e-6, 0.1),
        ("paper-365", 6, 1.02e-25, 0.25),
    ],
)
def test_the_papers_figures_come_out(name, iterations, median_step, allowed):
    _, *steps = published(name)
    assert steps[-1].stop.reason == "converged"
    assert abs(steps[-1].index - iterations) <= 1
    assert abs(np.median([iterate.step for iterate in steps]) / median_step - 1) <= allowed
    assert steps[-1].metrics["dice_0"] >= 0.965


def test_the_papers_slope_is_that_of_the_squared_error():
    fit = fit_convergence([iterate.metrics["l2_error_0"] for iterate in published("paper-15")])
    assert (2 * fit.slope, fit.c) == pytest.approx((-0.0947, 0.196), rel=0.05)


def test_only_the_papers_own_runs_count_as_published():
    year = paper_case("paper-365", as_published=True)
    assert published_case(year) == published_case(replace(year, noise=0.1, seed=4)) == "paper-365"
    for change in ({"coupling": 1}, {"noise": 0.2}, {"guess": np.eye(8)}, {"method": "fixed"}):
        assert published_case(replace(year, **change)) is None


def test_only_the_order_tells_the_weakened_adjoint_from_the_exact_one():
    check = check_gradient(replace(SMALL, coupling=0.4))
    assert check.transpose_error < 1e-8
    assert check.order == pytest.approx(1, abs=0.05)


def test_the_coupling_leaves_the_growth_alone():
    exact, weak = (next(reconstruct(replace(SMALL, coupling=c))) for c in (1, 0.4))
    np.testing.assert_array_equal(exact.phi_T, weak.phi_T)
    assert np.abs(weak.q_0).max() > 2 * np.abs(exact.q_0).max()


@pytest.mark.parametrize("method", METHODS)
def test_methods_that_need_the_true_gradient_say_so(method):
    exact = Reconstruction(replace(SMALL, method=method, days=1))
    said = " ".join(exact.changed(coupling=0.4).scene.notes)
    assert ("needs the true gradient" in said) == (method in ("auto", "lbfgs", "shape"))
    assert not exact.scene.notes


def test_studies_take_the_true_derivatives():
    exact = Reconstruction(replace(SMALL, days=3, noise=0.1))
    weak = exact.changed(coupling=0.4)
    assert sensitivities(weak, TRUTH) == sensitivities(exact, TRUTH)
    first, second = (list(fit_members(each, 2, start=TRUTH))[-1] for each in (weak, exact))
    assert first.members == second.members


def test_single_precision_carries_an_adjoint_whose_square_it_cannot_hold():
    long = replace(SMALL, days=200, coupling=0, method="landweber", max_iterations=1)
    single = Reconstruction(long)
    double = single.changed(numerics=replace(long.numerics, precision="double"))
    (first, second), (expected, then) = single.iterates(), double.iterates()
    largest = float(np.abs(expected.q_0).max())
    assert largest**2 > float(np.finfo(np.float32).max)
    np.testing.assert_allclose(first.q_0 / largest, expected.q_0 / largest, atol=0.02)
    assert second.step / then.step == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("coupling", "fault"), [(0, "overflow"), (10, "underflow")])
@pytest.mark.parametrize("precision", ["single", "double"])
def test_an_adjoint_out_of_range_is_an_error_that_names_the_remedy(coupling, fault, precision):
    numerics = Numerics(side=1500, precision=precision)
    measurement = Shape([Ellipse(750, 750, 300, 400)])
    long = Experiment(
        days=400, measurement=measurement, numerics=numerics, method="adaptive", coupling=coupling
    )
    with pytest.raises(SolverError, match=f"{fault}.*shorter T.*coupling"):
        next(reconstruct(long))
