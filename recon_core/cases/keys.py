"""The keys of a case, declared once. A flag is a key with dashes for its underscores.

The command's parser, the check of a case, the building of a run and the case that repeats a run all
read these tables.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from recon_core.cases import values
from recon_core.cases.values import OneOf, boolean, file, file_or_shape, number, text, whole
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.concerns import Misfit, Search, Series, Speed, Synthesis
from recon_core.inverse.paper_cases import CASES
from recon_core.model import Parameters, parameter_info
from recon_core.model.catalogue import BUILT_IN, MODELS
from recon_core.scans.choices import READINGS, Selection
from recon_core.solver.numerics import Numerics


@dataclass(frozen=True)
class Key:
    name: str
    kind: Callable[..., Any]
    """One of the functions in `values`."""
    help: str = ""
    """Without it, --help leaves the flag out."""
    placeholder: str = "X"
    """What stands for the value in --help."""
    owner: Callable[..., Any] | None = None
    """The class that it sets a field of, and that checks its range."""
    field: str = ""
    """That field. By default it has the key's name."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "field", self.field or self.name)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _of(owner: Callable[..., Any], *keys: Key) -> tuple[Key, ...]:
    return tuple(replace(key, owner=key.owner or owner) for key in keys)


MEASUREMENT = Key("measurement", file_or_shape, "the tumour at time T, or a case file")
DATA = (
    MEASUREMENT,
    Key("truth", file_or_shape, "a tumour at time 0, to grow and then find", "FILE"),
    Key("case", OneOf(CASES), "one of the paper's experiments"),
    Key("repeat", file, "the data and settings of a run", "RUN.npz"),
)
"""A case gives one of these."""
AS_PUBLISHED = Key(
    "as_published",
    boolean,
    "with --case: the method, guess, tolerance, coupling, quadrature and precision that give "
    "the paper's figures",
)
DAYS = Key(
    "days", number, "default: that of --case, a series' length, or the model's: 15 or 365", "T"
)
PIXELS = Key("pixels", whole, "longest side of the pictures (default: 256; 96 in 3D)", "N")

ITERATIONS = Key("iterations", whole, "stop after N (default: 500)", "N", field="max_iterations")
SEARCH = _of(
    Search,
    Key("method", OneOf(METHODS), "default: auto"),
    ITERATIONS,
    Key("tolerance", number, "ε of the paper's stopping criteria (default: 1e-4)"),
    Key("fixed_step", number, "µ of the method 'fixed' (default: 1)"),
    Key("coupling", number, "on m′(σ) h′(φ) in the adjoint (default: 1, exact)"),
    Key("discrepancy", boolean, "stop at the noise level (default: by method)"),
)
MISFIT = _of(
    Misfit,
    Key("noise_level", number, "‖noise‖ / ‖measurement‖ (default: estimated)"),
    Key("free_initial_fields", boolean, "seek the other fields' starts too, such as σ₀ and p₀"),
    Key("psa", number, "serum PSA at T, in ng/mL/cc × mm²", field="psa_measurement"),
)
(MASK_THRESHOLD,) = _of(
    Misfit, Key("mask_threshold", number, "the density on a mask's outline (default: 0.5)")
)
ADC_RANGE = Key(
    "adc_range",
    values.interval,
    "the ADC at density 1 and at 0 (default: the mask's second percentile, and free water's)",
    "LOW:HIGH",
)
SYNTHESIS = _of(
    Synthesis,
    Key("noise", number, "add Gaussian noise; 0.1 is the paper's 10%"),
    Key("noise_kind", OneOf(("relative", "absolute")), "default: relative"),
    Key("seed", whole, "seed of the noise (default: 0)", "N"),
    Key("inverse_crime", boolean, "grow the truth on the same mesh, not a finer"),
)
DOUBLING_DAYS, DOUBLING_RANGE = SPEED = _of(
    Speed,
    Key(
        "doubling_days",
        number,
        "the volume's doubling time at the scan; --days is then the patient's time",
        "D",
    ),
    Key("doubling_range", values.interval, "also find the origin for these two", "LOW:HIGH"),
)
SERIES = _of(
    Series,
    Key("forecast", number, "run on this long after the last scan", "DAYS", field="forecast_days"),
    Key("fit_speed", boolean, "default: yes; without it, the model's own speed"),
    Key("calibrate", values.names, "also fit this parameter", "NAME", field="calibrated"),
)
EXPERIMENT = (DAYS, *SEARCH, *MISFIT, MASK_THRESHOLD, *SYNTHESIS, *SPEED, *SERIES, PIXELS)
"""These set a field of the experiment as they are."""

DATE = Key("date", values.when, "of the last scan, at T, if a WHEN or a dose has a date", "DATE")
TREATMENT = Key(
    "treatment",
    values.treatment,
    "a table of doses: kind, dose, and day (from t = 0), days_before or date",
    "FILE",
)
SERUM_PSA = Key("serum_psa", values.dated_numbers, "once for each, in any unit")
OUTLINE_ERROR = Key(
    "outline_error",
    number,
    "how far the outline may be off (default: in a patient's time, a pixel of a scaled file)",
    "MM",
)
WEIGHT = Key(
    "weight",
    values.assignments,
    "of phi, sigma, p or psa in the misfit (default: 1 for each one given)",
)
WINDOW = (
    Key("window", number, "the MRI's range from black to white (default: its own)"),
    Key("level", number, "the middle of that range"),
)

