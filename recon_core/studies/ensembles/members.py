"""One member of an ensemble: draw what the data leave open, then fit the rest to the data.

Noise alone would give a spread that is far too narrow, since thousands of pixels average it out.
A member also draws the width of the initial edge, the outline's detail that growth smooths away,
and an error of the discretisation.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize, special

from recon_core.inverse.edges import signed_distance
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Task
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.gauss_newton import ROUND, Fit, fit_round, roughness_of
from recon_core.inverse.methods.lbfgs import on_field
from recon_core.inverse.methods.relay import Relay, RelayedModel
from recon_core.inverse.methods.resolution import EDGE_SPREAD, ROUGHNESS
from recon_core.inverse.methods.trust_region import LocalModel, Outline
from recon_core.inverse.observations import Observation, SerumPsa
from recon_core.inverse.outlines.curves import traced
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.problem import Problem, dot
from recon_core.inverse.stopping import solve
from recon_core.model import interface_width, profile
from recon_core.progress import Progress, labelled, silent
from recon_core.solver.space import Space

_USUAL_EDGE = 0.9
"""Of the width at rest. Small ellipses of the paper's kind have a sharper edge than that."""
_START_SHIFT = 0.25
"""How far a free field starts from the result, in interface widths."""
_CORRELATION = 2.0
"""Errors of a measurement may be alike over this many interface widths, as a mask's are."""
_OUTLINE_CORRELATION = 8.0
"""A drawn outline strays to one side over this many interface widths."""
_MOST_FOCI = 6
_COARSE_ORDER = 5
_REFINING_STEPS, _LEAST_GAIN = 10, 2e-3
_FIELD_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class CentralFit:
    """The result that members vary, and all that they can share."""

    task: Task
    phi_0: np.ndarray
    differences: list[np.ndarray]
    """What grows from it, less each observation."""
    mesh_errors: list[np.ndarray]
    """What a mesh and a step twice as fine change of that."""
    outline: Outline | None
    """None if only a free field explains the measurement."""
    jacobian: np.ndarray | Relay | None


def central_fit(task: Task, start: np.ndarray) -> CentralFit:
    """`start` is the picture of a reconstructed φ₀."""
    fitter, best = Fitter(task), task.start_from(start)
    jacobian: np.ndarray | Relay | None = None
    if outline := None if task.problem.free else _traced(start, fitter):
        if not fitter.evaluate(outline).explains:
            outline = _fitted(fitter, outline)
        at = fitter.evaluate(outline)
        if at.explains or not best.explains:
            jacobian = _shared_jacobian(fitter, outline, at)
            outline, best, _ = _refined(fitter, outline, at, jacobian, 0.0)
        else:
            outline = None
    errors = task.problem.differences(best.trajectory.fields), _mesh_errors(best)
    return CentralFit(replace(task, progress=silent), best.phi_0, *errors, outline, jacobian)


def _shared_jacobian(fitter: Fitter, outline: Outline, at: Evaluation) -> np.ndarray | Relay:
    where = outline, at, np.ones(len(outline.vector), bool), fitter.width
    if relay := fitter.relay(*where):
        return replace(relay, first=relay.first._replace(progress=silent))
    return fitter.jacobian(*where).astype(np.float32)


def fit_member(
    central: CentralFit, drawn: Mapping[str, float], random: np.random.Generator, progress: Progress
) -> Evaluation:
    """The member's origin, as a point of a problem with its own parameters and copy of the data."""
    problem, solver = central.task.problem, central.task.problem.solver
    own = replace(solver, parameters=solver.parameters.updated(drawn)) if drawn else solver
    problem = Problem(own, list(_perturbed(central, random)), problem.free)
    task = replace(central.task, problem=problem, progress=progress)
    edge = _USUAL_EDGE * np.exp(EDGE_SPREAD * random.standard_normal())
    if central.outline is None or central.jacobian is None:
        return _fit_field(central, task, edge, random)

    # The fit's own prior, from smooth up to twice the usual roughness.
    preferred = random.standard_normal(len(central.outline.roughness()))
    preferred *= 2 * ROUGHNESS * random.uniform()
    fitter, outline = Fitter(task, edge, preferred), central.outline
    # That Jacobian is of a residual blurred over the central fit's interface, and suits no other.
    if fitter.width == interface_width(solver.parameters):
        at = fitter.evaluate(outline)
        outline, at, converged = _refined(fitter, outline, at, central.jacobian, preferred)
        if converged and at.explains:
            return at
    return fitter.evaluate(_fitted(fitter, outline))


def _traced(picture: np.ndarray, fitter: Fitter) -> Outline | None:
    """The outline that draws this picture best."""
    domain = fitter.problem.domain
    rough = Foci.of_picture(picture, domain, _COARSE_ORDER)
    if len(rough.foci) > _MOST_FOCI:
        return None
    near = ndimage.binary_dilation(picture > 0.01, iterations=2) & domain.inside(picture)

    def difference(move: np.ndarray) -> np.ndarray:
        drawn = rough.moved(move / rough.reach).picture(domain, picture.shape, fitter.width)
        return (drawn - picture)[near]

    reach = 3 * fitter.width
    still = np.zeros(len(rough.vector))
    found = optimize.least_squares(difference, still, bounds=(-reach, reach), max_nfev=12)
    foci, curves = rough.moved(found.x / rough.reach), traced(picture, domain, fitter.width)
    is_round = roughness_of(foci) < ROUND * len(foci.radii) and not (curves and curves.holes.any())
    return foci if is_round else curves or foci


