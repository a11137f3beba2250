"""Treatment: the references, the cost of doses, going back through a course, and its strength.

python -m benchmarks.treatment [PART ...] [--count N] [--first-seed N]

Each tumour and its course are drawn from a seed. Its scans are grown by this solver, on a mesh 1.5
times as fine and with far shorter steps, so they share the model but not its errors.
"""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

import recon_core as hindcast
from benchmarks.common import REFERENCES, machine, reference, table, timed, warm_up
from benchmarks.tumours import FIRST_SEED
from recon_core import Dose, FisherKPP, GrowthModel, Numerics, Parameters, Shape
from recon_core.inverse.metrics import dice
from recon_core.inverse.paper_cases import PAPER_NOISE, random_tumour
from recon_core.model import Domain
from recon_core.model.shapes import magnified
from recon_core.solver.growth import Growth

KPP = FisherKPP(D=0.02, rho=0.015)
CASES = {"treated": (Parameters(), (30, 60, 90)), "kpp_treated": (KPP, (60, 120, 240))}
VOLUME_SIDE = 1500.0
Random = np.random.Generator


def references() -> Iterator[list[object]]:
    for name, (model, days) in CASES.items():
        doses = hindcast.read_treatment(REFERENCES / f"{name}.csv", model)
        for day in days:
            grown = hindcast.simulate(reference("phi_0", name), day, model, treatment=doses).phi_T
            known = reference(f"phi_{day}", name)
            yield [name, day, f"{np.linalg.norm(grown - known) / np.linalg.norm(known):.2%}"]


def costs() -> Iterator[list[object]]:
    """Ten doses, spread over the time, that leave the tumour about its size."""
    amounts = {
        "treated": {"cytotoxic": 20, "antiangiogenic": 3},
        "kpp_treated": {"cytotoxic": 30, "radiation": 5},
    }
    for name, (model, (*_, last)) in CASES.items():
        for days in (last, 365):
            grow = partial(hindcast.simulate, reference("phi_0", name), days, model)
            for kind, amount in amounts[name].items():
                doses = Dose(days / 20 + 0.3, kind, amount).repeated(days / 11, 10)
                works = grow, partial(grow, treatment=doses)
                # In turn, since the machine's speed drifts.
                seconds = [[timed(work, 1, warm=not n)[0] for work in works] for n in range(7)]
                untreated, treated = np.median(seconds, axis=0)
                yield [
                    model.model_name,
                    days,
                    kind,
                    f"{untreated:.3f}",
                    f"{treated / untreated:.2f}",
                ]


def _origin(seed: int, dimensions: int, model: GrowthModel) -> Shape:
    if dimensions == 2:
        return magnified(random_tumour(seed), 1.5 if model.has_sharp_front else 10)
    random = np.random.default_rng(seed)
    centre, axes = random.uniform(700, 800, 3), random.uniform(250, 340, 3)
    return Shape((hindcast.Ellipsoid(*centre, *axes),))


def _course(random: Random, first: float, kinds: Sequence[str], share: float) -> list[Dose]:
    amounts = {"cytotoxic": random.uniform(50, 75), "antiangiogenic": random.uniform(8, 15)}
    first, every = first + random.uniform(0, 8), random.uniform(17, 21)
    return [each for k in kinds for each in Dose(first, k, share * amounts[k]).repeated(every, 3)]


def _numerics(dimensions: int) -> Numerics:
    return Numerics() if dimensions == 2 else Numerics(side=VOLUME_SIDE)


def _grown(origin: Shape, days: float, model: GrowthModel, doses: list[Dose]) -> Growth:
    fine = Numerics(elements=384, step=0.125)
    if origin.dimensions == 3:
        fine = Numerics(side=VOLUME_SIDE, elements=144, step=0.25)
    elif not model.has_sharp_front:
        fine = Numerics(elements=192, step=0.25)
    return hindcast.simulate(origin, days, model, fine, treatment=doses)