_PARAMETERS = "; ".join(
    f"{', '.join(name.rstrip('_') for name in parameter_info(model))} for {model.model_name}"
    for model in BUILT_IN
)
MODEL_NAME = Key("model", OneOf(MODELS), "default: phase-field, the paper's")
MODEL = (
    MODEL_NAME,
    Key(
        "preset",
        OneOf(Parameters.presets),
        "default: aggressive; gland for a scaled lesion with --organ and a doubling time",
    ),
    Key("set", values.assignments, f"change a parameter, once for each: {_PARAMETERS}"),
)
TRUTH_MODEL = (
    Key("truth_model", OneOf(MODELS), "grow the truth with this model"),
    Key("truth_preset", OneOf(Parameters.presets), "grow the truth with this preset"),
    Key("truth_set", values.assignments, "like --set, for the truth alone"),
)

SIDE = Key(
    "side",
    number,
    "of the patch, or a box's longest, in µm (default: 3000; for a density 60000, or what a "
    "lesion of known size needs)",
    "UM",
    Numerics,
)
PAPER_NUMERICS = Key("paper_numerics", boolean, "one mesh of 256 elements, Δt = 0.1; slow")
MESH = _of(
    Numerics,
    Key("elements", whole, "elements per side (default: by the interface)", "N"),
    Key("coarsening", whole, "the other fields use a mesh 1 to 4 times coarser", "N"),
    Key("time_step", number, "largest, in model days (default: automatic)", "DAYS", field="step"),
    Key("ramp", boolean, "start with short time steps (default: yes)"),
    Key(
        "solver_tolerance",
        number,
        "of one time step (default: 1e-5)",
        # Its range depends on the precision. By itself it is held to the wider one.
        owner=partial(Numerics, precision="double"),
        field="tolerance",
    ),
    Key("active_region", boolean, "solve for the tumour only near it (default: yes)"),
    Key("quadrature", OneOf(("midpoint", "gauss")), "default: midpoint"),
    Key("precision", OneOf(("single", "double")), "default: single"),
)

SELECTION = _of(
    Selection,
    Key("label", values.label, "a label's number, a segment's name, or 'all'", "N"),
    Key("slice", whole, "counted from 0 (default: the largest tumour)", "K"),
    Key("threshold", number, "values above this are tumour"),
    Key("invert", boolean, "the tumour is the dark part (default: detected)"),
    Key("pixel_size", number, "in mm; overrides the file's", "MM"),
    Key("slice_thickness", number, "in mm; overrides the file's", "MM"),
    Key("array", text, "which of several arrays, channels or series", "NAME"),
    Key("axes", text, "of a bare array: z, y, x, c for channels, s for colours", "AXES"),
    Key("read_as", OneOf(READINGS), "what the values are (default: detected)"),
    Key("fill", boolean, "a thin ring is an outline to fill (default: detected)"),
)
IN_3D = Key("3d", boolean, "the whole volume instead of one slice", field="volume")
PLACING = (
    Key("fit", boolean, "scale the lengths of a lesion too large for the patch (default: yes)"),
    Key("allow_boundary", boolean, "accept a tumour on the patch's edge"),
)

ORGAN = Key("organ", file_or_shape, "a mask whose edge is a wall", "FILE")
GUESS = Key("guess", file_or_shape, "where to start (default: from the data)", "FILE")
MAPS = (
    Key(
        "sigma",
        file,
        "the second field at T: the nutrient, in g/L",
        "FILE",
        field="sigma_measurement",
    ),
    Key(
        "p",
        file,
        "the third field at T: the tissue PSA, in ng/mL/cc",
        "FILE",
        field="p_measurement",
    ),
)
MRI = Key("mri", file, "an image for the figures to lie over", "FILE")
ADC = Key("adc", file, "an ADC map, which gives the density inside the measured mask", "FILE")
COMPANIONS = (ORGAN, GUESS, *MAPS, ADC, MRI)
"""The files that are put on the main file's patch."""

SHARED_BY_SERIES = ("label", "threshold", "invert")
"""An earlier scan takes these choices from the last one, unless it has its own."""

_SIZES = ("pixel_size", "slice_thickness")
_OF_IMAGES = ("slice", "array", "axes")


def selection_keys(companion: str) -> tuple[Key, ...]:
    """label as organ_label, and so on. Maps and images have no label, threshold or sign."""
    if companion == "guess":
        kept = list(SELECTION)
    elif companion in ("organ", "earlier"):
        kept = [key for key in SELECTION if key.name not in _SIZES]
    else:
        kept = [key for key in SELECTION if key.name in _OF_IMAGES]
    return tuple(replace(key, name=f"{companion}_{key.name}", help="") for key in kept)


COMPANION_SELECTION = tuple(key for each in COMPANIONS for key in selection_keys(each.name))
READING = (
    *DATA,
    *COMPANIONS,
    *SELECTION,
    *COMPANION_SELECTION,
    *selection_keys("earlier"),
    *PLACING,
    IN_3D,
    SIDE,
    MODEL_NAME,
    DATE,
)
"""These decide which pictures come out of a case's files, together with its earlier scans."""
_SETTINGS = (
    *EXPERIMENT,
    *MODEL,
    *TRUTH_MODEL,
    *MESH,
    *WINDOW,
    AS_PUBLISHED,
    PAPER_NUMERICS,
    SERUM_PSA,
    TREATMENT,
    OUTLINE_ERROR,
    ADC_RANGE,
    WEIGHT,
)
KEYS = {key.name: key for key in (*READING, *_SETTINGS)}
"""All but `earlier` and `earlier_organ`, which together make a list of scans."""