def _fitted(fitter: Fitter, outline: Outline) -> Outline:
    fit = Fit(outline, min(_COARSE_ORDER, outline.highest_order))
    while not fit.ended:
        steps = fit_round(fitter, fit)
        try:
            while True:
                next(steps)
        except StopIteration as finished:
            fit = finished.value
    return fit.outline


def _refined(
    fitter: Fitter,
    outline: Outline,
    at: Evaluation,
    jacobian: np.ndarray | Relay,
    preferred: np.ndarray | float,
) -> tuple[Outline, Evaluation, bool]:
    """Steps on the central Jacobian, each one forward solve, and whether they came to rest."""
    blur = radius = fitter.width
    rows = jacobian.jacobian if isinstance(jacobian, Relay) else jacobian.astype(float)
    residual = fitter.residual(at, blur)
    model = LocalModel(outline, outline.highest_order, rows, residual, 0, preferred, _LEAST_GAIN)
    if isinstance(jacobian, Relay):
        first = jacobian.first._replace(
            solver=fitter.problem.solver, width=fitter.edge * blur, progress=fitter.task.progress
        )
        model = RelayedModel(model, replace(jacobian, first=first))
    for _ in range(_REFINING_STEPS):
        model.reweigh(fitter.residuals.error_variance(dot(model.residual, model.residual), blur))
        step, promised = model.step(radius)
        if model.has_settled(step, promised, fitter.width):
            return outline, at, True
        trial = fitter.evaluate(model.moved(step))
        if not trial.vanished and model.learn(step, fitter.residual(trial, blur)) > 0:
            outline, at = model.outline, trial
        else:
            radius = float(np.linalg.norm(step)) / 3
    return outline, at, promised < 0.02 * model.cost


def _moved(space: Space, controls: np.ndarray, source: Space) -> np.ndarray:
    """Each mesh has its own ψ at a wall, so there a field goes by way of its picture."""
    if space.wall:
        return space.project(source.picture(controls, max(*space.elements, *source.elements)))
    return space.transfer(controls, source)


def _mesh_errors(at: Evaluation) -> list[np.ndarray]:
    problem, solver = at.problem, at.problem.solver
    finer = replace(solver, mesh=solver.mesh.refined())
    start = finer.initial_fields(_moved(finer.spaces[0], at.phi_0, problem.space))
    progress = labelled(at.progress, "On a finer mesh")
    grown = finer.at_times(start, problem.days[-1], problem.days, progress)
    changes = {
        day: tuple(map(np.subtract, map(_moved, solver.spaces, fine, finer.spaces), own))
        for (day, own), fine in zip(at.trajectory.fields.items(), grown, strict=True)
    }
    return problem.seen(changes)


def _smooth_noise(random: np.random.Generator, shape: tuple[int, ...], length: float) -> np.ndarray:
    """Of unit variance, and alike over `length` pixels."""
    noise = ndimage.gaussian_filter(random.standard_normal(shape), length, mode="wrap")
    return noise / np.sqrt(np.mean(noise**2))


def _outline_change(seen: Observation, problem: Problem, random: np.random.Generator) -> np.ndarray:
    """What moving the measured outline by its own error does to φ."""
    space, width = problem.space, interface_width(problem.solver.parameters)
    moved = seen.outline_error * _smooth_noise(
        random, space.shape, _OUTLINE_CORRELATION * width / space.spacing
    )
    phi = (seen.values / np.maximum(space.ones, 1e-9)).clip(1e-9, 1 - 1e-9)
    return space.ones * (special.expit(special.logit(phi) + 2 * moved / width) - phi)


def _perturbed(central: CentralFit, random: np.random.Generator) -> Iterator[Observation]:
    """Each observation, plus its own residual with random weights: a wild bootstrap.

    That needs no model of the noise, so it serves a mask as well as a noisy field.
    """
    problem, mesh_share = central.task.problem, random.standard_normal()
    spaces = problem.solver.spaces
    share = _CORRELATION * interface_width(problem.solver.parameters) / problem.domain.longest
    weights = [_smooth_noise(random, space.shape, share * max(space.shape)) for space in spaces]
    parts = zip(problem.observations, central.differences, central.mesh_errors, strict=True)
    for each, difference, mesh_error in parts:
        space = spaces[each.field]
        if not isinstance(each, SerumPsa):
            added = mesh_share * mesh_error - weights[each.field] * difference
            if each.outline_error:
                added = added + _outline_change(each, problem, random)
            # In noisy data, whatever this adds to the result's misfit counts as noise.
            rise = space.inner(added, added - 2 * difference) if each.noise else 0.0
            each = replace(each, values=each.values + added, noise=max(each.noise + rise, 0.0))
        elif each.noise:
            shift = np.sqrt(each.noise / space.size) * random.standard_normal() * space.ones
            each = replace(each, values=each.values + shift, noise=2 * each.noise)
        yield each


def _fit_field(
    central: CentralFit, task: Task, edge: float, random: np.random.Generator
) -> Evaluation:
    """L-BFGS from the result with a shaken outline, which keeps what the data cannot see."""
    space = task.problem.space
    width = interface_width(task.problem.solver.parameters) / space.spacing
    distance = signed_distance(space.domain.continued(space.picture(central.phi_0)), 16 * width)
    distance += _START_SHIFT * width * _smooth_noise(random, distance.shape, _CORRELATION * width)
    guess = space.project(profile(distance, edge * width))
    return solve(replace(task, method=on_field, guess=guess, max_iterations=_FIELD_ITERATIONS))[0]
