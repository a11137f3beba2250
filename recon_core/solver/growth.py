"""Grow a tumour forward in time."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from recon_core.errors import Doubt, InputError, check_whole
from recon_core.model import (
    Domain,
    GrowthModel,
    Parameters,
    Tumour,
    box_for,
    interface_width,
    organ_picture,
    tumour_picture,
    with_organ,
)
from recon_core.model.catalogue import check_registered
from recon_core.model.domain import as_volume
from recon_core.model.drawing import maps_png
from recon_core.model.growth_model import check_doses, serum_field
from recon_core.model.therapies import Dose, in_order
from recon_core.progress import Progress, silent
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import (
    MAX_PIXELS,
    PIXELS,
    Discretisation,
    Numerics,
    check_days,
    check_doubling,
    check_work,
    checked_pixels,
    discretise,
    mesh_warnings,
    with_side,
)
from recon_core.solver.schedule import UNTREATED, Schedule
from recon_core.solver.solver import Solver, shared_solver
from recon_core.solver.speed import model_days, model_doubling_days, time_scale

_MAX_FRAME_PIXELS = 10**8
_BOUNDARY_WIDTHS = 3
"""The boundary condition keeps even a tumour that presses on it about this many interface widths
away."""


@dataclass(frozen=True, eq=False)
class Growth:
    """Pictures of the fields at the start and the end, and at evenly spaced `times`.

    Whatever the model, its tumour is `phi`. Any other field is an attribute by its own name: the
    paper's model has `sigma` and `p` at `times`, and `sigma_T` and `p_T` at the end.
    """

    phi_0: np.ndarray
    phi_T: np.ndarray
    times: np.ndarray
    phi: np.ndarray
    others: Mapping[str, np.ndarray]
    """The pictures of the other fields, by those names."""
    area: np.ndarray
    """The area of φ > 0.5 at `times`, in mm² of the patch. In 3D it is `volume`."""
    psa: np.ndarray
    """The serum PSA ∫ p dx at `times`, in ng/mL/cc × mm², or × mm³ in 3D. NaN if the model has
    none."""
    warnings: tuple[str, ...]
    time_scale: float
    """The patient's days for one of the model's. `times` are the patient's."""
    _solver: Solver = field(repr=False)
    _start: np.ndarray = field(repr=False)
    _doubling_days: float | None = field(repr=False)

    def __post_init__(self) -> None:
        vars(self).update(self.others)

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """The tumour at the start, and every field at the end."""
        at_end = {name: each for name, each in self.others.items() if name.endswith("_T")}
        return {"phi_0": self.phi_0, "phi_T": self.phi_T, **at_end}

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
        """The doubling time of the volume at the start, untreated, or None if it does not grow."""
        return self._doubling_days or model_doubling_days(self._solver, self._start, silent)

    def _repr_png_(self) -> bytes:
        domain = replace(
            self._solver.mesh.domain, time_scale=self.time_scale, doubling_days=self._doubling_days
        )
        titles = {f"{f.name}_T": f"{f.label} at T" for f in self._solver.parameters.fields[1:]}
        maps = {titles.get(name, name): picture for name, picture in self.maps.items()}
        return maps_png(maps, domain, " ".join(self.warnings), own_range=titles.values())


def serum_psa(solver: Solver, fields: Fields) -> float:
    index = serum_field(solver.parameters)
    if index is None:
        return math.nan
    return solver.spaces[index].integral(fields[index]) / 1000 ** fields[index].ndim


def project_tumour(solver: Solver, tumour: Tumour, role: str) -> np.ndarray:
    """The control variables of φ."""
    return solver.spaces[0].project(initial_picture(tumour, role, solver.parameters, solver.mesh))


def initial_picture(
    tumour: Tumour, role: str, model: GrowthModel, mesh: Discretisation
) -> np.ndarray:
    """A density may be faint, but not negative: below zero its growth would run away."""
    is_density = not model.has_sharp_front
    picture = tumour_picture(tumour, role, mesh.domain, min(mesh.pixels, MAX_PIXELS), is_density)
    return picture.clip(0) if is_density else picture


