import numpy as np
import pytest

from recon_core import Dose
from recon_core.errors import InputError
from recon_core.inverse.concerns import Weights
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import Parameters, parameter_info
from recon_core.model.shapes import Ellipse, Shape
from recon_core.solver.numerics import Numerics
from recon_core.studies.sensitivity import sensitivities

GUESS = Shape((Ellipse(360, 385, 140, 170, 20),))


def posed(numerics, **settings):
    truth = paper_tumour(750)
    experiment = Experiment(days=3, truth=truth, numerics=numerics, inverse_crime=True, **settings)
    return Reconstruction(experiment)


def grown_on_both_sides(reconstruction, row, share):
    for sign in (1, -1):
        changes = {row.name: row.value * (1 + sign * share)}
        parameters = reconstruction.experiment.parameters.updated(changes)
        yield reconstruction.changed(parameters=parameters).try_guess(GUESS)


@pytest.mark.parametrize(
    ("doses", "unused"),
    [
        ((), {"beta_c", "tau_c", "beta_a", "tau_a"}),
        ((Dose(1, "cytotoxic", 30), Dose(0.5, "antiangiogenic", 10)), set()),
    ],
)
def test_the_gradient_of_every_parameter_matches_differences_of_the_misfit(doses, unused):
    exact = Numerics(
        side=750, elements=48, coarsening=2, step=1, precision="double", tolerance=1e-12
    )
    # Every field is measured, and σ and p start away from their healthy levels.
    weights, parameters = Weights(sigma=1, p=1, psa=5), Parameters(S_h=2.2, alpha_h=0.02)
    reconstruction = posed(exact, weights=weights, parameters=parameters, treatment=doses)
    rows = sensitivities(reconstruction, GUESS)
    assert {row.name for row in rows} == set(parameter_info(Parameters)) - unused
    for row in rows:
        above, below = grown_on_both_sides(reconstruction, row, 1e-5)
        assert row.gradient != 0
        assert row.scaled_gradient == pytest.approx((above.misfit - below.misfit) / 2e-5, rel=1e-4)


def test_at_a_perfect_fit_the_gradients_vanish_and_the_ranking_stays():
    reconstruction = posed(Numerics(side=750))
    near, far = (sensitivities(reconstruction, start) for start in (paper_tumour(750), GUESS))
    assert abs(near[0].gradient) < 1e-2 * abs(far[0].gradient)
    assert [row.name for row in near[:2]] == [row.name for row in far[:2]]
    assert np.all(np.diff([abs(row.effect) for row in near]) <= 0)

    above, below = grown_on_both_sides(reconstruction, far[0], 0.01)
    measured = np.log(above.phi_T.sum() / below.phi_T.sum()) / 0.02
    assert far[0].effect == pytest.approx(measured, rel=0.01)


def test_a_parameter_at_its_bound_or_at_zero_has_a_gradient():
    parameters = Parameters(K_A=0, K_A_bar=0.1, K_rho=0.01)
    rows = sensitivities(posed(Numerics(side=750), parameters=parameters), GUESS)
    assert np.isfinite([row.gradient for row in rows]).all()
    assert next(row for row in rows if row.name == "K_A").gradient != 0


def test_a_tumour_that_vanishes_is_refused():
    with pytest.raises(InputError, match="vanishes"):
        sensitivities(posed(Numerics(side=750)), Shape((Ellipse(375, 375, 20, 20),)))
