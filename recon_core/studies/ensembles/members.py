"""One member of an ensemble: draw what the data leave open, then fit the rest to the data.

Noise alone would give a spread that is far too narrow, since thousands of pixels average it out.
A member also draws the width of the initial edge, the outline's detail that growth smooths away,
and an error of the discretisation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from recon_core.inverse.edges import signed_distance
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Task
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.gauss_newton import fit_to_end
from recon_core.inverse.methods.lbfgs import on_field
from recon_core.inverse.outlines.cost import Prior
from recon_core.inverse.outlines.curves import Curves
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.forward import ForwardMap, Outline
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.jacobian import Jacobian, linearise
from recon_core.inverse.outlines.local_model import GrownOutline, OutlineModel
from recon_core.inverse.outlines.resolution import usual_roughness
from recon_core.inverse.problem import Problem, dot
from recon_core.inverse.stopping import solve
from recon_core.inverse.trust_region import TrustRegion
from recon_core.inverse.tuning import ENSEMBLE, UNCERTAINTY
from recon_core.model import profile
from recon_core.progress import Progress, silent
from recon_core.studies.ensembles.perturbation import CORRELATION, DataErrors, smooth_noise


@dataclass(frozen=True, eq=False)
class CentralFit:
    """The result that members vary, and all that they can share."""

    task: Task
    phi_0: np.ndarray
    errors: DataErrors
    outline: Outline | None = None
    jacobian: Jacobian | None = None
    """Like `outline`, None if only a free field explains the measurement. None for a free surface
    too, whose Jacobian is quicker to make than to send to a worker."""


def central_fit(task: Task, start: np.ndarray) -> CentralFit:
    """`start` is the picture of a reconstructed φ₀."""
    fitter, quiet_task = Fitter(task), replace(task, progress=silent)
    as_field = Evaluation.of_picture(task.problem, start, task.progress)
    grown = _as_outline(fitter, start)
    if grown is None or (not grown.evaluation.explains and as_field.explains):
        return CentralFit(quiet_task, as_field.phi_0, DataErrors.of(as_field))
    if isinstance(grown.outline, FreeSurface):
        errors = DataErrors.of(grown.evaluation)
        return CentralFit(quiet_task, grown.evaluation.phi_0, errors, grown.outline)
    jacobian = _jacobian_at(fitter.forward, grown).compact()
    grown, _ = _refine(fitter, grown, jacobian)
    errors = DataErrors.of(grown.evaluation)
    return CentralFit(quiet_task, grown.evaluation.phi_0, errors, grown.outline, jacobian)


def fit_member(
    central: CentralFit, drawn: Mapping[str, float], random: np.random.Generator, progress: Progress
) -> Evaluation:
    """The member's origin, as a point of a problem with its own parameters and copy of the data."""
    shared = central.task.problem
    solver = shared.solver
    if drawn:
        solver = replace(solver, parameters=solver.parameters.updated(drawn))
    problem = Problem(solver, list(central.errors.perturbed(shared, random)), shared.free)
    task = replace(central.task, problem=problem, progress=progress)
    edge = ENSEMBLE.usual_edge * np.exp(UNCERTAINTY.edge_spread * random.standard_normal())
    if central.outline is None:
        return _fit_field(task, central.phi_0, edge, random)

    # A draw from the fit's own prior, from smooth up to twice the usual roughness.
    roughness = random.standard_normal(len(central.outline.roughness()))
    roughness *= 2 * usual_roughness(central.outline) * random.uniform()
    fitter, outline = Fitter(task, edge, prior_mean=roughness), central.outline
    if central.jacobian is None:
        grown = fitter.grow(outline)
        grown, _ = _refine(fitter, grown, _jacobian_at(fitter.forward, grown))
        return grown.evaluation
    # That Jacobian is of a residual blurred over the central fit's interface, and suits no other.
    if fitter.forward.width == central.jacobian.blur:
        grown, converged = _refine(fitter, fitter.grow(outline), central.jacobian)
        if converged and grown.evaluation.explains:
            return grown.evaluation
        outline = grown.outline
    return fit_to_end(fitter, outline, ENSEMBLE.first_order).evaluation


