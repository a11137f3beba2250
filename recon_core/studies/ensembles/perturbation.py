"""A member's own copy of the data, with errors like those that the measurement may have."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.observations import PHI, Observation, SerumPsa
from recon_core.inverse.problem import Problem
from recon_core.progress import labelled
from recon_core.solver.space import Space

CORRELATION = 2.0
"""Errors of a measurement may be alike over this many interface widths, as a mask's are."""
_OUTLINE_CORRELATION = 8.0
"""A drawn outline strays to one side over this many interface widths."""


@dataclass(frozen=True, eq=False)
class DataErrors:
    """What a result shows of the errors. Each list has an array for each observation."""

    differences: list[np.ndarray]
    """What grows from the result, less the observation."""
    mesh_errors: list[np.ndarray]
    """What a mesh and a step twice as fine change of that."""

    @classmethod
    def of(cls, result: Evaluation) -> "DataErrors":
        return cls(result.problem.differences(result.trajectory.fields), _mesh_errors(result))

    def perturbed(self, problem: Problem, random: np.random.Generator) -> Iterator[Observation]:
        """Each observation, plus its own residual with random weights: a wild bootstrap.

        That needs no model of the noise, so it serves a mask as well as a noisy field.
        """
        spaces = problem.solver.spaces
        mesh_factor = random.standard_normal()
        share = CORRELATION * problem.solver.edge_width / problem.domain.longest
        weights = [smooth_noise(random, space.shape, share * max(space.shape)) for space in spaces]
        parts = zip(problem.observations, self.differences, self.mesh_errors, strict=True)
        for each, difference, mesh_error in parts:
            space = spaces[each.field]
            if isinstance(each, SerumPsa):
                yield _with_noise_again(each, space, random)
                continue
            added = mesh_factor * mesh_error - weights[each.field] * difference
            if each.edge_error(space):
                added = added + _outline_change(each, problem, random)
            # In noisy data, whatever this adds to the result's misfit counts as noise.
            rise = space.inner(added, added - 2 * difference) if each.noise else 0.0
            yield replace(each, values=each.values + added, noise=max(each.noise + rise, 0.0))


def smooth_noise(random: np.random.Generator, shape: tuple[int, ...], length: float) -> np.ndarray:
    """Of unit variance, and alike over `length` pixels."""
    noise = ndimage.gaussian_filter(random.standard_normal(shape), length, mode="wrap")
    return noise / np.sqrt(np.mean(noise**2))


def _with_noise_again(psa: SerumPsa, space: Space, random: np.random.Generator) -> SerumPsa:
    if not psa.noise:
        return psa
    shift = np.sqrt(psa.noise / space.size) * random.standard_normal() * space.ones
    return replace(psa, values=psa.values + shift, noise=2 * psa.noise)


def _outline_change(scan: Observation, problem: Problem, random: np.random.Generator) -> np.ndarray:
    """What moving the measured outline by its own error does to φ."""
    space, width = problem.space, problem.solver.edge_width
    width_in_elements = width / space.spacing
    drawing = smooth_noise(random, space.shape, _OUTLINE_CORRELATION * width_in_elements)
    moved = scan.outline_error * drawing
    if scan.slice_error(space):
        # Rounding to whole slices errs to either side in turn, as a mask's pixels do.
        rounding = smooth_noise(random, space.shape, CORRELATION * width_in_elements)
        moved += scan.slice_error(space) * rounding
    phi = (scan.values / np.maximum(space.ones, 1e-9)).clip(1e-9, 1 - 1e-9)
    return space.ones * (special.expit(special.logit(phi) + 2 * moved / width) - phi)


def _mesh_errors(at: Evaluation) -> list[np.ndarray]:
    problem, solver = at.problem, at.problem.solver
    # A finer volume takes seven solves' time, and shows little beside a drawn outline's error.
    if problem.domain.dimensions == 3 and problem.detail_is_uncertain:
        return [np.zeros(each.values.shape) for each in problem.observations]
    finer = replace(solver, mesh=solver.mesh.refined())
    initial = finer.initial_fields(_transferred(at.phi_0, problem.space, finer.spaces[PHI]))
    progress = labelled(at.progress, "On a finer mesh")
    grown = finer.at_times(initial, problem.days[-1], problem.days, progress)
    changes = {}
    for day, fine_fields in zip(problem.days, grown, strict=True):
        on_own_mesh = map(_transferred, fine_fields, finer.spaces, solver.spaces)
        changes[day] = tuple(map(np.subtract, on_own_mesh, at.trajectory.fields[day]))
    return at.seen(changes)


def _transferred(controls: np.ndarray, source: Space, target: Space) -> np.ndarray:
    """By way of its picture at a wall, where each mesh has its own ψ, and in 3D, where the two
    meshes are not nested."""
    if target.wall or controls.ndim == 3:
        return target.project(source.picture(controls, max(*target.elements, *source.elements)))
    return target.transfer(controls, source)
