"""Lessons: settings to run live, a text to read meanwhile, and a finding made from the results."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from dashboards.describing import settings_of
from dashboards.settings import Settings
from recon_core import FisherKPP, Numerics, Run, paper_case
from recon_core.cases.courses import Course
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.paper_cases import CASES, PAPER_NOISE, PaperCase
from recon_core.model import SIDE, Ellipse, Parameters, Shape
from recon_core.results.treatment import erased_sentences


class Lesson(NamedTuple):
    title: str
    question: str
    text: str
    runs: tuple[dict[str, Any], ...]
    """For each run, the settings that differ from the defaults."""
    finding: Callable[[Sequence[Run]], str]
    view: str = "reconstruct"
    """Where the lesson ends."""
    single_step: bool = False
    """Pause at the first iterate."""
    metric: str = "dice_0"
    """The Compare tab's second chart: a metric, or "gradient" for the gradient check."""
    picture: str = "phi_0"
    """The Compare tab's maps."""
    on_example: bool = False
    """Use the made-up patient's files."""
    names: tuple[str, ...] = ()
    """For each of several runs, what it differs in."""
    columns: tuple[str, ...] = ("dice_0", "dice_T")
    """Of the Compare tab's table."""


def _last(runs: Sequence[Run], name: str) -> list[float]:
    return [run.rows[-1][name] for run in runs]


def _horizons(runs: Sequence[Run]) -> str:
    return (
        "Dice with the true origin: {:.2f}, {:.2f} and {:.2f}, ".format(*_last(runs, "dice_0"))
        + f"although at time T it is never below {min(_last(runs, 'dice_T')):.2f}."
    )


def _noise(runs: Sequence[Run]) -> str:
    best = min(runs[0].rows, key=lambda row: row["l2_error_0"])
    end, stopped = (run.rows[-1] for run in runs)
    return (
        f"The error is {best['l2_error_0']:.3f} at iteration {best['index']}, and "
        f"{end['l2_error_0']:.3f} at {end['index']}. Without seeing the truth, the rule stops at "
        f"{stopped['index']}, with {stopped['l2_error_0']:.3f}."
    )


def _steps(runs: Sequence[Run]) -> str:
    return " ".join(
        f"With µ = {run.experiment.fixed_step:g}, J is {run.rows[-1]['misfit']:,.0f} after "
        f"{len(run) - 1} iterations."
        for run in runs
    )


def _dices(runs: Sequence[Run]) -> str:
    last = runs[-1].rows[-1]
    return f"Dice is {last['dice_T']:.2f} at time T, and {last['dice_0']:.2f} with the true origin."


def _crime(runs: Sequence[Run]) -> str:
    return "Dice with the true origin: {:.2f} with the crime, {:.2f} without.".format(
        *_last(runs, "dice_0")
    )


def _adjoints(runs: Sequence[Run]) -> str:
    return "Dice with the true origin: {:.2f} exact, {:.2f} weakened, ".format(
        *_last(runs, "dice_0")
    ) + "although J is {:,.0f} and {:,.0f}.".format(*_last(runs, "misfit"))


def _speeds(runs: Sequence[Run]) -> str:
    areas = (run.metrics["area_0"] for run in runs)
    return (
        "The origin covers {:.0f}, {:.0f} and {:.0f} mm², ".format(*areas)
        + f"although Dice with the scan is never below {min(_last(runs, 'dice_T')):.2f}."
    )


def _models(runs: Sequence[Run]) -> str:
    from recon_core.inverse.metrics import dice

    first, second = (run.maps(-1)["phi_0"] for run in runs)
    between = dice(first, runs[1].outlined(second))
    return (
        f"Dice with the scan is never below {min(_last(runs, 'dice_T')):.2f}. Yet the outlines of "
        f"the two origins overlap with a Dice of only {between:.2f}."
    )


def _treatment(runs: Sequence[Run]) -> str:
    known, ignored = (run.metrics["area_0"] for run in runs)
    return (
        f"The origin covers {known:.2f} mm² with the drug and {ignored:.2f} without, although Dice "
        f"with the scan is never below {min(_last(runs, 'dice_T')):.2f}. "
        + " ".join(erased_sentences(runs[0]))
    )


def _unbroken(step: float) -> str:
    """With a minus sign, since a line may break at a hyphen."""
    return f"{step:.2e}".replace("-", "−")


