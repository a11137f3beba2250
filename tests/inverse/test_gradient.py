import numpy as np
import pytest

from recon_core import Ellipse, Experiment, Numerics, Shape, Weights, check_gradient
from recon_core.inverse.reconstruction import Reconstruction

TRUTH = Shape([Ellipse(420, 500, 110, 150, 20)])
VARIANTS = {
    "the paper's problem": {},
    "every measurement": {"weights": Weights(phi=1, sigma=2, p=3, psa=50)},
    "serum PSA alone": {"weights": Weights(phi=0, psa=1)},
    "free σ₀ and p₀": {"weights": Weights(sigma=1, p=1), "free_initial_fields": True},
    "large steps": {"numerics": Numerics(side=900, step=3)},
    "no shortcut": {"numerics": Numerics(side=900, coarsening=1, active_region=False, ramp=False)},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_gradient_is_exact(variant):
    settings = {"numerics": Numerics(side=900), **VARIANTS[variant]}
    check = check_gradient(Experiment(days=12, truth=TRUTH, **settings))
    assert check.transpose_error < 1e-8
    assert check.order == pytest.approx(2, abs=0.05)


def test_the_adjoint_film_runs_from_q_0_to_q_T():
    guess = Shape([Ellipse(420, 500, 100, 100)])
    numerics = Numerics(side=900)
    experiment = Experiment(days=20, truth=TRUTH, guess=guess, method="fixed", numerics=numerics)
    reconstruction = Reconstruction(experiment)
    first, film = next(reconstruction.iterates()), reconstruction.adjoint_frames(guess, 5)
    np.testing.assert_array_equal(film[[0, -1]], [first.q_0, first.q_T])
    np.testing.assert_allclose(first.q_T, first.phi_T - first.scene.measurement, atol=1e-3)
    # Halfway, q is the q(0) of the problem that starts there.
    halfway = reconstruction.changed(days=10).try_guess(guess).phi_T
    expected = reconstruction.changed(days=10).adjoint_frames(halfway, 2)[0]
    assert np.corrcoef(film[2].ravel(), expected.ravel())[0, 1] > 0.98
    assert film[2].min() == pytest.approx(expected.min(), rel=0.15)
