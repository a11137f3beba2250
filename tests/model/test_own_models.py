import io
import json
import math
import re

import numpy as np
import pytest
from scipy import integrate

import recon_core as hindcast
from recon_core import Experiment, Field, FisherKPP, GrowthModel, InputError, Numerics, parameter
from recon_core.model import Ellipse, Parameters, Shape
from recon_core.model.catalogue import MODELS
from recon_core.model.typesetting import equations
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import Solver
from tests.model.own_models import OWN, Gompertz, Necrosis

TUMOUR = Shape([Ellipse(14_000, 15_000, 3000, 4000)])
SMALL = Numerics(side=30_000, elements=48)


@pytest.fixture(autouse=True)
def registered():
    before = dict(MODELS)
    for name, model in OWN.items():
        hindcast.register_model(name, model)
    yield
    MODELS.clear()
    MODELS.update(before)


@pytest.mark.parametrize("model", [FisherKPP, *OWN.values()])
def test_the_kernels_agree_with_the_plain_operator(model):
    numerics = Numerics(side=30_000, elements=32, precision="double", tolerance=1e-10)
    mesh = discretise(numerics, model())
    grown = []
    for plain in (False, True):
        solver = Solver(model(), mesh, with_all_fields=True, plain=plain)
        phi = solver.spaces[0].project(0.8 * TUMOUR.picture(64, 30_000)) - 0.015
        grown.append(solver.grow(solver.initial_fields(phi), 20))
    np.testing.assert_allclose(*grown, atol=1e-8)
    assert np.ptp(grown[0][-1]) > 1e-3


@pytest.mark.parametrize("model", OWN.values())
def test_the_gradient_check_passes(model):
    experiment = Experiment(days=100, truth=TUMOUR, parameters=model(), numerics=SMALL)
    check = hindcast.check_gradient(experiment)
    assert check.transpose_error < 1e-9 and check.order == pytest.approx(2, abs=0.1)


def test_a_uniform_tumour_follows_its_reaction():
    model = Necrosis()
    growth = hindcast.simulate(np.full((16, 16), 0.2), 300, model, SMALL)
    exact = integrate.solve_ivp(lambda _, y: model.reaction(*y), (0, 300), [0.2, 0, 1], rtol=1e-9)
    found = [each.mean() for each in (growth.phi_T, growth.dead_T, growth.oxygen_T)]
    np.testing.assert_allclose(found, exact.y[:, -1], rtol=2e-3)
    assert not hasattr(growth, "sigma_T")


def test_a_run_is_saved_by_the_models_name_and_needs_it_to_open(tmp_path):
    case = {"truth": TUMOUR, "model": "gompertz", "set": {"a": 0.003}, "days": 100}
    run = hindcast.open_case(**case, side=30_000, elements=48).finish()
    assert run.metrics["dice_0"] > 0.9
    hindcast.save_run(run, tmp_path / "run.npz")
    saved = json.loads(np.load(tmp_path / "run.npz")["settings"].item())
    assert saved["parameters"] == {"$model": "gompertz", "D": 0.01, "a": 0.003}
    assert hindcast.load_run(tmp_path / "run.npz").experiment.parameters == Gompertz(a=0.003)
    del MODELS["gompertz"]
    with pytest.raises(InputError, match=r"'gompertz' is not here.*register_model"):
        hindcast.load_run(tmp_path / "run.npz")


def test_a_second_field_can_be_measured():
    model = Necrosis()
    growth = hindcast.simulate(TUMOUR, 100, model, SMALL, pixels=96)
    buffer = io.BytesIO(growth._repr_png_())
    assert buffer.read(4) == b"\x89PNG"

    def misfit(dead):
        given = {"sigma_measurement": dead, "weights": hindcast.Weights(phi=0, sigma=1)}
        start = {"guess": TUMOUR, "method": "fixed", "max_iterations": 0}
        experiment = Experiment(
            days=100, measurement=growth.phi_T, parameters=model, numerics=SMALL, **given, **start
        )
        return next(hindcast.reconstruct(experiment)).misfit

    assert misfit(growth.dead_T) < 0.01 * misfit(2 * growth.dead_T)


@pytest.mark.slow
def test_studies_take_a_model_that_workers_cannot_import():
    class Local(GrowthModel):
        rate = parameter(0.01, "r", "/day", 1e-4, 1)

        @property
        def fields(self):
            return (Field("N", 0.01),)

        def reaction(self, N):
            return self.rate * N * (1 - N**2)

    hindcast.register_model("local", Local)
    smooth = hindcast.simulate(TUMOUR, 50, Local(), SMALL).phi_T
    grown = hindcast.simulate(smooth, 100, Local(rate=0.015), SMALL)
    fit = hindcast.calibrate(grown.phi_0, grown.phi_T, 100, parameters=Local(), numerics=SMALL)
    assert fit.values["rate"] == pytest.approx(0.015, rel=0.02)
    experiment = Experiment(days=100, truth=TUMOUR, parameters=Local(), numerics=SMALL)
    assert hindcast.ages(experiment, [50, 100], workers=2).plausible == (50, 100)


