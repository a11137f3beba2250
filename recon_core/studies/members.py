"""One member of an ensemble: draw what the data leave open, then fit the rest to the data.

Noise alone would give a spread that is far too narrow, since thousands of pixels average it out.
A member also draws the width of the initial edge, the outline's detail that growth smooths away,
and an error of the discretisation.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from recon_core.inverse.method import Task
from recon_core.inverse.methods.gauss_newton import Fit, Fitter
from recon_core.inverse.methods.lbfgs import lbfgs
from recon_core.inverse.methods.outline import HIGHEST_ORDER, Outline
from recon_core.inverse.methods.trust_region import LocalModel
from recon_core.inverse.observations import Observation
from recon_core.inverse.problem import Evaluation
from recon_core.model.contours import signed_distance
from recon_core.model.parameters import Parameters, interface_width
from recon_core.model.shapes import profile
from recon_core.progress import Progress, labelled, silent
from recon_core.solver.layout import Fields
from recon_core.solver.solver import Solver
from recon_core.studies.fitting import Posed

_EDGE_FACTOR = 2.0
"""The initial edge is up to this many times wider, or narrower, than an edge at rest."""
_START_SHIFT = 0.25
"""How far a member starts from the result, in interface widths."""
_CORRELATION = 2.0
"""Errors of a measurement may be alike over this many interface widths, as a mask's are."""
_MOST_FOCI = 6
_COARSE_ORDER = 5
_REFINING_STEPS = 10
_FIELD_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class CentralFit:
    """The result that members vary, and all that they can share."""

    posed: Posed
    phi_0: np.ndarray
    residual: Fields
    mesh_error: Fields
    """What a mesh and a step twice as fine change at time T."""
    outline: Outline | None = None
    """None if only a free field explains the measurement."""
    jacobian: np.ndarray | None = None


def central_fit(posed: Posed, start: np.ndarray, progress: Progress) -> CentralFit:
    """`start` is the picture of a reconstructed φ₀."""
    fitter = Fitter(posed.task(progress))
    problem, jacobian = fitter.problem, None
    best = fitter.task.evaluate(problem.unknowns(problem.space.project(start)))
    if outline := None if posed.free else _traced(start, fitter):
        if not _explains(fitter.evaluate(outline)):
            outline = _fitted(fitter, outline)
        at = fitter.evaluate(outline)
        if _explains(at) or not _explains(best):
            everything = np.ones(len(outline.vector), bool)
            jacobian = fitter.jacobian(outline, at, everything, fitter.width).astype(np.float32)
            outline, best, _ = _refined(fitter, outline, at, jacobian, None)
        else:
            outline = None
    final = best.trajectory.final
    residual = tuple(m - f for m, f in zip(posed.data.fields, final, strict=True))
    return CentralFit(posed, best.phi_0, residual, _mesh_error(best, progress), outline, jacobian)


def fit_member(
    central: CentralFit, parameters: Parameters, random: np.random.Generator, progress: Progress
) -> Evaluation:
    """The member's origin, as a point of a problem that has its own copy of the data."""
    data = _perturbed(central, random)
    task = replace(central.posed, parameters=parameters, data=data).task(progress)
    edge = _EDGE_FACTOR ** random.uniform(-1, 1)
    if central.outline is None or central.jacobian is None:
        return _fit_field(central, task, edge, random)

    orders, count = central.outline.orders, len(central.outline.vector)
    # The fit's own prior, from smooth up to its full roughness.
    harmonics = random.uniform() * random.standard_normal(count) / np.maximum(orders, 1) ** 2
    preferred = Outline.from_vector(harmonics * (orders >= 2))
    fitter = Fitter(task, edge, preferred)
    shift = random.standard_normal(count) * (orders <= 2)
    shift *= _START_SHIFT * fitter.width / np.linalg.norm(shift) / central.outline.reach
    # Over a long time a small shift can grow beyond the reach of the shared Jacobian.
    for share in (1, 1 / 4, 0):
        outline = central.outline.moved(share * shift)
        if _explains(at := fitter.evaluate(outline)):
            break
    # That Jacobian is of a residual blurred over the anchor's interface, and suits no other.
    if fitter.width == interface_width(central.posed.parameters):
        outline, at, converged = _refined(fitter, outline, at, central.jacobian, preferred)
        if converged and _explains(at):
            return at
    return fitter.evaluate(_fitted(fitter, outline))


def _explains(at: Evaluation) -> bool:
    return at.problem.explains(at.misfit)


