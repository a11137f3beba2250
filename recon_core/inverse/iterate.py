"""What a reconstruction yields. Pictures are read-only float32 arrays, row 0 at the top."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from recon_core.model import SIDE, Domain, GrowthModel, box_for
from recon_core.model.drawing import maps_png
from recon_core.model.organ import Organ
from recon_core.model.sections import through

MAPS = ("phi_0", "q_0", "phi_T", "q_T")
OUTLINE_STAGES = ("search", "shape")
"""The stages of a start and of the fit of an outline. All others work on the field."""
SOFT_EDGE = "The measurement is a mask, so its outline was given the model's soft edge."


@dataclass(frozen=True)
class Stop:
    """Why a run ended."""

    reason: str
    """One of converged, discrepancy, stalled, max_iterations, vanished and unexplained; or for a
    series, no_growth and shrinking."""
    message: str
    explained: bool
    """Whether the grown tumour matches the measurement. If not, `message` says so."""


@dataclass(frozen=True, eq=False)
class Scene:
    """What stays the same through a run, but for a speed that is being fitted or corrected."""

    measurement: np.ndarray
    """φ at time T as the method sees it, noise included."""
    truth_0: np.ndarray | None
    truth_T: np.ndarray | None
    noise_level: float
    """‖noise‖ / ‖measurement‖, given or estimated."""
    noise_misfit: float
    """The misfit that the noise alone causes."""
    notes: tuple[str, ...]
    """Warnings, and choices made for the user."""
    organ: np.ndarray | None = None
    """1 inside the wall and 0 beyond it, if there is one."""
    time_scale: float = 1.0
    """The patient's days for one of the model's."""
    doubling_days: float | None = None
    """Of the volume: the one assumed, or on a scaled lesion the one that the model implies. None
    if there is neither, or the tumour does not grow."""
    fitted_speed: bool = False
    """Whether a series gave the speed. `time_scale` is infinite if the series does not grow."""
    warnings: tuple[str, ...] = ()
    """Those of the `notes` that are reasons to doubt the result."""


def with_scene(domain: Domain, scene: Scene | None) -> Domain:
    """The domain with the wall and the speed that a run found."""
    if scene is None:
        return domain
    organ = None if scene.organ is None else Organ(scene.organ)
    return replace(
        domain if domain.plane else through(domain, scene.measurement),
        organ=organ,
        time_scale=scene.time_scale,
        doubling_days=scene.doubling_days,
        fitted_speed=scene.fitted_speed,
    )


@dataclass(frozen=True, eq=False)
class Estimate:
    """The tumour some time before the scan, under one doubling time."""

    days_before: float
    doubling_days: float
    phi: np.ndarray | None
    """None if there is none; `doubt` then says why."""
    area: float
    """In mm² of the patch, like an iterate's metrics."""
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class ScanFit:
    """One scan of a series, and the fit to it. Areas are in mm² of the patch."""

    days_before: float
    measurement: np.ndarray
    area: float
    fitted_area: float
    dice: float


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """What a series adds to the result."""

    scans: tuple[ScanFit, ...]
    """From the first to the last."""
    parameters: GrowthModel
    """Those that the result was grown with."""
    values: Mapping[str, float]
    """The ones among them that were calibrated."""
    psa_scale: float | None = None
    """The model's ∫ p dx, in ng/mL/cc × mm² of the patch, for one unit of the serum PSA given."""
    doubling_interval: tuple[float, float] | None = None
    """90%. Its upper end is infinite if the lesion may not be growing. None under treatment."""
    days: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """From the last scan: back to the origin, and on to the end of any forecast."""
    area: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """On those days, in mm² of the patch."""
    low: np.ndarray = field(default_factory=lambda: np.zeros(0))
    high: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """With `low`, the band that a scan's area should fall in nine times in ten."""
    deviation: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Of the outline's place on those days, in µm on the patch. NaN where it is not known."""
    forecast: np.ndarray | None = None
    """φ at the end of the forecast."""
    origin_probability: np.ndarray | None = None
    forecast_probability: np.ndarray | None = None
    """The chance of tumour in each pixel, at the origin and at the end of the forecast, with the
    model's error. The origin has none where the result has no resolution."""
    model_weight: float = 1.0
    """The model's share in the past and the forecast: 1 if it follows the scans to within their
    pixels, and near 0 if it does not. The nearest scan, moved to the trend's size, has the rest."""
    speed_change: float = 1.0
    """The speed at the last scan, over that at the first."""


