"""Parameters, numerics, shapes and experiments refuse what they cannot use, by name."""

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
)
from recon_core.inverse.paper_cases import paper_tumour, random_tumour
from recon_core.model.domain import Domain
from recon_core.solver.numerics import discretise

TUMOUR = paper_tumour()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Parameters(lambda_=-1), "lambda must be between"),
        (lambda: Parameters().updated({"growth": 1}), "no parameter 'growth'"),
        (lambda: Parameters.preset("benign"), "aggressive, mild"),
        (lambda: Numerics(elements=10**6), "elements must be between"),
        (lambda: Numerics(elements=101, coarsening=2), "multiple"),
        (lambda: Numerics(tolerance=1e-9), "single precision"),
        (lambda: Ellipse(0, 0, 0, 1), "ellipse's a"),
        (lambda: Polygon(((0, 0), (1, 1))), "3 to"),
        (lambda: Shape.from_json([{"radius": 3}]), "not describe a shape"),
        (lambda: Weights(phi=0), "positive"),
        (lambda: Experiment(days=1), "either"),
        (lambda: Experiment(days=1, truth=TUMOUR, method="magic"), "method must be one of"),
        (lambda: Experiment(days=1, measurement=TUMOUR, weights=Weights(p=1)), "no measurement"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_parameters_answer_to_names_and_symbols():
    changed = Parameters().updated({"lambda": 700, "K_ρ": 0.01, "eta": 5e4})
    assert changed == Parameters(lambda_=700, K_rho=0.01, eta=5e4)


def test_the_mesh_follows_the_patch_and_the_interface():
    assert discretise(Numerics(), Parameters()).elements == (256, 256)
    assert discretise(Numerics(side=6000), Parameters()).elements == (512, 512)
    assert discretise(Numerics(), Parameters(lambda_=160)).elements[0] > 450


def test_y_points_up():
    rows, columns = np.nonzero(Shape([Ellipse(600, 2400, 100, 100)]).picture(100) > 0.5)
    assert (rows.mean(), columns.mean()) == pytest.approx((19.5, 19.5))


def test_a_stroke_that_overshoots_its_start_leaves_no_hole():
    turn = np.linspace(0, 2.6 * np.pi, 200)
    stroke = Polygon(np.column_stack([1500 + 400 * np.cos(turn), 1500 + 400 * np.sin(turn)]))
    picture = Shape([stroke]).picture()
    assert Domain.square().measure(picture) == pytest.approx(np.pi * 0.16, rel=0.02)


def test_shapes_survive_json():
    shape = Shape([*random_tumour(3).foci, Polygon(((0, 0), (500, 0), (0, 500)))])
    assert Shape.from_json(shape.to_json()) == shape