def _traced(picture: np.ndarray, fitter: Fitter) -> Outline | None:
    """The outline that draws this picture best."""
    rough = Outline.of_picture(picture, fitter.side, _COARSE_ORDER)
    if len(rough.foci) > _MOST_FOCI:
        return None
    near = ndimage.binary_dilation(picture > 0.01, iterations=2)

    def difference(move: np.ndarray) -> np.ndarray:
        drawn = rough.moved(move / rough.reach).picture(len(picture), fitter.side, fitter.width)
        return (drawn - picture)[near]

    reach = 3 * fitter.width
    still = np.zeros(len(rough.vector))
    found = optimize.least_squares(difference, still, bounds=(-reach, reach), max_nfev=12)
    return rough.moved(found.x / rough.reach)


def _fitted(fitter: Fitter, outline: Outline) -> Outline:
    fit = Fit(outline, _COARSE_ORDER)
    while not fit.ended:
        steps = fitter.round(fit)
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
    jacobian: np.ndarray,
    preferred: Outline | None,
) -> tuple[Outline, Evaluation, bool]:
    """Steps on a borrowed Jacobian, each one forward solve, and whether they came to rest."""
    blur = radius = fitter.width
    for _ in range(_REFINING_STEPS):
        residual = fitter.residual(at, blur)
        alpha = fitter.residuals.error_variance(float(np.sum(residual**2)), blur)
        rows = jacobian.astype(float)
        model = LocalModel(outline, HIGHEST_ORDER, rows, residual, alpha, preferred)
        step, promised = model.step(radius)
        if promised < 1e-3 * model.cost or np.linalg.norm(step) < 1e-3 * blur:
            return outline, at, True
        trial = fitter.evaluate(model.moved(step))
        if not trial.vanished and model.learn(step, fitter.residual(trial, blur)) > 0:
            outline, at = model.outline, trial
        else:
            radius = float(np.linalg.norm(step)) / 3
    return outline, at, promised < 0.02 * model.cost


def _mesh_error(at: Evaluation, progress: Progress) -> Fields:
    solver = at.problem.solver
    finer = Solver(solver.parameters, solver.mesh.refined(), solver.with_psa)
    start = finer.initial_fields(finer.spaces[0].transfer(at.phi_0, solver.spaces[0]))
    end = finer.grow(start, at.problem.days, labelled(progress, "On a finer mesh"))
    parts = zip(solver.spaces, finer.spaces, end, at.trajectory.final, strict=True)
    return tuple(own.transfer(fine, other) - coarse for own, other, fine, coarse in parts)


def _smooth_noise(random: np.random.Generator, size: int, length: float) -> np.ndarray:
    """Of unit variance, and alike over `length` pixels."""
    noise = ndimage.gaussian_filter(random.standard_normal((size, size)), length, mode="wrap")
    return noise / np.sqrt(np.mean(noise**2))


def _perturbed(central: CentralFit, random: np.random.Generator) -> Observation:
    """The one measurement, plus its own residual with random weights: a wild bootstrap.

    That needs no model of the noise, so it serves a mask as well as a noisy field.
    """
    posed, fields, noise = central.posed, [], []
    length = _CORRELATION * interface_width(posed.parameters) / posed.mesh.side
    mesh_share = random.standard_normal()
    spaces = posed.task(silent).problem.solver.spaces
    for index, (space, field) in enumerate(zip(spaces, posed.data.fields, strict=True)):
        residual = central.residual[index]
        weights = _smooth_noise(random, len(field), length * len(field))
        added = weights * residual + mesh_share * central.mesh_error[index]
        fields.append(field + added)
        # In noisy data, whatever this adds to the result's misfit counts as noise.
        rise = space.inner(added, added + 2 * residual)
        own = posed.data.noise[index]
        noise.append(max(own + rise, 0.0) if own else 0.0)
    data = replace(posed.data, fields=tuple(fields), noise=tuple(noise))
    if posed.weights.psa and (deviation := data.psa_deviation):
        psa = data.psa + deviation * random.standard_normal()
        return replace(data, psa=psa, psa_deviation=deviation * np.sqrt(2))
    return data


def _fit_field(
    central: CentralFit, task: Task, edge: float, random: np.random.Generator
) -> Evaluation:
    """L-BFGS from the result with a shaken outline, which keeps what the data cannot see."""
    problem, pixels = task.problem, central.posed.mesh.elements
    width = interface_width(problem.solver.parameters) * pixels / central.posed.mesh.side
    distance = signed_distance(problem.space.picture(central.phi_0, pixels), 16 * width)
    distance += _START_SHIFT * width * _smooth_noise(random, pixels, _CORRELATION * width)
    guess = problem.space.project(profile(distance, edge * width))
    for count, proposal in enumerate(lbfgs(replace(task, guess=guess))):
        if proposal.ending or count == _FIELD_ITERATIONS:
            break
    return proposal.evaluation
