from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from recon_core import Cancelled, Ellipse, InputError, Numerics, Parameters, Shape, simulate
from recon_core.inverse.paper_cases import paper_tumour

SMALL = Numerics(side=1500)
ELLIPSE = paper_tumour(1500)


def distance(picture, reference):
    return np.linalg.norm(picture - reference) / np.linalg.norm(reference)


def reference(name):
    return np.load(Path(__file__).parents[1] / "reference" / f"{name}.npz")


@pytest.mark.parametrize("name", ["ellipse", "lobed"])
@pytest.mark.parametrize(("days", "allowed"), [(15, 0.005), (90, 0.01)])
def test_defaults_match_the_spectral_reference(name, days, allowed):
    known = reference(name)
    growth = simulate(known["phi_0"], days)
    assert distance(growth.phi_T, known[f"phi_{days}"]) < allowed
    assert distance(growth.sigma_T, known[f"sigma_{days}"]) < 0.01
    assert distance(growth.p_T, known[f"p_{days}"]) < 0.01
    assert growth.warnings == ()


def test_defaults_match_the_reference_after_a_year():
    assert distance(simulate(paper_tumour(), 365).phi_T, reference("ellipse")["phi_365"]) < 0.005


def test_the_papers_literal_settings_match_the_reference():
    growth = simulate(paper_tumour(), 15, numerics=Numerics.paper())
    assert distance(growth.phi_T, reference("ellipse")["phi_15"]) < 0.001


def test_frames_show_the_states_on_the_way():
    growth = simulate(paper_tumour(), 90, frames=7)
    assert growth.times[1] == 15
    assert distance(growth.phi[1], reference("ellipse")["phi_15"]) < 0.005
    np.testing.assert_allclose(growth.phi[[0, -1]], [growth.phi_0, growth.phi_T], atol=1e-6)
    np.testing.assert_allclose(growth.area[[0, 1, -1]], [0.09425, 0.1610, 0.5076], rtol=0.01)
    np.testing.assert_allclose(growth.psa[[1, -1]] / 9, [0.07667, 0.11034], rtol=0.002)


def test_scaling_lengths_equals_scaling_the_diffusivities():
    scaled = Parameters(lambda_=4 * 640, eta=4 * 6.4e4, D=4 * 640)
    large = simulate(Shape((Ellipse(1500, 1500, 300, 400),)), 10, scaled, Numerics(elements=128))
    assert distance(large.phi_T, simulate(ELLIPSE, 10, numerics=SMALL).phi_T) < 1e-4


def test_a_coarse_mesh_gets_a_warning():
    (warning,) = simulate(paper_tumour(), 1, numerics=Numerics(elements=64)).warnings
    assert "too coarse" in warning


def test_a_tumour_that_vanishes_or_reaches_the_boundary_gets_a_warning():
    assert "vanished" in simulate(Shape((Ellipse(750, 750, 30, 30),)), 20, None, SMALL).warnings[0]
    assert "boundary" in simulate(Shape((Ellipse(60, 750, 200, 200),)), 1, None, SMALL).warnings[0]


def test_solves_in_several_threads_do_not_disturb_each_other():
    def grow(a):
        return simulate(Shape((Ellipse(700, 800, a, 150),)), 20, numerics=SMALL).phi_T

    sizes = [100, 130, 160, 190] * 2
    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_array_equal(list(pool.map(grow, sizes)), [grow(a) for a in sizes])


def test_progress_can_cancel_in_the_middle_of_a_solve():
    shares = []

    def cancel_halfway(activity, share):
        shares.append(share)
        if share > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        simulate(ELLIPSE, 30, numerics=SMALL, progress=cancel_halfway)
    assert shares == sorted(shares)
    assert shares[-1] < 0.6


@pytest.mark.parametrize(
    ("initial", "days", "cause"),
    [
        (np.zeros((32, 32)), 1, "no tumour"),
        (np.full((32, 32), np.nan), 1, "NaN"),
        (np.full((32, 32), 255), 1, "runs from 255"),
        (np.ones((4, 4, 4)), 1, "2D"),
        (ELLIPSE, -1, "days must be between"),
        (ELLIPSE, float("nan"), "days must be a number"),
    ],
)
def test_bad_input_names_its_cause(initial, days, cause):
    with pytest.raises(InputError, match=cause):
        simulate(initial, days)
