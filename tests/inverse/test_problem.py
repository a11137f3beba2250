"""Problems beyond the paper's: several observations, and other domains than a square."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from recon_core import Ellipse, Numerics, Parameters, Shape
from recon_core.inverse import metrics
from recon_core.inverse.catalogue import load_method
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Task
from recon_core.inverse.observations import PHI, Observation, SerumPsa
from recon_core.inverse.problem import Problem, dot
from recon_core.inverse.stopping import solve
from recon_core.model.domain import Domain
from recon_core.model.shapes import draw
from recon_core.progress import silent
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import Solver

SIGMA, P = 1, 2


def solver_on(*lengths, **numerics):
    return Solver(
        Parameters(), discretise(Numerics(**numerics), Parameters(), Domain(lengths)), True
    )


@pytest.mark.parametrize("lengths", [(300.0, 420.0), (80.0, 100.0, 120.0)])
def test_one_adjoint_solve_gives_the_gradient_of_observations_on_several_days(lengths):
    solver = solver_on(*lengths, precision="double", tolerance=1e-10, ramp=False)
    random = np.random.default_rng(0)
    kinds = [
        (Observation, PHI, 0.3),
        (Observation, SIGMA, 0.7),
        (SerumPsa, P, 0.3),
        (Observation, PHI, 1),
    ]
    observations = [
        kind(field, day, np.full(solver.spaces[field].shape, 0.3), weight=random.uniform(1, 2))
        for kind, field, day in kinds
    ]
    problem, activities = Problem(solver, observations), []
    unknowns, direction = random.uniform(0, 1, (2, np.prod(problem.space.shape)))
    at = Evaluation(problem, unknowns, lambda activity, share: activities.append((activity, share)))
    slope = dot(at.derivative, direction)
    above, below = (Evaluation(problem, unknowns + e * direction, silent) for e in (1e-4, -1e-4))
    assert slope == pytest.approx((above.misfit - below.misfit) / 2e-4, rel=1e-5)
    solves = [
        activity for activity, share in activities if not share and "Compiling" not in activity
    ]
    assert solves[-1] == "Solving the adjoint problem" != solves[-2]
    alone = (
        Evaluation(
            Problem(solver, [o, *(replace(x, weight=0) for x in observations)]), unknowns, silent
        )
        for o in observations
    )
    assert at.misfit == pytest.approx(sum(each.misfit for each in alone))


@pytest.mark.parametrize("method", ["auto", "landweber", "lbfgs"])
def test_the_methods_work_on_an_oblong_domain_with_two_scans(method):
    solver = solver_on(620.0, 940.0)
    space = solver.spaces[PHI]
    truth = draw(Shape([Ellipse(560, 300, 170, 115, 10)]), space.domain, max(space.elements))
    grown = solver.forward(solver.initial_fields(space.project(truth)), [4, 10]).fields
    problem = Problem(solver, [Observation(PHI, day, fields[PHI]) for day, fields in grown.items()])
    settings = {"tolerance": 1e-4, "max_iterations": 25, "fixed_step": 1.0, "discrepancy": None}
    task = Task(problem=problem, method=load_method(method), guess=None, **settings)
    end, stop = solve(pickle.loads(pickle.dumps(task)))
    assert stop.explained
    assert metrics.dice(space.picture(end.phi_0), truth) > 0.97