@dataclass(frozen=True, eq=False)
class Resolution:
    """How far the origin's outline could move, at 90%, without the measurement noticing."""

    points: np.ndarray
    """On the outline, as [point, coordinate] in µm on the patch. None is beyond a wall."""
    distances: np.ndarray
    """At each, in µm on the patch, to either side."""
    inner: np.ndarray
    outer: np.ndarray
    """With `inner`, the pictures between whose lines φ = ½ the outline may lie."""


@dataclass(frozen=True)
class Seed:
    """One Gaussian of a density's origin."""

    centre: tuple[float, ...]
    """x, y[, z] in µm on the patch."""
    peak: float
    """Its greatest density."""
    radius: float
    """In µm, at which it has fallen to half of that."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """One state of a reconstruction. The last of a run is its result, and carries `stop`."""

    index: int
    seconds: float
    """Time spent iterating so far, without pauses between iterates."""
    phi_0: np.ndarray
    q_0: np.ndarray
    phi_T: np.ndarray
    q_T: np.ndarray
    misfit: float
    """J, in µm², or in 3D in µm³."""
    step: float | None
    """The step that led here: µ on a field, µm on an outline. None at a start."""
    metrics: Mapping[str, float]
    """area_0 and area_T (mm² of the patch, or in 3D mm³); volume_error, dice, l2_error and ccc,
    each with _T and, given a truth, _0. Without one, the _T metrics are against the scan."""
    stage: str
    """What produced this iterate: "search", or a method's name."""
    note: str
    """What the method chose or is doing, as a sentence. May be empty."""
    stop: Stop | None
    scene: Scene
    memory: Mapping[str, np.ndarray]
    """All that the loop needs to go on from here; opaque, and storable without pickle."""
    earlier_years: tuple[Estimate, ...] = ()
    """With a doubling time, the result has the tumour at whole years before the scan."""
    at_other_speeds: tuple[Estimate, ...] = ()
    """With a range of doubling times, the result has the origin at its two ends."""
    series: SeriesFit | None = None
    """With earlier scans, the result has this."""
    resolution: Resolution | None = None
    """The result has this, unless `no_resolution` says why not."""
    no_resolution: str = ""
    seeds: tuple[Seed, ...] = ()
    """If the result is a fit of Gaussian seeds, the strongest first."""
    erased_radius: float | None = None
    """In µm on the patch. If doses came before the first scan, the result has the radius of the
    largest separate focus that they would have erased. It is 0 if there is none."""
    seconds_left: float | None = None
    """A rough estimate of the time to the result, while the run goes on. For a method on the field
    it is the time to the limit on iterations. It is not saved."""

    def _repr_png_(self, domain: Domain | None = None) -> bytes:
        scene = self.scene
        ending = self.stop.message if self.stop else ""
        origin = scene.measurement if scene.truth_0 is None else scene.truth_0
        factor, unit = (domain or box_for(self.phi_0, SIDE)).square_unit
        caption = f"Iteration {self.index}: J = {factor * self.misfit:.4g} {unit}. {ending}"
        maps = {name: getattr(self, name) for name in MAPS}
        outlines = [origin, origin, scene.measurement, scene.measurement]
        return maps_png(maps, domain, caption, outlines)


@dataclass(frozen=True, eq=False)
class Trial:
    """A guess, grown to time T and compared with the measurement."""

    phi_0: np.ndarray
    phi_T: np.ndarray
    misfit: float
    dice: float
