"""How the model is discretised, and the limits on a request."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from recon_core.errors import InputError, check_choice, check_number, check_whole
from recon_core.model import MAX_SIDE, SIDE, Domain, GrowthModel, interface_width
from recon_core.model.domain import MAX_SHARP_SIDE
from recon_core.model.reactions import reactions_of
from recon_core.solver.quadrature import QUADRATURES

MAX_ELEMENTS = 1024
MIN_DAYS, MAX_DAYS = 0.01, 1000.0
"""The limits on a duration, in days of the model. The upper one is in its `time_unit`."""
MAX_PATIENT_DAYS = 36500.0
MAX_PIXELS = 2048

MAX_VOLUME_ELEMENTS = 8e6
MAX_VOLUME_WORK = 2e9
"""The most that φ's elements times the steps of one solve may be in 3D."""
MAX_VOLUME_PIXELS = 256
VOLUME_PIXELS = 96
_THINNEST_BOX = 100.0
"""The shortest side that a volume may have, in µm."""


class _Default(int):
    """A default value that can be told apart from the same number given by the user."""


class _DefaultSide(float):
    """Stands for the side that suits the model."""


PIXELS = _Default(256)
"""The default size of a result's pictures. For volumes it stands for `VOLUME_PIXELS`."""


class _Resolution(NamedTuple):
    """The default mesh for a sharp front. In 3D it is as coarse as an error of 1% allows."""

    element: float
    """The largest element, in µm."""
    element_in_widths: float
    """The largest element, in interface widths."""
    multiple: int
    """The number of elements is a multiple of this."""
    coarsenings: tuple[int, ...]
    """The factors to try for the mesh of the other fields, best first."""
    coarse_element_in_decay_lengths: float
    """The largest element of those, in their shortest decay length."""


class _DensityResolution(NamedTuple):
    """The same for a model without a sharp front. All its fields share one mesh."""

    element_in_widths: float
    fewest_elements: int
    """Along the longest side."""
    most_elements: float
    """In all."""
    step: float
    """In the time that a faint trace takes to grow by a factor e."""


_RESOLUTIONS = {
    2: _Resolution(
        element=SIDE / 256,
        element_in_widths=0.56,
        multiple=8,
        coarsenings=(2,),
        coarse_element_in_decay_lengths=0.6,
    ),
    3: _Resolution(
        element=SIDE / 192,
        element_in_widths=0.7,
        multiple=6,
        coarsenings=(3, 2),
        coarse_element_in_decay_lengths=1.0,
    ),
}
_DENSITY_RESOLUTIONS = {
    2: _DensityResolution(
        element_in_widths=0.5, fewest_elements=128, most_elements=512**2, step=0.1
    ),
    3: _DensityResolution(
        element_in_widths=1.0, fewest_elements=48, most_elements=1.3e6, step=0.15
    ),
}
_ELEMENT_AT_WALL = 0.5
"""In widths. Larger elements would blur the folds of an organ."""
_DENSITY_TIME_UNIT = 0.2
"""In the time that a faint trace takes to grow by a factor e."""


@dataclass(frozen=True, kw_only=True)
class Numerics:
    """Mesh, time step and shortcuts. A setting left at None follows the parameters."""

    side: float = _DefaultSide(SIDE)
    """Side of the square patch, or the longest of a box, in µm. By default it is the model's own:
    3000 for the paper's, and 60 000 for the others."""
    elements: int | None = None
    """Elements for the tumour along that side."""
    coarsening: int | None = None
    """The other fields live on a mesh this many times coarser: 1 to 4."""
    step: float | None = None
    """The time step in the model's days. If left to follow, it shortens while φ changes fast."""
    ramp: bool = True
    """Start with short steps, while the initial data settle."""
    tolerance: float = 1e-5
    """A step has converged when the next correction is this small, relative to the solution."""
    active_region: bool = True
    """Solve for the tumour only where it is, or where a trace of it could still grow to matter."""
    precision: str = "single"
    """Arithmetic of the time steps: "single" or "double"."""
    quadrature: str = "midpoint"
    """For the reactions: "midpoint", corrected for the grid's bias, or the paper's "gauss"."""

    def __post_init__(self) -> None:
        check_number("side", self.side, 100, MAX_SIDE, "µm")
        check_choice("precision", self.precision, ("single", "double"))
        check_choice("quadrature", self.quadrature, QUADRATURES)
        lowest = 1e-6 if self.precision == "single" else 1e-14
        check_number(f"tolerance in {self.precision} precision", self.tolerance, lowest, 1e-2)
        if self.elements is not None:
            check_whole("elements", self.elements, 8, MAX_ELEMENTS)
        if self.step is not None:
            check_number("step", self.step, 1e-3, 10, "days")
        if self.coarsening is not None:
            check_choice("coarsening", self.coarsening, (1, 2, 3, 4))
            if self.elements is not None and self.elements % self.coarsening:
                raise InputError(
                    f"elements ({self.elements}) must be a multiple of "
                    f"coarsening ({self.coarsening})."
                )

    @classmethod
    def paper(cls) -> "Numerics":
        """The paper's literal settings: one mesh of 256 elements, Δt = 0.1 and no shortcut."""
        return cls(
            elements=256,
            coarsening=1,
            step=0.1,
            ramp=False,
            active_region=False,
            precision="double",
            quadrature="gauss",
        )


