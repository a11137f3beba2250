import numpy as np
import pytest

from recon_core import Experiment, Numerics, Weights, simulate
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model.domain import Domain

SMALL = Numerics(side=1500)


def scene(measurement, **settings):
    pixels = len(measurement)
    experiment = Experiment(
        days=15, measurement=measurement, numerics=SMALL, pixels=pixels, **settings
    )
    return Reconstruction(experiment).scene


def grown(pixels=128):
    return simulate(paper_tumour(1500), 15, numerics=SMALL, pixels=pixels).phi_T


def psa_of(reconstruction):
    problem = reconstruction.problem
    return problem.observations[-1].values.mean() * problem.domain.size_mm


def distance(picture, reference):
    return np.linalg.norm(picture - reference) / np.linalg.norm(reference)


@pytest.mark.parametrize("pixels", [64, 128, 400])
def test_a_clean_field_is_left_as_it_is(pixels):
    seen = scene(grown(pixels))
    assert (seen.noise_level, seen.notes) == (0, ())
    assert distance(seen.measurement, grown(pixels)) < 0.005


@pytest.mark.parametrize("pixels", [64, 128, 400])
def test_a_mask_gets_the_models_edge_and_keeps_its_area(pixels):
    field = grown(pixels)
    seen = scene(field > 0.5)
    assert "mask" in seen.notes[0]
    assert distance(seen.measurement, field) < distance(field > 0.5, field) / 3
    assert Domain.square(1500).measure(seen.measurement) == pytest.approx(
        Domain.square(1500).measure(field), rel=0.01
    )


@pytest.mark.parametrize("relative", [True, False])
@pytest.mark.parametrize("pixels", [128, 400])
def test_the_noise_in_a_picture_is_estimated(pixels, relative):
    clean = grown(pixels)
    noise = np.random.default_rng(0).normal(size=clean.shape) * (0.1 * clean if relative else 0.03)
    seen = scene(clean + noise)
    actual = np.linalg.norm(seen.measurement - clean) / np.linalg.norm(seen.measurement)
    assert seen.noise_level == pytest.approx(actual, rel=0.2)
    assert seen.notes == ()


@pytest.mark.parametrize("kind", ["relative", "absolute"])
def test_added_noise_is_seeded_and_its_level_known(kind):
    clean = grown(400)
    first, again, other = (scene(clean, noise=0.1, noise_kind=kind, seed=s) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.measurement, again.measurement)
    assert distance(first.measurement, other.measurement) > 0.03
    assert first.noise_level == pytest.approx(distance(first.measurement, clean), rel=0.1)
    assert np.abs(first.measurement[:40]).max() < 1e-3


def test_a_given_noise_level_replaces_the_estimate():
    assert scene(grown(), noise_level=0.07).noise_level == pytest.approx(0.07)


@pytest.mark.parametrize("kind", ["relative", "absolute"])
def test_the_serum_psa_gets_noise_too_and_the_noise_level_counts_it(kind):
    settings = {"numerics": Numerics(side=600), "weights": Weights(phi=0, psa=1), "pixels": 8}
    clean = Reconstruction(Experiment(days=1, truth=paper_tumour(600), **settings))
    psa = psa_of(clean)
    noisy = [clean.changed(noise=0.1, noise_kind=kind, seed=seed) for seed in range(200)]
    errors = np.array([psa_of(each) - psa for each in noisy])
    assert errors.std() == pytest.approx(0.1 * (psa if kind == "relative" else 1), rel=0.15)
    misfits = (1e6 * errors / 600) ** 2 / 2
    assert misfits.mean() == pytest.approx(noisy[0].scene.noise_misfit, rel=0.3)