def boundary_warnings(
    phi: np.ndarray, when: str, domain: Domain, parameters: GrowthModel
) -> tuple[str, ...]:
    is_pinned = parameters.fields[0].is_pinned
    reach = (_BOUNDARY_WIDTHS if is_pinned else 1) * interface_width(parameters)
    margin = min(math.ceil(reach / domain.pixel(phi)), max(min(phi.shape) // 4, 1))
    interior = phi[*[slice(margin, -margin)] * phi.ndim]
    if (phi > 0.5).sum() == (interior > 0.5).sum():
        return ()
    effect = "where the model holds φ at 0" if is_pinned else "which acts as a wall"
    remedy = "Raise the side of the patch to give it room."
    return (Doubt(f"The tumour reaches the boundary {when}, {effect}. {remedy}"),)


def _growth_warnings(solver: Solver, phi_T: np.ndarray) -> tuple[str, ...]:
    warnings = mesh_warnings(solver.mesh, solver.parameters)
    warnings += boundary_warnings(phi_T, "by the end", solver.mesh.domain, solver.parameters)
    if phi_T.max() > 0.5:
        return warnings
    if solver.parameters.has_sharp_front:
        if solver.schedule:
            return (*warnings, "The tumour has vanished under the treatment.")
        return (*warnings, "The tumour has vanished: it was too small or too starved to survive.")
    return (*warnings, "At the end the density is nowhere above 0.5, so the tumour's size is 0.")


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
    parameters: GrowthModel | None = None,
    numerics: Numerics | None = None,
    *,
    pixels: int = PIXELS,
    frames: int = 0,
    organ: Tumour | None = None,
    doubling_days: float | None = None,
    treatment: Iterable[Dose] = (),
    progress: Progress | None = None,
) -> Growth:
    """Grow `initial` for `days`, and keep `frames` pictures on the way.

    The class of `parameters` is the model, and by default the paper's.
    A volume, as [slice, row, column], or a shape of ellipsoids grows in 3D; `pixels` is then 96
    unless it is given.
    The edge of `organ` is a wall. `doubling_days` slows or speeds all rates together, so that the
    volume of `initial` grows at the rate that doubles it in as many days, if it is not treated.
    `treatment` has the doses, on the patient's days.
    """
    return simulate_under(
        Schedule(in_order(treatment)),
        initial,
        days,
        parameters or Parameters(),
        numerics or Numerics(),
        pixels=pixels,
        frames=frames,
        organ=organ,
        doubling_days=doubling_days,
        progress=progress or silent,
    )


def simulate_under(
    schedule: Schedule,
    initial: Tumour,
    days: float,
    parameters: GrowthModel,
    numerics: Numerics,
    *,
    pixels: int,
    frames: int,
    organ: Tumour | None,
    doubling_days: float | None = None,
    progress: Progress,
) -> Growth:
    """`simulate` for the model's `days`, with doses that may be on another clock."""
    check_registered(parameters)
    check_doses(schedule.doses, parameters)
    numerics = with_side(numerics, parameters)
    if doubling_days is not None:
        check_doubling(doubling_days)
    check_days(days, parameters, patients=doubling_days is not None)
    box = box_for(initial, numerics.side)
    mesh = discretise(numerics, parameters, box, walled=organ is not None)
    pixels = checked_pixels(pixels, mesh.domain)
    _check_frames(frames, pixels, mesh.domain)
    picture = initial_picture(initial, "initial tumour", parameters, mesh)
    check_work(mesh, 0 if doubling_days else days)
    domain, warnings = with_organ(
        mesh.domain, organ, picture, as_drawn=not parameters.has_sharp_front
    )
    solver = shared_solver(parameters, replace(mesh, domain=domain), with_all_fields=True)
    start = solver.initial_fields(solver.spaces[0].project(picture))
    scale = 1.0
    if doubling_days is not None:
        scale = time_scale(doubling_days, model_doubling_days(solver, start[0], progress))
    solver = solver.under(schedule.sped_up(1 / scale) if schedule else UNTREATED)

    def pictures(fields: Fields) -> list[np.ndarray]:
        phi, *others = solver.pictures(fields, pixels)
        return [phi.clip(0, 1), *others]

    times = np.linspace(0, days, frames)
    history = np.empty((len(start), frames, *domain.shape(pixels)), np.float32)
    sizes = np.empty(frames)
    psa = np.empty(frames)
    samples = solver.at_times(
        start, model_days(days, scale, parameters, mesh), np.r_[times, days] / scale, progress
    )
    for index, fields in zip(range(frames), samples, strict=False):
        history[:, index] = pictures(fields)
        sizes[index] = domain.measure(solver.spaces[0].picture(fields[0]))
        psa[index] = serum_psa(solver, fields)
    end = next(samples)
    at_end = pictures(end)
    warnings += _growth_warnings(solver, end[0])
    others: dict[str, np.ndarray] = {}
    for index, each in enumerate(parameters.fields[1:], 1):
        others |= {each.name: history[index], f"{each.name}_T": at_end[index]}
    return Growth(
        phi_0=solver.spaces[0].picture(start[0], pixels).clip(0, 1),
        phi_T=at_end[0],
        times=times,
        phi=history[0],
        others=others,
        area=sizes,
        psa=psa,
        warnings=warnings,
        time_scale=scale,
        _solver=solver,
        _start=start[0],
        _doubling_days=doubling_days,
    )