def back(seed: int, dimensions: int = 2) -> list[float]:
    """80 to 90 days through three rounds of both drugs, from one field with noise."""
    random, model = np.random.default_rng(seed), Parameters()
    days, kinds = random.uniform(80, 90), ("cytotoxic", "antiangiogenic")
    doses = _course(random, 15, kinds, 1.0 if dimensions == 2 else 0.6)
    truth = _grown(_origin(seed, dimensions, model), days, model, doses)
    scan = truth.phi_T * (1 + PAPER_NOISE * random.standard_normal(truth.phi_T.shape))
    start = time.perf_counter()
    *_, result = hindcast.reconstruct(
        hindcast.Experiment(
            days=days, measurement=scan, treatment=tuple(doses), numerics=_numerics(dimensions)
        )
    )
    seconds, in_band = time.perf_counter() - start, np.nan
    if result.resolution:
        edge = np.abs(truth.phi_0 - 0.5) < 0.15
        between = (result.resolution.outer > 0.5) & (result.resolution.inner < 0.5)
        in_band = float(between[edge].mean())
    return [dice(result.phi_0, truth.phi_0), dice(truth.phi_T, truth.phi_0), in_band, seconds]


def strength(seed: int, model: GrowthModel, dimensions: int = 2) -> list[float]:
    """Three masks, before, in and after a course, of a drug that is twice as strong as given.

    The paper's model has its speed fitted too. The forecast goes through one more dose.
    """
    random, stretch = np.random.default_rng(seed), 1 if model.has_sharp_front else 2
    name, share = (
        "beta_c",
        random.uniform(0.8, 1.2) * (0.5 if stretch > 1 or dimensions == 3 else 1),
    )
    true = model.updated({name: share * getattr(model, name)})
    # A density takes long to form its front, which a mask of it is taken to have.
    settling = 0 if model.has_sharp_front else 300
    days = settling + stretch * (np.array([10, 40, 85, 115]) + random.uniform(-3, 3, 4))
    doses = _course(random, settling + stretch * 28, ("cytotoxic",), 1.0)
    doses.append(Dose(days[2] + 5, "cytotoxic", doses[0].amount))
    origin = _origin(seed, dimensions, model)
    *masks, future = (_grown(origin, day, true, doses).phi_T > 0.5 for day in days)
    start = time.perf_counter()
    *_, result = hindcast.reconstruct(
        hindcast.Experiment(
            days=days[2] - days[0],
            measurement=masks[2],
            earlier=tuple(hindcast.Earlier(masks[n], days[2] - days[n]) for n in (0, 1)),
            treatment=tuple(Dose(each.day - days[0], each.kind, each.amount) for each in doses),
            parameters=true.updated({name: getattr(true, name) / 2}),
            numerics=_numerics(dimensions),
            calibrated=(name,),
            fit_speed=model.has_sharp_front,
            forecast_days=days[3] - days[2],
        )
    )
    seconds, series = time.perf_counter() - start, result.series
    assert series and series.forecast is not None
    side = VOLUME_SIDE if dimensions == 3 else model.default_side
    size = Domain((side,) * dimensions).measure(1.0 * future)
    return [
        abs(series.values.get(name, np.nan) / getattr(true, name) - 1),
        abs(result.scene.time_scale - 1),
        dice(series.forecast, future),
        dice(masks[2], future),
        series.low[-1] <= size <= series.high[-1],
        seconds,
    ]


_BACK = ("DSC₀", "of no change", "outline in its band", "seconds")
_STRENGTH = ("error of β_c", "of the speed", "forecast", "of no change", "in its band", "seconds")
TRIALS: dict[str, tuple[Sequence[str], Callable[[int], list[float]]]] = {
    "back": (_BACK, back),
    "strength": (_STRENGTH, partial(strength, model=Parameters())),
    "strength-kpp": (_STRENGTH, partial(strength, model=KPP)),
    "back-3d": (_BACK, partial(back, dimensions=3)),
    "strength-3d": (_STRENGTH, partial(strength, model=Parameters(), dimensions=3)),
}
PARTS = ("references", "costs", *TRIALS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--count", type=int, default=12, help="tumours in each part")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    arguments = parser.parse_args()
    warm_up()
    print(machine(), "\n")
    for part in arguments.parts or PARTS:
        if part == "references":
            print(table(("reference", "day", "relative L² error"), references()))
        elif part == "costs":
            print(table(("model", "days", "ten doses", "seconds untreated", "times that"), costs()))
        else:
            header, trial = TRIALS[part]
            seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
            rows = np.array(list(map(trial, seeds)))
            lines = [[seed, *row.round(3)] for seed, row in zip(seeds, rows, strict=True)]
            lines += [[f.__name__, *f(rows, axis=0).round(3)] for f in (np.median, np.min, np.max)]
            print(table((part, *header), lines), flush=True)


if __name__ == "__main__":
    main()