def _against_paper(case: PaperCase, runs: Sequence[Run]) -> str:
    (run,) = runs
    step = statistics.median(row["step"] for row in run.rows if row["step"])
    reported = f"{case.iterations} iterations, median µ {_unbroken(case.median_step)}"
    if run.experiment.noise:
        reported = f"{case.iterations_with_noise} iterations"
    return (
        f"The paper: {reported}. Here: {len(run) - 1}, median µ {_unbroken(step)}. {_dices(runs)}"
    )


def _paper_settings(name: str, **changes: Any) -> dict[str, Any]:
    """What the paper's run sets, with `changes` to the experiment."""
    values = settings_of(replace(paper_case(name, as_published=True), **changes))
    return {key: value for key, value in values.items() if value != Settings.defaults()[key]}


def _paper_experiment(name: str, noisy: bool, exact: bool) -> tuple[str, Lesson]:
    case, changes = CASES[name], {"noise": PAPER_NOISE * noisy} | ({"coupling": 1} if exact else {})
    title = (
        f"{case.days:g} days{', noisy' * noisy}, {'exact gradient' if exact else 'as published'}"
    )
    weakened = "one term weakened by 1/M, which is our inference from its figures"
    gradient = "the exact gradient of its equations" if exact else weakened
    method = METHODS[case.method].title
    text = f"The paper's ellipse, method ({method}), guess and tolerance, with {gradient}."
    lesson = Lesson(
        title, "", text, (_paper_settings(name, **changes),), partial(_against_paper, case)
    )
    return f"{name}{'-noise' * noisy}{'-exact' * exact}", lesson


_PAPER_YEAR = _paper_settings("paper-365", coupling=1, numerics=Numerics())
_NOISY = {"days": 2, "method": "landweber", "noise_percent": 20, "tolerance": 0}
_LOBED = {"days": 90, "tumour": Shape((Ellipse(1500, 1500, 200, 180, 20, ((3, 0.2, 0.0),)),))}
_AS_FISHER_KPP = {
    **{"model": FisherKPP.model_name, "other_truth": True, "mask_threshold": 0.5, "side": SIDE},
    **{"fisher_kpp_D": 4e-5, "fisher_kpp_rho": 0.05},
}
_TREATED = {
    "days": 18,
    "tumour": Shape((Ellipse(1400, 1500, 330, 270, 25), Ellipse(2050, 1750, 95, 95))),
    "treatment": (Course("cytotoxic", 75, 1, every=8, number=2),),
}
_DOUBLINGS = (500, 1100, 3000)
_COARSE = {"days": 45, "elements": 64}

