"""How the model is discretised, and the limits on a request."""

import math
from dataclasses import dataclass, replace

from recon_core.errors import InputError, check_choice, check_number, check_whole
from recon_core.model import MAX_SIDE, SIDE, Domain, Parameters, interface_width
from recon_core.model.parameters import tilt_range
from recon_core.solver.quadrature import GAUSS, MIDPOINT

MAX_ELEMENTS = 1024
MIN_DAYS, MAX_DAYS = 0.01, 1000.0
"""Of the model."""
MAX_PATIENT_DAYS = 36500.0
MAX_PIXELS = 2048

_PAPER_ELEMENT = SIDE / 256


@dataclass(frozen=True, kw_only=True)
class Numerics:
    """Mesh, time step and shortcuts. A setting left at None follows the parameters."""

    side: float = SIDE
    """Side of the square patch, in µm."""
    elements: int | None = None
    """Elements per side for φ."""
    coarsening: int | None = None
    """σ and p live on a mesh this many times coarser: 1, 2 or 4."""
    step: float | None = None
    """The time step in days. If left to follow, it also shortens while φ changes fast."""
    ramp: bool = True
    """Start with short steps, while the initial data settle."""
    tolerance: float = 1e-5
    """A step has converged when the next correction is this small, relative to the solution."""
    active_region: bool = True
    """Solve for φ only near the tumour."""
    precision: str = "single"
    """Arithmetic of the time steps: "single" or "double"."""

    def __post_init__(self) -> None:
        check_number("side", self.side, 100, MAX_SIDE, "µm")
        check_choice("precision", self.precision, ("single", "double"))
        lowest = 1e-6 if self.precision == "single" else 1e-14
        check_number(f"tolerance in {self.precision} precision", self.tolerance, lowest, 1e-2)
        if self.elements is not None:
            check_whole("elements", self.elements, 8, MAX_ELEMENTS)
        if self.step is not None:
            check_number("step", self.step, 1e-3, 10, "days")
        if self.coarsening is not None:
            check_choice("coarsening", self.coarsening, (1, 2, 4))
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
        )


@dataclass(frozen=True)
class Discretisation:
    """`Numerics` with every choice made."""

    domain: Domain
    elements: tuple[int, ...]
    """For φ, along each axis."""
    coarsening: int
    step: float
    split_fast_steps: bool
    ramp: bool
    tolerance: float
    active_region: bool
    precision: str
    points: int = GAUSS
    """Of the quadrature, along each axis of an element."""

    @property
    def pixels(self) -> int:
        """Along the longest side of a picture that loses nothing of a spline."""
        return 2 * max(self.elements)

    def refined(self) -> "Discretisation":
        return replace(self, elements=tuple(2 * n for n in self.elements), step=self.step / 2)


def discretise(
    numerics: Numerics, parameters: Parameters, domain: Domain | None = None
) -> Discretisation:
    """Resolve the interface as well as the paper's mesh does, whatever the parameters.

    The domain is the square of `numerics.side`, unless one is given.
    """
    p, elements, domain = parameters, numerics.elements, domain or Domain.square(numerics.side)
    if elements is None:
        size = min(_PAPER_ELEMENT, 0.56 * interface_width(p))
        elements = min(MAX_ELEMENTS, 8 * math.ceil(domain.longest / size / 8 - 1e-9))
    shortest_decay = math.sqrt(min(p.eta / max(p.gamma_c, p.gamma_h), p.D / p.gamma_p))
    can_coarsen = elements % 2 == 0 and 2 * domain.longest / elements <= 0.6 * shortest_decay
    coarsening = numerics.coarsening or (2 if can_coarsen else 1)
    starved, fed = tilt_range(p)
    # A front crosses its own width in 1 / (3 M |m|) days, and relaxes in 1 / M.
    steps_per_day = max(3 * p.M * max(fed, -starved) / 0.75, p.M / 4, 1)
    return Discretisation(
        domain=domain,
        elements=tuple(coarsening * n for n in domain.shape(elements // coarsening)),
        coarsening=coarsening,
        step=numerics.step or 1 / math.ceil(steps_per_day),
        split_fast_steps=numerics.step is None,
        ramp=numerics.ramp,
        tolerance=numerics.tolerance,
        # From m = 1/3 on, healthy tissue is unstable and the faintest tail of φ grows.
        active_region=numerics.active_region and fed < 0.25,
        precision=numerics.precision,
        points=GAUSS if len(domain.lengths) == 2 else MIDPOINT,
    )


def mesh_warnings(mesh: Discretisation, parameters: Parameters) -> tuple[str, ...]:
    """A sentence for the user if the mesh is too coarse for the interface."""
    elements = max(mesh.elements)
    needed = math.ceil(mesh.domain.longest * math.sqrt(2) / interface_width(parameters))
    if elements >= needed:
        return ()
    remedy = f"Use at least {needed}." if needed <= MAX_ELEMENTS else "Use a smaller patch."
    return (
        f"The mesh is too coarse: with {elements} elements the tumour's interface sticks to "
        f"the grid and the shape comes out wrong. {remedy}",
    )


def most_days(patients: bool) -> float:
    return MAX_PATIENT_DAYS if patients else MAX_DAYS


def check_doubling(days: float) -> float:
    check_number("The doubling time", days, 1, MAX_PATIENT_DAYS, "days")
    return days


def check_days(days: float, patients: bool, name: str = "days") -> None:
    """As far as can be told before the speed is known, if they are the patient's."""
    check_number(
        name, days, MIN_DAYS, most_days(patients), "without a doubling time" * (not patients)
    )
