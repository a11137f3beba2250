"""A year back in 2D, as the whole command, on tumours that the spectral solver grew.

python -m benchmarks.year [--tumours 12]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import baseline, commands, tumours
from benchmarks.common import machine, table, warm_up
from recon_core.inverse.metrics import dice

DAYS = 365


def trial(seed: int) -> list[float]:
    """DSC₀, seconds, and the time in units of a B measured just before."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "measured.npy")
        np.save(file, tumours.measured("lobed", seed, DAYS))
        b, _ = baseline.timed_solve(repeats=1)
        timed = commands.reconstruct([str(file), "--days", str(DAYS)])
    assert timed.run.last is not None
    score = dice(timed.run.last.phi_0, tumours.origin("lobed", seed))
    return [score, timed.seconds, timed.seconds / b]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tumours", type=int, default=12)
    seeds = range(tumours.FIRST_SEED, tumours.FIRST_SEED + parser.parse_args().tumours)
    warm_up()
    print(machine(), "\n")
    rows = np.array([trial(seed) for seed in seeds])
    lines = [[seed, *row.round(3)] for seed, row in zip(seeds, rows, strict=True)]
    lines += [[pick.__name__, *pick(rows, axis=0).round(3)] for pick in (np.median, np.min, np.max)]
    print(table(("seed", "DSC₀", "seconds", "B"), lines))


if __name__ == "__main__":
    main()