def _jacobian_at(forward: ForwardMap, grown: GrownOutline) -> Jacobian:
    everything = np.ones(len(grown.outline.vector), bool)
    outline, at = grown.outline, grown.evaluation
    return linearise(forward, outline, at, everything, forward.width, grown.jacobian)


def _as_outline(fitter: Fitter, picture: np.ndarray) -> GrownOutline | None:
    """The outline of this origin, fitted afresh if it does not explain the measurement as drawn."""
    is_field = fitter.problem.free or any(scan.is_density for scan in fitter.problem.scans)
    outline = None if is_field else _traced(fitter, picture)
    if outline is None:
        return None
    grown = fitter.grow(outline)
    if grown.evaluation.explains:
        return grown
    return fit_to_end(fitter, outline, ENSEMBLE.first_order)


def _traced(fitter: Fitter, picture: np.ndarray) -> Outline | None:
    """The outline that draws this picture best."""
    domain, width = fitter.problem.domain, fitter.forward.width
    first = fitter.starts.traced(picture, ENSEMBLE.first_order)
    if not isinstance(first, Foci):
        return first
    if first.count > ENSEMBLE.max_foci:
        return None
    near = ndimage.binary_dilation(picture > 0.01, iterations=2) & domain.inside(picture)
    if domain.dimensions == 3:
        # Drawing a volume for each coefficient would take minutes.
        return first.traced(picture, near, domain, width, ENSEMBLE.first_order)

    def difference(step: np.ndarray) -> np.ndarray:
        drawn = first.moved(step / first.scales).picture(domain, picture.shape, width)
        return (drawn - picture)[near]

    no_step = np.zeros(len(first.vector))
    found = optimize.least_squares(difference, no_step, bounds=(-3 * width, 3 * width), max_nfev=12)
    foci = first.moved(found.x / first.scales)
    curves = Curves.traced(picture, domain, width)
    if curves is None or (foci.is_round and not curves.holes.any()):
        return foci
    return curves


def _refine(fitter: Fitter, start: GrownOutline, jacobian: Jacobian) -> tuple[GrownOutline, bool]:
    """Steps on the central Jacobian, each one forward solve, and whether they converged."""
    forward = fitter.forward

    def prior_for(residual: np.ndarray) -> Prior:
        variance = forward.residuals.error_variance(dot(residual, residual), jacobian.blur)
        return Prior(variance, fitter.prior_mean)

    prior = prior_for(forward.residual(start.evaluation, jacobian.blur))
    model = OutlineModel(forward, start, jacobian, prior)
    steps = ENSEMBLE.surface_steps if isinstance(start.outline, FreeSurface) else ENSEMBLE.steps
    region = TrustRegion(model, steps, radius=forward.width, unit=forward.width)
    is_nearly_at_rest = False
    for step, _ in region.attempts():
        is_nearly_at_rest = step.promised < ENSEMBLE.max_last_gain * model.cost
        # The first residual holds the member's own draws, so it overstates the data's error.
        model.prior = prior_for(model.residual)
    return model.best, region.at_rest or is_nearly_at_rest


def _fit_field(
    task: Task, phi_0: np.ndarray, edge: float, random: np.random.Generator
) -> Evaluation:
    """L-BFGS from the result with a random change, which keeps what the data cannot see."""
    space = task.problem.space
    width, picture = task.problem.solver.edge_width / space.spacing, space.picture(phi_0)
    noise = smooth_noise(random, picture.shape, CORRELATION * width)
    if task.problem.solver.parameters.has_sharp_front:
        distance = signed_distance(space.domain.continued(picture), 16 * width)
        picture = profile(distance + ENSEMBLE.field_shift * width * noise, edge * width)
    else:
        picture *= np.exp(ENSEMBLE.field_spread * noise)
    guess = space.project(picture)
    task = replace(task, method=on_field, guess=guess, max_iterations=ENSEMBLE.field_iterations)
    end, _ = solve(task)
    return end
