"""How the command line spells the settings of a run, declared once.

The parser, the building of an experiment and the repeat command all read these tables.
A flag that was not given is None, and leaves its field as it is.
"""

from argparse import SUPPRESS, ArgumentTypeError
from typing import Any, NamedTuple

from recon_core.inverse.catalogue import METHODS
from recon_core.scans.choices import READINGS


class Flag(NamedTuple):
    name: str
    field: str
    kind: Any
    """The value's type, or its choices. `bool` also makes a --no-… form."""
    help: str
    value: str = "X"


def interval(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"expected LOW:HIGH, not {text!r}") from None
    return low, high


PIXELS = Flag(
    "--pixels", "pixels", int, "longest side of the pictures (default: 256; 96 in 3D)", "N"
)
ITERATIONS = Flag("--iterations", "max_iterations", int, "stop after N (default: 500)", "N")
METHOD = (
    Flag("--method", "method", METHODS, "default: auto"),
    ITERATIONS,
    Flag("--tolerance", "tolerance", float, "ε of the paper's stopping criteria (default: 1e-4)"),
    Flag("--fixed-step", "fixed_step", float, "µ of the method 'fixed' (default: 1)"),
    Flag("--coupling", "coupling", float, "on m′(σ) h′(φ) in the adjoint (default: 1, exact)"),
    Flag("--discrepancy", "discrepancy", bool, "stop at the noise level (default: by method)"),
    Flag("--noise-level", "noise_level", float, "‖noise‖ / ‖measurement‖ (default: estimated)"),
    Flag("--free-initial-fields", "free_initial_fields", bool, "seek σ₀ and p₀ too"),
)
SYNTHETIC = (
    Flag("--noise", "noise", float, "add Gaussian noise; 0.1 is the paper's 10%%"),
    Flag("--noise-kind", "noise_kind", ("relative", "absolute"), "default: relative"),
    Flag("--seed", "seed", int, "seed of the noise (default: 0)", "N"),
    Flag("--inverse-crime", "inverse_crime", bool, "grow the truth on the same mesh, not a finer"),
)
PSA = Flag("--psa", "psa_measurement", float, "serum PSA at T, in ng/mL/cc × mm²")
DOUBLING = Flag(
    "--doubling-days",
    "doubling_days",
    float,
    "the volume's doubling time at the scan; --days is then the patient's time",
    "D",
)
SPEED = (
    DOUBLING,
    Flag(
        "--doubling-range",
        "doubling_range",
        interval,
        "also find the origin for these two",
        "LOW:HIGH",
    ),
)
SERIES = (
    Flag("--forecast", "forecast_days", float, "run on this long after the last scan", "DAYS"),
    Flag("--fit-speed", "fit_speed", bool, "default: yes; without it, the model's own speed"),
)
EXPERIMENT = (*METHOD, *SYNTHETIC, *SPEED, *SERIES, PSA, PIXELS)
OUTLINE_ERROR = Flag(
    "--outline-error",
    "outline_error",
    float,
    "how far the outline may be off (default: in a patient's time, a pixel of a fitted file)",
    "MM",
)
WINDOW = (
    Flag("--window", "window", float, "the MRI's range from black to white (default: its own)"),
    Flag("--level", "level", float, "the middle of that range"),
)

SIDE = Flag(
    "--side", "side", float, "of the patch, or a box's longest, in µm (default: 3000)", "UM"
)
MESH = (
    Flag("--elements", "elements", int, "elements per side (default: by the interface)", "N"),
    Flag("--coarsening", "coarsening", int, "σ and p use a mesh 1 to 4 times coarser", "N"),
    Flag("--time-step", "step", float, "largest, in model days (default: automatic)", "DAYS"),
    Flag("--ramp", "ramp", bool, "start with short time steps (default: yes)"),
    Flag("--solver-tolerance", "tolerance", float, "of one time step (default: 1e-5)"),
    Flag("--active-region", "active_region", bool, "solve for φ near the tumour (default: yes)"),
    Flag("--quadrature", "quadrature", ("midpoint", "gauss"), "default: midpoint"),
    Flag("--precision", "precision", ("single", "double"), "default: single"),
)
NUMERICS = (SIDE, *MESH)


SELECTION = (
    Flag("--label", "label", str, "a label's number, a segment's name, or 'all'", "N"),
    Flag("--slice", "slice", int, "counted from 0 (default: the largest tumour)", "K"),
    Flag("--threshold", "threshold", float, "values above this are tumour"),
    Flag("--invert", "invert", bool, "the tumour is the dark part (default: detected)"),
    Flag("--pixel-size", "pixel_size", float, "in mm; overrides the file's", "MM"),
    Flag("--slice-thickness", "slice_thickness", float, "in mm; overrides the file's", "MM"),
    Flag("--array", "array", str, "which of several arrays, channels or series", "NAME"),
    Flag("--axes", "axes", str, "of a bare array: z, y, x, c for channels, s for colours", "AXES"),
    Flag("--read-as", "read_as", READINGS, "what the values are (default: detected)"),
    Flag("--fill", "fill", bool, "a thin ring is an outline to fill (default: detected)"),
)
VOLUME = Flag("--3d", "volume", bool, "the whole volume instead of one slice")
PLACING = (
    Flag("--fit", "fit", bool, "scale the lengths of a lesion too large for the patch"),
    Flag("--allow-boundary", "allow_boundary", bool, "accept a tumour on the patch's edge"),
)
COMPANIONS = {
    "guess": "guess",
    "sigma_measurement": "sigma",
    "p_measurement": "p",
    "organ": "organ",
}
"""The fields of an experiment that are read beside its main file, and the flag for each."""
_NO_SIZES = [f.field for f in SELECTION if f.field not in ("pixel_size", "slice_thickness")]
_CHOICES = {
    "guess": [flag.field for flag in SELECTION],
    **dict.fromkeys(("organ", "earlier"), _NO_SIZES),
}


def selection_flags(companion: str) -> list[Flag]:
    """--label as --guess-label, and so on. Maps and images have no label, threshold or sign."""
    kept = [f for f in SELECTION if f.field in _CHOICES.get(companion, ("slice", "array", "axes"))]
    return [f._replace(name=f"--{companion}{f.name[1:]}", help=SUPPRESS) for f in kept]
