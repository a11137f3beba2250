"""Grow a tumour forward in time."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from recon_core.errors import InputError, check_whole
from recon_core.model import (
    Domain,
    Parameters,
    Tumour,
    box_for,
    interface_width,
    organ_picture,
    tumour_picture,
    with_organ,
)
from recon_core.model.domain import as_volume
from recon_core.model.drawing import maps_png
from recon_core.progress import Progress, silent
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import (
    MAX_PIXELS,
    PIXELS,
    Numerics,
    check_days,
    check_doubling,
    check_work,
    checked_pixels,
    discretise,
    mesh_warnings,
)
from recon_core.solver.solver import Solver, shared_solver
from recon_core.solver.speed import model_days, model_doubling_days, time_scale

_MAX_FRAME_PIXELS = 10**8
_BOUNDARY_WIDTHS = 3
"""The boundary condition keeps even a tumour that presses on it about this many interface widths
away."""


@dataclass(frozen=True, eq=False)
class Growth:
    """Pictures of the fields at the start and the end, and at evenly spaced `times`."""

    phi_0: np.ndarray
    phi_T: np.ndarray
    sigma_T: np.ndarray
    p_T: np.ndarray
    times: np.ndarray
    phi: np.ndarray
    sigma: np.ndarray
    p: np.ndarray
    area: np.ndarray
    """The area of φ > 0.5 at `times`, in mm². In 3D it holds the same numbers as `volume`."""
    psa: np.ndarray
    """The serum PSA ∫ p dx at `times`, in ng/mL/cc × mm²."""
    warnings: tuple[str, ...]
    time_scale: float
    """The patient's days for one of the model's. `times` are the patient's."""
    _solver: Solver = field(repr=False)
    _start: np.ndarray = field(repr=False)
    _doubling_days: float | None = field(repr=False)

    @property
    def volume(self) -> np.ndarray:
        """The volume of φ > 0.5 at `times`, in mm³. Only a growth in 3D has one."""
        return as_volume(self.area, self._solver.mesh.domain.dimensions)

    @property
    def organ(self) -> np.ndarray | None:
        """1 inside the wall and 0 beyond it, if there is one."""
        return organ_picture(self._solver.mesh.domain, max(self.phi_T.shape))

    @cached_property
    def doubling_days(self) -> float | None:
        """The doubling time of the volume at the start, or None if the tumour does not grow."""
        return self._doubling_days or model_doubling_days(self._solver, self._start, silent)

    def _repr_png_(self) -> bytes:
        maps = {name: getattr(self, name) for name in ("phi_0", "phi_T", "sigma_T", "p_T")}
        domain = replace(
            self._solver.mesh.domain, time_scale=self.time_scale, doubling_days=self._doubling_days
        )
        return maps_png(maps, domain, " ".join(self.warnings))


def serum_psa(solver: Solver, fields: Fields) -> float:
    return solver.spaces[2].integral(fields[2]) / 1000 ** fields[2].ndim


def project_tumour(solver: Solver, tumour: Tumour, role: str) -> np.ndarray:
    """The control variables of φ."""
    pixels = min(solver.mesh.pixels, MAX_PIXELS)
    return solver.spaces[0].project(tumour_picture(tumour, role, solver.mesh.domain, pixels))


def boundary_warnings(
    phi: np.ndarray, when: str, domain: Domain, parameters: Parameters
) -> tuple[str, ...]:
    margin = math.ceil(_BOUNDARY_WIDTHS * interface_width(parameters) / domain.pixel(phi))
    interior = phi[*[slice(margin, -margin)] * phi.ndim]
    if (phi > 0.5).sum() == (interior > 0.5).sum():
        return ()
    return (
        f"The tumour reaches the boundary {when}, where the model holds φ at 0. "
        "Raise the side of the patch to give it room.",
    )


def _growth_warnings(solver: Solver, phi_T: np.ndarray) -> tuple[str, ...]:
    warnings = mesh_warnings(solver.mesh, solver.parameters)
    warnings += boundary_warnings(phi_T, "by the end", solver.mesh.domain, solver.parameters)
    if phi_T.max() <= 0.5:
        warnings += ("The tumour has vanished: it was too small or too starved to survive.",)
    return warnings


def _check_frames(frames: int, pixels: int, domain: Domain) -> None:
    check_whole("frames", frames, 0, 2000)
    if frames * math.prod(domain.shape(pixels)) > _MAX_FRAME_PIXELS:
        power = domain.size_unit[-1]
        raise InputError(
            f"frames × pixels{power} may be {_MAX_FRAME_PIXELS:.0e} at most. Lower either."
        )


def simulate(
    initial: Tumour,
    days: float,
    parameters: Parameters | None = None,
    numerics: Numerics | None = None,
    *,
    pixels: int = PIXELS,
    frames: int = 0,
    organ: Tumour | None = None,
    doubling_days: float | None = None,
    progress: Progress | None = None,
) -> Growth:
    """Grow `initial` for `days`, and keep `frames` pictures on the way.

    A volume, as [slice, row, column], or a shape of ellipsoids grows in 3D; `pixels` is then 96
    unless it is given.
    The edge of `organ` is a wall. `doubling_days` slows or speeds all rates together, so that the
    volume of `initial` grows at the rate that doubles it in as many days.
    """
    parameters = parameters or Parameters()
    numerics = numerics or Numerics()
    progress = progress or silent
    if doubling_days is not None:
        check_doubling(doubling_days)
    check_days(days, patients=doubling_days is not None)
    box = box_for(initial, numerics.side)
    mesh = discretise(numerics, parameters, box, walled=organ is not None)
    pixels = checked_pixels(pixels, mesh.domain)
    _check_frames(frames, pixels, mesh.domain)
    picture = tumour_picture(initial, "initial tumour", mesh.domain, min(mesh.pixels, MAX_PIXELS))
    check_work(mesh, 0 if doubling_days else days)
    domain, warnings = with_organ(mesh.domain, organ, picture)
    solver = shared_solver(parameters, replace(mesh, domain=domain), with_psa=True)
    start = solver.initial_fields(solver.spaces[0].project(picture))
    scale = 1.0
    if doubling_days is not None:
        scale = time_scale(doubling_days, model_doubling_days(solver, start[0], progress))

    def pictures(fields: Fields) -> list[np.ndarray]:
        phi, sigma, p = solver.pictures(fields, pixels)
        return [phi.clip(0, 1), sigma, p]

    times = np.linspace(0, days, frames)
    history = np.empty((3, frames, *domain.shape(pixels)), np.float32)
    sizes = np.empty(frames)
    psa = np.empty(frames)
    samples = solver.at_times(
        start, model_days(days, scale, mesh), np.r_[times, days] / scale, progress
    )
    for index, fields in zip(range(frames), samples, strict=False):
        history[:, index] = pictures(fields)
        sizes[index] = domain.measure(solver.spaces[0].picture(fields[0]))
        psa[index] = serum_psa(solver, fields)
    end = next(samples)
    phi_T, sigma_T, p_T = pictures(end)
    warnings += _growth_warnings(solver, end[0])
    phi, sigma, p = history
    return Growth(
        phi_0=solver.spaces[0].picture(start[0], pixels).clip(0, 1),
        phi_T=phi_T,
        sigma_T=sigma_T,
        p_T=p_T,
        times=times,
        phi=phi,
        sigma=sigma,
        p=p,
        area=sizes,
        psa=psa,
        warnings=warnings,
        time_scale=scale,
        _solver=solver,
        _start=start[0],
        _doubling_days=doubling_days,
    )