def text_of(model):
    return [re.sub("<[^>]*>", "", line) for line in equations(model)]


def test_the_equations_follow_from_the_reaction():
    assert text_of(FisherKPP()) == [
        "∂tN=DΔN+ρN(1−N)−uN",
        "u=∑βcdiexp(ti−tτc)(cytotoxic)",
        "N←Nexp(−αdi(1+diα/β))(radiation)",
    ]
    assert text_of(Gompertz()) == ["∂tN=DΔN−aNlog(N)"]
    assert text_of(Parameters())[:2] == [
        "∂tφ=λΔφ−F′(φ)+(m(σ)−mrefu)h′(φ)",
        "F′(φ)=2Mφ(1−φ)(1−2φ)",
    ]
    assert "&lt;i&gt;δ" in equations(Necrosis())[1]


def model_with(reaction=FisherKPP.reaction, fields=lambda self: (Field("N", self.D),), **more):
    members = {
        "D": parameter(0.01, "D", "mm²/day", 0, 1),
        "rho": parameter(0.01, "ρ", "/day", 0, 1),
        "fields": property(fields),
        "reaction": reaction,
    }
    return type("Mine", (GrowthModel,), members | more)


def test_a_parameter_that_no_symbol_can_stand_for_is_shown_as_its_number():
    model = model_with(lambda self, N: math.sqrt(self.rho) * N * (1 - N))
    assert text_of(model()) == ["∂tN=0.01ΔN+0.1N(1−N)"]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (model_with(lambda self, N: self.roh * N), r"line \d+ of test_own.*self.roh.*no attribute"),
        (model_with(lambda self, N: N if N < 1 else 0), r"line \d+ of .*cannot be compared"),
        (model_with(lambda self, N: N * math.exp(-N)), r"line \d+ of .*the module math"),
        (model_with(lambda self, N: np.sin(N)), "cannot use np.sin"),
        (model_with(lambda self, N: np.maximum(N, 0)), "cannot use np.maximum"),
        (model_with(lambda self, N: -N * np.log(N)), "not finite where N = 0.*recon_core.log"),
        (model_with(lambda self, N: N ** (2 / 3) - N), "not finite where N = -0.02"),
        (model_with(lambda self, N: 1 - N), "is 1 in tissue with no tumour"),
        (model_with(lambda self, N: (N, N)), r"from line \d+ .*one term for each of N"),
        (model_with(lambda self, N: None), "one term for each of N"),
        (model_with(lambda self, N, M: N), r"one argument for each field: reaction\(self, N\)"),
        (model_with(GrowthModel.reaction), "no method `reaction`"),
        (model_with(fields=lambda self: Field("N", 1)), "must give a tuple of Field"),
        (model_with(fields=lambda self: [Field(n, 1) for n in "abcd"]), "1 to 3 fields, not 4"),
        (model_with(fields=lambda self: (Field("N", -1),)), "diffusivity of N must be"),
        (model_with(fields=lambda self: (Field("N", 0),)), "one field must diffuse"),
        (model_with(fields=lambda self: (Field("a b", 1),)), "no name of letters"),
        (model_with(fields=lambda self: (Field("N", 1, at_rest=1),)), "must be 0 at rest"),
        (model_with(k=parameter(2, "k", "", 0, 1)), "k must be between 0 and 1"),
        (model_with(k=1, __annotations__={"k": float}), "Mine.k needs a unit and bounds"),
        (model_with(speed=parameter(1, "v", "", 0, 1)), "speed cannot be a parameter"),
    ],
)
def test_a_mistake_is_pointed_at(model, words):
    with pytest.raises(InputError, match=words):
        hindcast.register_model("mine", model)
    assert "mine" not in MODELS


def test_a_model_must_be_registered_and_under_a_name_of_its_own():
    with pytest.raises(InputError, match=r"register_model\(\"a-name\", Mine\)"):
        hindcast.simulate(TUMOUR, 10, model_with()())
    with pytest.raises(InputError, match="such as FisherKPP"):
        Experiment(days=10, truth=TUMOUR, parameters=FisherKPP)
    for name, words in (("fisher-kpp", "built-in"), ("My model", "small letters")):
        with pytest.raises(InputError, match=words):
            hindcast.register_model(name, model_with())