@dataclass(frozen=True)
class Discretisation:
    """`Numerics` with every choice made."""

    domain: Domain
    elements: tuple[int, ...]
    """The number of φ's elements along each axis."""
    coarsening: int
    step: float
    split_fast_steps: bool
    ramp: bool
    tolerance: float
    active_region: bool
    precision: str
    points: int
    """The number of quadrature points along each axis of an element."""

    @property
    def pixels(self) -> int:
        """The pixels along the longest side of a picture that resolves a spline fully."""
        return 2 * max(self.elements) if len(self.elements) == 2 else 4 * max(self.elements) // 3

    def refined(self) -> "Discretisation":
        """A mesh with half the step and twice the elements along each axis, or 1.5 times in 3D."""
        factor = 2 if len(self.elements) == 2 else 1.5
        coarsening = self.coarsening
        elements = tuple(coarsening * math.ceil(factor * n / coarsening) for n in self.elements)
        return replace(self, elements=elements, step=self.step / 2)


def discretise(
    numerics: Numerics, parameters: GrowthModel, domain: Domain | None = None, walled: bool = False
) -> Discretisation:
    """Resolve the interface as well as the paper's mesh does, whatever the parameters.

    The domain is the square of `numerics.side`, unless one is given. `walled` says that it will
    have an organ.
    """
    domain = domain or Domain.square(with_side(numerics, parameters).side)
    elements = numerics.elements or _default_elements(parameters, domain, walled)
    coarsening = numerics.coarsening or _default_coarsening(parameters, domain, elements, walled)
    return Discretisation(
        domain=domain,
        elements=tuple(coarsening * max(n, 2) for n in domain.shape(elements // coarsening)),
        coarsening=coarsening,
        step=numerics.step or _default_step(parameters, domain),
        split_fast_steps=numerics.step is None,
        ramp=numerics.ramp,
        tolerance=numerics.tolerance,
        active_region=numerics.active_region and _has_active_region(parameters),
        precision=numerics.precision,
        points=QUADRATURES[numerics.quadrature],
    )


def with_side(numerics: Numerics, model: GrowthModel) -> Numerics:
    """With the model's own side, unless one was given, which must then suit the model."""
    if isinstance(numerics.side, _DefaultSide):
        return replace(numerics, side=model.default_side)
    check_side(numerics.side, model)
    return numerics


def check_side(side: float, model: GrowthModel) -> None:
    check_number("side", side, 100, largest_side(model), "µm")


def largest_side(model: GrowthModel) -> float:
    return MAX_SHARP_SIDE if model.has_sharp_front else MAX_SIDE


def edge_width(model: GrowthModel, mesh: Discretisation) -> float:
    """In µm, of the soft edge with which outlines are drawn and compared.

    A density has no interface, so for it this is about the least that the mesh resolves.
    """
    if model.has_sharp_front:
        return interface_width(model)
    element = mesh.domain.longest / max(mesh.elements)
    return min(max(interface_width(model), element), 2 * element)


def time_unit(model: GrowthModel) -> float:
    """The days that are to this model what one day is to the paper's: about a time step."""
    return 1.0 if model.has_sharp_front else _DENSITY_TIME_UNIT / model.front.relaxation


def _has_active_region(model: GrowthModel) -> bool:
    if model.has_sharp_front and not model.front.has_stable_tail:
        return False
    return reactions_of(model).vanish_with_tumour


def _density_elements(model: GrowthModel, domain: Domain, walled: bool) -> int:
    in_widths, fewest, most, _ = _DENSITY_RESOLUTIONS[domain.dimensions]
    if walled:
        in_widths = min(in_widths, _ELEMENT_AT_WALL)
    element = max(
        in_widths * interface_width(model), (domain.size / most) ** (1 / domain.dimensions)
    )
    return min(max(4 * math.ceil(domain.longest / element / 4 - 1e-9), fewest), MAX_ELEMENTS)


def _default_elements(parameters: GrowthModel, domain: Domain, walled: bool) -> int:
    if not parameters.has_sharp_front:
        return _density_elements(parameters, domain, walled or domain.organ is not None)
    resolution = _RESOLUTIONS[domain.dimensions]
    size = min(resolution.element, resolution.element_in_widths * interface_width(parameters))
    multiple = resolution.multiple
    return min(MAX_ELEMENTS, multiple * math.ceil(domain.longest / size / multiple - 1e-9))


def _default_coarsening(model: GrowthModel, domain: Domain, elements: int, walled: bool) -> int:
    if not model.has_sharp_front:
        return 1
    resolution = _RESOLUTIONS[domain.dimensions]
    shortest_decay = reactions_of(model).shortest_decay_length
    most = resolution.coarse_element_in_decay_lengths * shortest_decay * elements / domain.longest
    # A wall is as wide as those elements, and its error goes with that.
    if walled or domain.organ:
        most = min(most, 2)
    for coarsening in resolution.coarsenings:
        if elements % coarsening == 0 and coarsening <= most:
            return coarsening
    return 1


def _default_step(model: GrowthModel, domain: Domain) -> float:
    """It is rounded, so that a small change of a parameter seldom changes it."""
    if not model.has_sharp_front:
        longest = _DENSITY_RESOLUTIONS[domain.dimensions].step / model.front.relaxation
        return 2 ** (math.floor(4 * math.log2(longest)) / 4)
    # In a step, a sharp front may cross three quarters of its width, or relax eight times over.
    steps_per_day = max(model.front.crossing_rate / 0.75, model.front.relaxation / 8, 1)
    return 1 / math.ceil(steps_per_day)


def mesh_warnings(mesh: Discretisation, parameters: GrowthModel) -> tuple[str, ...]:
    """A sentence for the user if the mesh is too coarse for the interface."""
    elements = max(mesh.elements)
    per_width = math.sqrt(2) if parameters.has_sharp_front else 2 / 3
    needed = math.ceil(mesh.domain.longest * per_width / interface_width(parameters))
    if elements >= needed:
        return ()
    remedy = f"Use at least {needed}." if needed <= MAX_ELEMENTS else "Use a smaller patch."
    fault = "front is not resolved and its speed comes out wrong"
    if parameters.has_sharp_front:
        fault = "interface sticks to the grid and the shape comes out wrong"
    return (f"The mesh is too coarse: with {elements} elements the tumour's {fault}. {remedy}",)


def check_work(mesh: Discretisation, days: float) -> None:
    """Refuse a volume that is too large, or to grow it for this many of the model's days."""
    if len(mesh.elements) == 2:
        return
    count = math.prod(mesh.elements)
    written = " × ".join(map(str, mesh.elements))
    if min(mesh.domain.lengths) < _THINNEST_BOX or min(mesh.elements) < 4:
        raise InputError(
            f"The box is too thin for 3D: {min(mesh.domain.lengths):.3g} µm and "
            f"{min(mesh.elements)} elements, where it needs {_THINNEST_BOX:g} µm and 4. Add empty "
            "slices, give their thickness, or work on one slice."
        )
    if count > MAX_VOLUME_ELEMENTS:
        raise InputError(
            f"In 3D this takes {written} elements, and the limit is "
            f"{MAX_VOLUME_ELEMENTS / 1e6:g} million. Lower the side or the elements."
        )
    most = MAX_VOLUME_WORK / count * mesh.step
    if days > most:
        raise InputError(
            f"In 3D, {written} elements can grow for at most {most:.3g} days of the model, not "
            f"{days:.4g}: the limit is {MAX_VOLUME_WORK:.0e} elements × steps. Lower the days, the "
            "side or the elements."
        )


def most_pixels(domain: Domain) -> int:
    return MAX_PIXELS if domain.dimensions == 2 else MAX_VOLUME_PIXELS


def checked_pixels(pixels: int, domain: Domain, name: str = "pixels") -> int:
    if domain.dimensions == 3:
        name = f"{name} in 3D"
        if isinstance(pixels, _Default):
            pixels = VOLUME_PIXELS
    check_whole(name, pixels, 8, most_pixels(domain))
    return pixels


def most_days(model: GrowthModel, patients: bool = False) -> float:
    """Of the model's days, or of the patient's if a speed lies between the two."""
    if patients:
        return MAX_PATIENT_DAYS
    return min(float(f"{MAX_DAYS * time_unit(model):.3g}"), MAX_PATIENT_DAYS)


def check_doubling(days: float) -> float:
    check_number("The doubling time", days, 1, MAX_PATIENT_DAYS, "days")
    return days


def check_days(days: float, model: GrowthModel, patients: bool, name: str = "days") -> None:
    """Check a duration. If it is in the patient's days, `model_days` checks it again once the
    speed is known."""
    condition = "without a doubling time" if model.has_sharp_front else "at these rates"
    check_number(name, days, MIN_DAYS, most_days(model, patients), "" if patients else condition)
