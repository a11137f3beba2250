"""The numbers that tune the methods, each with what it does and why. None is public.

Those without a formula were set by trial. A "width" is that of the model's interface. A "distance"
between a fit and the data is `Problem.excess`: relative, in L², and beyond the noise.
"""

import math
from dataclasses import dataclass, replace

from recon_core.inverse.trust_region import TrustRegionSettings


@dataclass(frozen=True)
class OutlineSettings:
    """How foci and free curves are read off a picture, and drawn."""

    tail: float = 7
    """Widths from the outline beyond which φ is drawn as 0 or 1."""
    max_foci: int = 32
    min_focus_share: float = 0.01
    """A region with less than this share of the largest one's size is a speck, not a focus."""
    max_focus_roughness: float = 2.5
    """A rougher focus has tips or bays, on which its harmonics would make ripples."""
    tracing_roundness: float = 0.3
    """The weight of the roughness in tracing foci. It keeps round what the picture leaves open."""
    tracing_points: int = 6000
    """About how many voxels of a volume are traced, which bounds the time."""
    max_loops: int = 8
    min_loop_length: float = 8
    """In widths. A shorter curve is a speck."""
    min_wavelength: float = 6.5
    """On a curve, in widths. Growth soon smooths shorter waves away."""
    curve_orders: tuple[int, int] = (4, 24)
    """The limits of the highest order on a curve, whatever its length."""
    curve_detail: float = 2.5
    """A curve keeps waves of up to this many times the highest order that moves it."""
    wall_overhang: int = 6
    """Pixels by which a traced curve goes on through a wall."""
    typical_radius: float = 8
    """In widths. A curve near a circle of this radius is as rough as the same focus would be."""


@dataclass(frozen=True)
class SurfaceSettings:
    """How a free surface is held, and when it is used."""

    grid_spacing: float = 1.4
    """Of its depth, in widths. A distance is smooth, so it needs half the mesh's elements."""
    highest_order: int = 10
    """It has as many waves as a sphere has harmonics up to this order."""
    wave_points: int = 400
    """About how many points its waves are found on: a few for each wave."""
    min_share: float = 0.45
    """It is used if its starts keep this share of the scan's radius. A smaller origin has lost all
    likeness to the scan, and foci suit it."""
    start_travels: tuple[float, ...] = (0.25, 0.55)
    """With no speed to go by, its starts are the scan eroded by these shares of the way that a
    fully fed front would travel."""
    damping: float = 0.25
    """A step's squared length counts this share of what it would cost as an even advance. Without
    it a step would magnify the outline's errors in the waves that growth nearly erases. Further
    from the data than those errors explain, it is less in proportion."""
    resampling_move: float = 0.5
    """In widths. After a shorter move its depth is still a distance, which spares a solve."""
    pace_tolerance: float = 0.04
    """How far the fitted tumour's doubling time may be from the one assumed, as a share."""
    paces: tuple[float, float] = (0.5, 1.5)
    """The limits of the factor on the model's days by which a fit keeps to that."""


@dataclass(frozen=True)
class StartSettings:
    """The starts that are made from the measurement. Shares are of its radius."""

    shares: tuple[float, ...] = (0.25, 0.45, 0.7, 0.92)
    trend_factors: tuple[float, ...] = (1.4, 1.15, 0.9, 0.6)
    """For a series, the multiples of the loss in radius that its trend gives."""
    curve_shares: tuple[float, ...] = (0.5, 0.65, 0.8, 0.95)
    """For the measurement's own curves. A tumour that has grown more has lost its first shape."""
    curve_detail: float = 0.6
    """Those curves are smoothed to this share of their highest order, as growth adds detail."""
    core: float = 0.7
    """The middle of a long-grown tumour, which keeps the first directions of its fingers."""
    core_shares: tuple[float, ...] = (0.22, 0.3)
    min_radius: float = 3.5
    """In widths. A much smaller disc collapses under its own curvature, as does a ball of twice
    the radius."""
    wall_overhang: int = 5
    """Elements by which a start reaches through a wall."""
    stretch: float = 0.15
    """The log stretch from which a focus may be two, and with which other axes are tried."""
    neck: float = 0.75
    """A neck is narrower than this share of the bulges that it joins."""
    gaps: tuple[float, ...] = (1.0, 2.0)
    """In widths, between two foci that are about to merge."""
    max_gap: float = 7.0
    """In widths. Foci that are further apart would not have merged."""
    guess_order: int = 5
    """The harmonics that are read off a user's guess."""
    batch: int = 4
    """Starts that are grown at once, which bounds the trajectories in memory."""
    max_oversize: float = 1.5
    """In long growth, starts this many times as large as one that outgrew the measurement are
    not grown. They would take longest."""


