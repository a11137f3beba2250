"""How often an ensemble's 90% interval holds the true initial area.

    python benchmarks/coverage.py --days 15 --tumours 50

Each seed makes a random tumour, grown on a mesh twice as fine, with 10% noise. The ensemble was
designed on seeds from 1000 up, so figures come from the seeds below that.
"""

import argparse
import json
import math
from typing import Any

import numpy as np
from scipy import stats

from recon_core import ensemble
from recon_core.inverse.cases import random_tumour
from recon_core.inverse.experiment import Experiment
from recon_core.model.domain import Domain


def trial(seed: int, days: float, members: int) -> dict[str, Any]:
    """The interval's ends are relative to the truth. With no interval, the trial is a miss."""
    truth = random_tumour(seed)
    experiment = Experiment(days=days, truth=truth, noise=0.1, seed=seed)
    result = ensemble(experiment, members)
    true_area = Domain.square().measure(truth.picture(1024))
    low, high = (end / true_area - 1 for end in result.area_interval or (math.nan, math.nan))
    held = low <= 0 <= high
    return {"seed": seed, "kept": len(result.kept), "low": low, "high": high, "held": held}


def summarise(trials: list[dict[str, Any]]) -> dict[str, Any]:
    held = sum(each["held"] for each in trials)
    return {
        "tumours": len(trials),
        "held": held,
        "coverage": held / len(trials),
        "coverage_95": list(stats.binomtest(held, len(trials)).proportion_ci()),
        "median_width": np.nanmedian([each["high"] - each["low"] for each in trials]),
        "members_kept": np.mean([each["kept"] for each in trials]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="The coverage of the ensemble's 90% interval.")
    parser.add_argument("--days", type=float, default=15.0)
    parser.add_argument("--tumours", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--members", type=int, default=20)
    arguments = parser.parse_args()
    trials = []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.tumours):
        trials.append(trial(seed, arguments.days, arguments.members))
        print(json.dumps(trials[-1]), flush=True)
    print(json.dumps(summarise(trials)))


if __name__ == "__main__":
    main()
