"""Doses in the forward, the linearised and the adjoint solve."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import recon_core as hindcast
from recon_core import Dose, Drug, Ellipse, Ellipsoid, Field, FisherKPP, Numerics, Parameters, Shape
from recon_core.inverse.dynamics import Dynamics
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model.catalogue import MODELS
from recon_core.solver.numerics import discretise
from recon_core.solver.schedule import Schedule
from recon_core.solver.solver import Solver

REFERENCES = Path(__file__).parents[1] / "reference"
KPP = FisherKPP(D=0.02, rho=0.015)
SMALL_KPP = FisherKPP(D=1e-4, rho=0.05)
DISC = Shape((Ellipse(380, 360, 150, 120, 20),))
SMALL = Numerics(side=750, elements=48, step=0.5)
# Before the start, on it, on a step, and between two.
DRUGS = (Dose(-2, "cytotoxic", 20), Dose(1, "cytotoxic", 30), Dose(1.63, "antiangiogenic", 10))
RAYS = (Dose(0, "radiation", 3), Dose(1, "cytotoxic", 60), Dose(1.63, "radiation", 5))
TREATED = [(Parameters(), DRUGS), (SMALL_KPP, RAYS)]


def distance(found, known):
    return np.linalg.norm(found - known) / np.linalg.norm(known)


@pytest.mark.parametrize(
    ("name", "model", "days"),
    [("treated", Parameters(), (30, 60, 90)), ("kpp_treated", KPP, (60, 120, 240))],
)
def test_the_references_are_matched(name, model, days):
    known = np.load(REFERENCES / f"{name}.npz")
    doses = hindcast.read_treatment(REFERENCES / f"{name}.csv", model)
    for day in days:
        grown = hindcast.simulate(known["phi_0"], day, model, treatment=doses)
        assert distance(grown.phi_T, known[f"phi_{day}"]) < 0.015


@pytest.mark.parametrize(("model", "doses"), TREATED)
@pytest.mark.parametrize("organ", [None, Shape((Ellipse(330, 375, 260, 300),))])
def test_the_gradient_is_exact_across_doses(model, doses, organ):
    scan = hindcast.simulate(DISC, 3, model, SMALL, pixels=96).phi_T
    experiment = hindcast.Experiment(
        days=3, measurement=scan, parameters=model, numerics=SMALL, treatment=doses, organ=organ
    )
    check = hindcast.check_gradient(experiment)
    assert check.transpose_error < 1e-8
    assert check.order == pytest.approx(2, abs=0.05)


def test_the_gradient_is_exact_across_doses_in_3d():
    ball, numerics = Shape((Ellipsoid(300, 300, 300, 170, 150, 160),)), replace(SMALL, side=600)
    experiment = hindcast.Experiment(
        days=2,
        truth=ball,
        inverse_crime=True,
        parameters=SMALL_KPP,
        numerics=replace(numerics, elements=16),
        treatment=RAYS,
    )
    check = hindcast.check_gradient(experiment)
    assert check.transpose_error < 1e-8
    assert check.order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("model", "doses"), TREATED)
def test_the_plain_operator_and_checkpoints_give_the_same(model, doses):
    mesh = discretise(replace(SMALL, precision="double", tolerance=1e-11), model)
    tuned = Solver(model, mesh, True, schedule=Schedule(doses))
    initial = tuned.initial_fields(tuned.spaces[0].project(DISC.picture(96, 750)))
    kept, repeated = (tuned.forward(initial, [3], budget=budget) for budget in (2**30, 0))
    plain = replace(tuned, plain=True).grow(initial, 3)
    assert distance(kept.fields[3][0], plain[0]) < 1e-7
    first, second = (tuned.adjoint(each, kept.fields)[0] for each in (kept, repeated))
    assert distance(first, second) < 1e-7


@pytest.mark.parametrize(
    ("model", "doses", "names"),
    [
        (Parameters(), DRUGS, ("speed", "beta_c", "tau_c", "beta_a", "K_rho")),
        (SMALL_KPP, RAYS, ("speed", "beta_c", "alpha", "alpha_beta", "rho")),
    ],
)
def test_the_derivatives_in_the_speed_and_the_strengths_are_those_of_the_misfit(
    model, doses, names
):
    # Equal steps, whose number a small change of the speed leaves as it is.
    numerics = replace(SMALL, step=0.47, ramp=False, precision="double", tolerance=1e-12)
    scan = hindcast.simulate(DISC, 6, model, SMALL, pixels=96).phi_T
    experiment = hindcast.Experiment(
        days=3, measurement=scan, parameters=model, numerics=numerics, treatment=doses
    )
    dynamics = Dynamics(names, (1.0,) * len(names), numerics=numerics)
    problem = replace(Reconstruction(experiment).problem, dynamics=dynamics)
    unknowns = problem.unknowns(problem.space.project(DISC.picture(96, 750)))

    def at(point):
        return Evaluation(problem, point, lambda *_: None)

    derivatives = problem.extras_in(at(unknowns).derivative)
    for index, derivative in enumerate(derivatives, len(unknowns) - len(names)):
        step = 1e-4 * (np.arange(len(unknowns)) == index)
        by_difference = (at(unknowns + step).misfit - at(unknowns - step).misfit) / 2e-4
        assert derivative == pytest.approx(by_difference, rel=1e-3)


def test_a_scan_on_a_doses_day_comes_before_it():
    def peaks(doses):
        grown = hindcast.simulate(DISC, 4, SMALL_KPP, SMALL, frames=9, treatment=doses)
        return grown.phi.max(axis=(1, 2))

    untreated, treated = peaks([]), peaks([Dose(2, "radiation", 10), Dose(4, "radiation", 10)])
    assert treated[:5] == pytest.approx(untreated[:5], abs=1e-3)
    surviving = np.exp(-0.02 * 10 * (1 + 10 / 3))
    assert treated[5] == pytest.approx(surviving * untreated[5], rel=0.03)
    assert treated[-1] > treated[5]


def test_doses_that_come_too_late_or_are_nothing_change_nothing():
    untreated = hindcast.simulate(DISC, 3, numerics=SMALL).phi_T
    nothing = hindcast.simulate(DISC, 3, numerics=SMALL, treatment=[Dose(1, "cytotoxic", 0)])
    late = hindcast.simulate(DISC, 3, numerics=SMALL, treatment=[Dose(3, "cytotoxic", 75)])
    assert np.array_equal(nothing.phi_T, untreated)
    assert distance(late.phi_T, untreated) < 1e-4


def test_the_days_of_doses_and_their_lifetimes_are_the_patients():
    numerics = Numerics(side=750)
    slow = hindcast.simulate(
        DISC, 60, numerics=numerics, doubling_days=200, treatment=[Dose(20, "cytotoxic", 75)]
    )
    scale = slow.time_scale
    assert scale == hindcast.simulate(DISC, 1, numerics=numerics, doubling_days=200).time_scale > 3
    dose = Dose(20 / scale, "cytotoxic", 75)
    same = hindcast.simulate(
        DISC, 60 / scale, Parameters(tau_c=5 / scale), numerics, treatment=[dose]
    )
    assert distance(slow.phi_T, same.phi_T) < 1e-4


def test_daily_doses_are_followed_by_the_default_steps():
    doses, start = Dose(1, "cytotoxic", 1).repeated(1, 120), Shape((Ellipse(3e4, 3e4, 5e3, 4e3),))
    usual, fine = (
        hindcast.simulate(start, 120, KPP, numerics, treatment=doses).phi_T
        for numerics in (Numerics(), Numerics(step=0.125))
    )
    assert distance(usual, fine) < 0.005


class Hormonal(hindcast.GrowthModel):
    therapies = (Drug("hormone", "h", "mg", strength="beta", lifetime="tau"),)
    D = hindcast.parameter(1e-4, "D", "mm²/day", 1e-6, 1)
    beta = hindcast.parameter(0.1, "β", "/mg", 0, 1)
    tau = hindcast.parameter(1000, "τ", "days", 1, 1e4)

    @property
    def fields(self):
        return (Field("N", self.D),)

    def reaction(self, N, h=0):
        return 0.05 * np.exp(-h) * N * (1 - N)


def test_an_own_model_declares_its_kinds():
    hindcast.register_model("hormonal", Hormonal)
    try:
        treated = hindcast.simulate(DISC, 4, Hormonal(), SMALL, treatment=[Dose(0, "hormone", 10)])
        with pytest.raises(hindcast.InputError, match=r"kind 'cytotoxic'\. It has hormone"):
            hindcast.simulate(DISC, 4, Hormonal(), SMALL, treatment=DRUGS)
    finally:
        del MODELS["hormonal"]
    slower = hindcast.simulate(DISC, 4, FisherKPP(D=1e-4, rho=0.05 / np.e), SMALL)
    assert distance(treated.phi_T, slower.phi_T) < 2e-4


@pytest.mark.parametrize(
    ("therapy", "words"),
    [
        (Drug("hormone", "level", "mg", "beta", "tau"), "as level=0"),
        (Drug("hormone", "h", "mg", "gamma", "tau"), "'gamma', which is no parameter"),
        (Drug("hormone", "h", "mg", "tau", "beta"), "divides by beta"),
        (Drug("Hormone <b>", "h", "mg", "beta", "tau"), "no word in lower case"),
        ("hormone", "tuple of Drug and Radiation"),
    ],
)
def test_a_mistake_in_a_kind_is_named(therapy, words):
    with pytest.raises(hindcast.InputError, match=words):
        hindcast.register_model(
            "mistaken", type("Mistaken", (Hormonal,), {"therapies": (therapy,)})
        )