@dataclass(frozen=True)
class SeedSettings:
    """The Gaussian seeds from which a density grows."""

    max_count: int = 3
    spread: float = 0.4
    """The deviation that the logarithms of a seed's width and stretch are expected to have."""
    plateau_log_peak: float = 1.5
    """From about here on, a seed is taken to have a front. Taking weaker ones so would make them
    too wide, and the speed fitted to a series of masks too low."""
    start_offsets: tuple[float, ...] = (0, 1.5, 3, 6)
    """In widths. Starts are aimed this far beyond the scan's outline by linear growth, which a
    tumour that saturates falls behind."""
    paces: tuple[float, float] = (0.3, 3.0)
    """The limits of the factor on the model's days by which a fit keeps to a doubling time."""
    field_iterations: int = 100
    """The most that `auto` spends on the field after them."""


@dataclass(frozen=True)
class ResidualSettings:
    """How the residual is blurred and weighted, and how much of it is taken as error."""

    max_blur: float = 6.5
    """In widths. About a small tumour's radius, so that outlines apart still attract each other."""
    distance_at_max_blur: float = 0.5
    """Below this distance the outlines overlap, and the blur narrows in proportion."""
    max_outer_weight: float = 5.0
    """On the quieter, outer side of the interface. More would trust the tail of φ further than the
    mesh deserves."""
    outside_phi: tuple[float, float] = (0.02, 0.15)
    inside_phi: float = 0.85
    """With `outside_phi`, the values at which noise is sampled: clear of the steep edge."""
    size_weight: float = 20.0
    """Where the model has no weight, the scans' sizes count this much more. Otherwise the
    fit would hedge, with an origin too large that grows too slowly."""
    edge_correlation: float = 6
    """In widths. Errors along the outline are alike over this length, so few are independent."""
    noise_allowance: float = 1.5
    """Times the expected noise, so that chance does not pass for model error."""
    noise_after_blur: float = 0.5
    """The narrowest blur takes about half of the noise that lies on the interface."""
    unfitted_noise: float = 0.8
    """A good fit of a density takes up the rest of the noise that a blur leaves."""
    wall_pixel: float = 1.25
    """A wall errs by about 1% of φ, as does a mask whose pixels are this many elements."""
    max_slice_distance: float = 0.35
    """However thick the slices, a fit that is further from the data than this is no match."""
    solver_error: float = 1e-3
    """A closer fit than this distance would fit the discretisation."""
    density_solver_error: float = 5e-4
    """The same for a density, which is smoother."""


