"""Two masks of a synthetic tumour of unknown speed: that speed, the origin and a forecast.

python -m benchmarks.series
"""

import time
from functools import partial

import numpy as np

import recon_core as hindcast
from benchmarks import baseline
from benchmarks.common import machine, table, warm_up
from recon_core.inverse.metrics import dice
from recon_core.inverse.paper_cases import random_tumour
from recon_core.model import Domain
from recon_core.studies.validation.baselines import baselines

SEEDS = range(1400, 1412)
SLOWER = np.geomspace(0.3, 30, len(SEEDS))


def trial(seed: int, slower: float) -> list[float]:
    """From the origin to a scan, to the next and to the future are 15 to 45 model days each."""
    days = np.cumsum(np.random.default_rng(seed).integers(15, 46, 3)).tolist()
    origin = random_tumour(seed).picture()
    solutions = baseline.solutions(origin, days, modes=192, step=0.25, pixels=256)
    grown = [fields[0] for fields in solutions]
    first, last = grown[0] > 0.5, grown[1] > 0.5
    b, _ = baseline.timed_solve(repeats=1)
    start = time.perf_counter()
    *_, result = hindcast.reconstruct(
        hindcast.Experiment(
            days=slower * days[1],
            measurement=last,
            earlier=(hindcast.Earlier(first, slower * (days[1] - days[0])),),
            forecast_days=slower * (days[2] - days[1]),
        )
    )
    seconds = time.perf_counter() - start
    series = result.series
    assert series and series.forecast is not None and series.doubling_interval
    true_doubling = (result.scene.doubling_days or 0) * slower / result.scene.time_scale
    plain = partial(baselines, Domain.square(), {days[0]: 1.0 * first, days[1]: 1.0 * last})
    return [
        abs(result.scene.time_scale / slower - 1),
        series.doubling_interval[0] <= true_doubling <= series.doubling_interval[1],
        dice(result.phi_0, origin),
        dice(plain(0)["line"], origin),
        dice(series.forecast, grown[2]),
        dice(plain(days[2])["line"], grown[2]),
        series.low[-1] <= Domain.square().measure(grown[2]) <= series.high[-1],
        series.model_weight,
        seconds / b,
    ]


def main() -> None:
    warm_up()
    print(machine(), "\n")
    rows = np.array(list(map(trial, SEEDS, SLOWER)))
    lines = [[f"{slower:.2g}", *row.round(3)] for slower, row in zip(SLOWER, rows, strict=True)]
    lines += [
        [each.__name__, *each(rows, axis=0).round(3)]
        for each in (np.median, np.min, np.max, np.mean)
    ]
    speed = "slower", "error of the speed", "in its interval"
    origin = "DSC₀", "on a line"
    print(table((*speed, *origin, "forecast", "on a line", "in its band", "weight", "B"), lines))


if __name__ == "__main__":
    main()