TOPICS = {
    "adjoint": Lesson(
        "What the adjoint shows",
        "How does an error at time T tell what to change at day 0?",
        "This guess is too wide and too short. q<sub>T</sub> is red where too much grew and blue "
        "where too little did. Run backwards it becomes q₀, and a step subtracts q₀ from φ₀: red "
        "takes tumour away, blue adds it. The Time tab plays q on its way back.",
        ({"method": "landweber", "guess": Shape((Ellipse(1500, 1500, 210, 130),))},),
        lambda runs: f"J is {runs[0].rows[0]['misfit']:,.0f} µm². Press Step, and watch it fall.",
        single_step=True,
    ),
    "horizons": Lesson(
        "The paper's three horizons",
        "How far back can gradient descent see: 15, 90 or 365 days?",
        "One ellipse is grown for 15, 90 and 365 days, and recovered by the paper's methods with "
        "the exact gradient, the last from the paper's chosen guess. Growth forgets detail, so the "
        "same quality of fit says less and less about the origin.",
        (
            {"method": "landweber"},
            {"days": 90, "method": "adaptive", "max_iterations": 15},
            _PAPER_YEAR,
        ),
        _horizons,
        "compare",
        names=("15 days back", "90 days back", "365 days back"),
    ),
    "step": Lesson(
        "Too large a fixed step",
        "Why not simply take longer steps?",
        "Landweber with a fixed step, twice. The longer step starts faster, and then overshoots: "
        "each iterate undoes the last, and the misfit stops falling. The steepest-descent rule "
        "avoids this by measuring the right length at every iteration.",
        tuple({"method": "fixed", "fixed_step": step, "max_iterations": 12} for step in (1, 6)),
        _steps,
        "compare",
        names=("Step µ = 1", "Step µ = 6"),
        columns=("index", "misfit"),
    ),
    "noise": Lesson(
        "Noise, and when to stop",
        "Is a closer fit always a better answer?",
        "The measurement has 20% noise. Once J reaches the noise level, more iterations "
        "fit the noise: J hardly moves, and the error of the origin climbs again. The second run "
        "stops as soon as J is down to the noise level.",
        (_NOISY | {"max_iterations": 40}, _NOISY | {"discrepancy": True}),
        _noise,
        "compare",
        metric="l2_error_0",
        names=("Goes on", "Stops at the noise"),
        columns=("index", "misfit", "l2_error_0"),
    ),
    "crime": Lesson(
        "The inverse crime",
        "What does a test prove if the same solver made its data?",
        "A mesh of 64 elements is far too coarse for this tumour. In the first run that mesh also "
        "grows the data, so its errors cancel and the method looks good. In the second the data "
        "come from a finer mesh, and the same method fails.",
        (_COARSE | {"inverse_crime": True}, _COARSE),
        _crime,
        "compare",
        names=("Data from the same mesh", "Data from a finer mesh"),
    ),
    "origin": Lesson(
        "A good fit with the wrong origin",
        "Does matching the measurement prove the reconstruction right?",
        "A year back, with the paper's method and guess, and the exact gradient. φ<sub>T</sub> "
        "comes to lie on the measured outline, yet φ₀ stays well inside the true one: different "
        "origins grow into almost the same tumour. The Guess tab lets you look for others.",
        (_PAPER_YEAR,),
        _dices,
    ),
    "coupling": Lesson(
        "Two adjoints",
        "Why does an inexact gradient give the paper's figures, and a better origin?",
        "A year back with the exact adjoint, then with m′(σ) h′(φ) weakened by 1/M, which we "
        "infer gave the paper's figures. Only the first passes the gradient check, at order 2. But "
        "growth amplifies shape and forgets size, so its q₀ merely stretches the guess: blue ends, "
        "red sides. The weakened q₀ is blue all round and inflates it, which suits a guess that "
        "is 50 µm too small all round.",
        (_PAPER_YEAR, _paper_settings("paper-365", numerics=Numerics())),
        _adjoints,
        "compare",
        metric="gradient",
        picture="q_0",
        names=("Exact adjoint", "Weakened adjoint"),
        columns=("misfit", "dice_0"),
    ),
    "scan": Lesson(
        "What one scan can and cannot tell",
        "How large was a real lesion three years ago?",
        "A made-up lesion in its gland, taken three years back under three doubling times. Every "
        "run explains the scan, so the scan cannot choose between them. It narrows down where the "
        "lesion was. How large it was rests on the speed, and that takes a second scan.",
        tuple(
            {"days": 1095, "doubling_days": days, **Parameters.presets["gland"]}
            for days in _DOUBLINGS
        ),
        _speeds,
        "compare",
        metric="dice_T",
        on_example=True,
        names=tuple(f"Doubles in {days} days" for days in _DOUBLINGS),
        columns=("area_0", "dice_T"),
    ),
    "models": Lesson(
        "One measurement, two models",
        "How much of the origin is the model's doing?",
        "The paper's model grows this tumour for 90 days, and the first run goes back under that "
        "model. The second sees the same outline, and goes back under Fisher–KPP with a front of "
        "about the same speed. It finds separate seeds, which fill up and merge as they spread. "
        "The scan cannot choose between the two, so the difference is the model's doing.",
        (_LOBED, _LOBED | _AS_FISHER_KPP),
        _models,
        "compare",
        metric="dice_T",
        names=("Phase field", "Fisher–KPP"),
        columns=("area_0", "dice_T"),
    ),
    "treatment": Lesson(
        "A treated tumour",
        "What does a treatment hide of the origin?",
        "A tumour and a small focus beside it get two doses of a drug. The first run knows of the "
        "doses, and finds an origin that is larger than the scan. The second takes the drug to "
        "have no effect, fits the same scan, and finds a smaller one. Neither finds the small "
        "focus, which the drug has erased. This is not for clinical decisions.",
        (_TREATED, _TREATED | {"other_truth": True, "beta_c": 0}),
        _treatment,
        "compare",
        names=("Knows of the drug", "Ignores the drug"),
        columns=("area_0", "dice_0", "dice_T"),
    ),
    "year": Lesson(
        "A year back, unaided",
        "Can the origin be found with no guess at all?",
        "A full year, with no guess. The automatic method tries starts made from the "
        "measurement, and then moves a smooth outline along the valley. It takes half a minute.",
        ({"days": 365},),
        _dices,
    ),
}
PAPER_EXPERIMENTS = dict(
    _paper_experiment(*choice) for choice in product(CASES, (False, True), (False, True))
)
LESSONS = TOPICS | PAPER_EXPERIMENTS
"""By the key that a link gives as ?lesson=KEY."""