@dataclass(frozen=True)
class JacobianSettings:
    """The two ways in which a Jacobian is made cheaper."""

    slack: float = 30.0
    """Times the solver's tolerance. A Jacobian needs fewer digits than a misfit."""
    long_days: float = 180
    """From this many of the model's days on, factoring pays."""
    split_days: tuple[float, float] = (20, 60)
    """The limits of the day at which it is factored."""
    split_blur: tuple[float, float] = (1.5, 3.0)
    """The limits of the blur of φ on that day, in widths. With less, that φ is not linear in the
    outline's move."""
    min_singular_value: float = 0.01
    """Directions that early growth leaves weaker than this, beside the strongest, are dropped."""
    min_symmetry_size: float = 0.03
    """A symmetry stands in for a solve if it changes the early tumour by this share of a shift."""
    max_corrections: int = 4
    """Of one step. Each takes a forward solve of the early growth."""
    min_correction_gain: float = 1.1
    """Another correction must promise this many times what the last one does."""
    refresh_step: float = 0.2
    """After a step of this many widths, the early growth is linearised again."""
    surrogate_widening: int = 2
    """In 3D, the factor on the surrogate's interface, elements and time step."""
    surrogate_min_elements: int = 12
    surrogate_size_factor: float = 1.6
    """The surrogate serves while its tumour's size is within this factor of the model's."""


@dataclass(frozen=True, kw_only=True)
class RoundSettings:
    """A round is one Jacobian and the steps that Broyden's updates of it can carry."""

    steps: TrustRegionSettings
    """In widths."""
    first_order: int
    """The highest harmonic of a fit's first round."""
    valid_move: float
    """In widths. After a shorter move the Jacobian is still good, so another would add nothing."""
    stale_blur: float = 0.0
    """The round ends early once the fit deserves less than this share of its blur."""
    keeps_jacobian: bool = False
    """A round that comes to rest at the least blur hands its Jacobian on, and only such a round
    counts as settled."""
    stops_when_close: bool = False
    """No further step is tried once the fit is as close as the outline is known."""


_OUTLINE_STEPS = TrustRegionSettings(
    max_radius=3,
    min_step=1e-3,
    min_gain=0.01,
    poor_ratio=0.1,
    good_ratio=0.5,
    shrink=0.6,
    spare_first_failure=True,
    max_attempts=6,
    max_failures=3,
)


@dataclass(frozen=True)
class FitSettings:
    """When the fit of an outline adds detail, and when it ends."""

    short_growth: RoundSettings = RoundSettings(
        steps=_OUTLINE_STEPS, first_order=3, valid_move=0.25
    )
    long_growth: RoundSettings = RoundSettings(
        steps=replace(_OUTLINE_STEPS, max_attempts=8),
        first_order=4,
        valid_move=0.6,
        stale_blur=0.4,
        keeps_jacobian=True,
    )
    """A Jacobian costs more here, and corrected steps carry it further. Long growth also amplifies
    one more order, which the size would otherwise stand in for."""
    free_surface: RoundSettings = RoundSettings(
        steps=replace(_OUTLINE_STEPS, min_gain=0.05, max_attempts=2, max_failures=2),
        first_order=SurfaceSettings.highest_order,
        valid_move=0.25,
        stops_when_close=True,
    )
    """Its waves cost no solves, so all are used at once, and a new Jacobian is cheaper than a
    step."""
    seeds: RoundSettings = RoundSettings(steps=_OUTLINE_STEPS, first_order=1, valid_move=0.25)
    """They start round, as growth soon hides the stretch of a small one."""
    max_rounds: int = 12
    min_round_gain: float = 0.1
    """A round that lowers the cost by less than this share has stalled."""
    min_radius: float = 0.25
    """In widths. A round starts with at least this trust region, as its Jacobian is new."""
    orders_added: int = 2
    """Harmonics that are tried at a time."""
    min_detail_gain: float = 5.0
    """The fall in cost that they must promise, in variances of the data's error."""
    max_detail_distance: float = 0.2
    """Further from the data, they are tried only when the fit has stalled."""
    min_order_effect: float = 0.01
    """In 3D, an order with less effect than this, beside the stretch, is the last. Finer ones show
    less still, and are too many to try all the same."""


@dataclass(frozen=True)
class AutoSettings:
    """When `auto` turns to other outlines, other starts or the field."""

    min_size_for_curves: float = 0.125
    """Of the measured size. Growth from less keeps only the smoothest features of its origin."""
    freed_detail: float = 0.8
    """Foci that become curves are smoothed to this share of the curves' highest order."""
    max_restarts: int = 2
    close_distance: float = 0.02
    """One outline around foci that merged fits fairly well, but not within this distance."""
    replacement_ratio: float = 0.7
    """More foci always fit a little better. To replace a fit that explains the measurement, they
    must come within this share of its distance."""
    significant_difference: float = 6.0
    """In χ². With less between two origins, the worse still has a chance of one in twenty."""
    min_size_for_field: float = 0.2
    """Of the measured area, and to the power 3/2 of a volume. From a smaller origin, a free field
    would fit with a wrong one and hide the failure."""
    field_iterations: int = 30


@dataclass(frozen=True)
class LbfgsSettings:
    history: int = 8
    """Pairs of changes that are kept."""
    first_change: float = 0.5
    """The most that φ₀ changes in a step along the gradient alone."""
    sufficient_decrease: float = 1e-4
    """Armijo's condition: the share of its promise that a step must gain."""
    backtracking: float = 0.4
    max_trials: int = 8
    """Of one line search."""
    max_freedom: float = 1000.0
    """A saturated density's steps are at most this many times those of its faint rim."""


_CALIBRATION_STEPS = TrustRegionSettings(max_radius=0.4, min_step=2e-4)


@dataclass(frozen=True)
class CalibrationSettings:
    """The fit of the speed and of parameters from scan to scan. Steps are logarithms of factors."""

    steps: TrustRegionSettings = _CALIBRATION_STEPS
    max_steps: int = 30
    min_step_for_series: float = 5e-3
    """The start of a series need be no closer: the fit of the origin goes on from it."""
    min_own_effect: float = 0.1
    """An unknown counts as told apart if the others cannot mimic this share of its effect."""
    max_unit: float = 0.02
    """The largest unit that a series gives an unknown, so that one which hardly matters does not
    run away."""
    threshold_ratio: float = 0.7
    """The paper's σ_l makes fronts unstable. On scans that it does not follow, it is kept only if
    its error's variance is below this share of a lower threshold's."""


@dataclass(frozen=True)
class SeriesSettings:
    """The statistics of a series' errors. Those of real tumours were set on the organoids and the
    rats of docs/validation.md."""

    pixel_error: float = 0.3
    """In pixels or elements, whichever are larger: how far the outline that a right model grows
    from one mask lies from the next mask's, at most."""
    size_error: float = 0.6
    """The random walk of the whole edge, in deviations of the outline's place."""
    scan_error: float = 0.2
    """In the same unit: what a scan errs by itself, where the model errs too."""
    shape_error: float = 0.8
    """In the same unit: what the outline strays beside its size."""
    error_freedom: float = 3
    """These errors count as much as this many residuals of the sizes."""
    chance_of_steady: float = 0.5
    """Before the scans are seen."""
    speed_change: float = 1.0
    """Otherwise, the deviation of the logarithm of the last scan's speed over the first's."""
    change_reach: float = 0.5
    """In lengths of the series: how far beyond it the speed goes on changing."""
    speed_error: float = 0.3
    """Beyond the scans, a real tumour's speed differs from the trend's by about this share."""
    damping: float = 0.05
    """A change whose square is this share of its variance is halved. An uncertain trend that is
    followed in full does worse than one that is held back."""
    min_speed: float = 0.1
    """The least share of its mean speed at which the model runs, where it errs."""
    max_smoothing: float = 0.12
    """An edge is smoothed over the distance that it is moved, up to this share of its radius.
    More would erase the smaller of two foci that have merged."""
    min_weight_for_detail: float = 0.5
    """With less weight on the model, finer outlines and their resolution are lost in its error."""


@dataclass(frozen=True)
class TreatmentSettings:
    """What a fit and a forecast do under treatment."""

    size_trials: int = 5
    size_tolerance: float = 0.08
    """Trial tumours are grown until one ends within this share of the first scan's radius."""
    enlarging: float = 1.4
    """The factor on the radius of a trial that vanishes."""
    max_room: float = 0.7
    """The share of the box, or of the organ, that a trial may fill."""
    start_factors: tuple[float, ...] = (0.92, 1.0, 1.08)
    """On the radius that the trials give, for the starts."""
    erased_trials: int = 4
    """Bisections for the largest focus that is erased. Four find its radius to a fifth."""
    faintest_trace: float = 0.1
    """In a map of density, less than this share of the peak does not count as a focus."""
    speed_trials: int = 4
    """For the speed that a treated series' fit starts from."""
    first_span: float = 100.0
    """In time units: the most that the first of those trials takes."""
    given_strength: float = 2.0
    """A forecast's band allows for a strength this many times as high or as low as is given."""
    fitted_strength: float = 1.1
    """The same once it is calibrated, if the model follows the scans exactly."""
    speed_error: float = 0.15
    """The deviation of a single scan's assumed speed, as a share."""
    fitted_speed_error: float = 0.05
    """The same for a series that the model follows exactly."""


@dataclass(frozen=True)
class UncertaintySettings:
    """What the resolution and an ensemble assume of all that no measurement shows."""

    edge_spread: float = 0.3
    """The deviation of the logarithm of the origin's interface width."""
    roughness: float = 0.5
    """The deviation of each harmonic in 2D, as a share of what the fit's cost allows."""
    solved_orders_2d: int = 6
    solved_orders_3d: int = 3
    """The resolution always solves for orders up to these. In 3D finer ones are too many."""
    max_damping: float = 16.0
    """Curvature damps a wave of number q by exp(−λ q² t). Beyond this exponent nothing is left."""
    min_wave_height: float = 0.15
    """A wave lower than this share of the measured outline's error does not show in it."""
    max_distance: float = 0.1
    """As a share of the box. Nothing is known of a part that could move further."""


_MEMBER_STEPS = TrustRegionSettings(
    max_radius=1, min_step=1e-3, min_gain=2e-3, good_ratio=math.inf, max_attempts=10
)
_SURFACE_MEMBER_STEPS = replace(_MEMBER_STEPS, min_gain=0.03, max_attempts=4)


@dataclass(frozen=True)
class EnsembleSettings:
    """How a member is drawn and fitted."""

    usual_edge: float = 0.9
    """Of the width at rest. Small ellipses of the paper's kind have a sharper edge than that."""
    steps: TrustRegionSettings = _MEMBER_STEPS
    """In widths. They are all on the central fit's Jacobian, so the radius never grows."""
    surface_steps: TrustRegionSettings = _SURFACE_MEMBER_STEPS
    """A free surface's Jacobian is too rough for more to gain anything."""
    max_last_gain: float = 0.02
    """A member whose last step promised more than this share of the cost is fitted afresh."""
    first_order: int = 5
    """The harmonics that such a fit starts with, and that are read off the result."""
    max_foci: int = 6
    """A result with more is varied as a field."""
    field_shift: float = 0.25
    """In widths. How far from the result a member on the field starts."""
    field_spread: float = 0.3
    """A density's member starts from the result times a smooth factor, with this deviation of its
    logarithm."""
    field_iterations: int = 30


OUTLINE = OutlineSettings()
SURFACE = SurfaceSettings()
SEEDS = SeedSettings()
STARTS = StartSettings()
RESIDUAL = ResidualSettings()
JACOBIAN = JacobianSettings()
FIT = FitSettings()
AUTO = AutoSettings()
LBFGS = LbfgsSettings()
CALIBRATION = CalibrationSettings()
SERIES = SeriesSettings()
TREATMENT = TreatmentSettings()
UNCERTAINTY = UncertaintySettings()
ENSEMBLE = EnsembleSettings()
