"""Fisher–KPP a year back, from a map of density, on random origins that a spectral solver grew.

python -m benchmarks.densities [--tumours N] [--seed N]
"""

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, ndimage

import recon_core as hindcast
from benchmarks.common import machine, reference, table, timed, warm_up
from recon_core.inverse.method import Task
from recon_core.inverse.reconstruction import Reconstruction

_MODEL = hindcast.FisherKPP()
_SIDE, _PIXELS, _DAYS = 60.0, 256, 365
_X, _Y = np.meshgrid(*[(np.arange(_PIXELS) + 0.5) * _SIDE / _PIXELS - _SIDE / 2] * 2)


def random_origin(seed: int) -> np.ndarray:
    """Lumpy, and no sum of Gaussians: one to three bent foci, with a random texture."""
    random = np.random.default_rng(seed)

    def texture(millimetres: float) -> np.ndarray:
        noise = random.standard_normal(_X.shape)
        smooth = ndimage.gaussian_filter(noise, millimetres * _PIXELS / _SIDE, mode="wrap")
        return smooth / smooth.std()

    x, y, total = _X + texture(4), _Y + texture(4), np.zeros(_X.shape)
    for _ in range(1 + seed % 3):
        (across, up), radius = random.uniform(-6, 6, 2), random.uniform(2.5, 5)
        distance = np.hypot(x - across, y - up) / radius
        total += random.uniform(0.4, 0.8) * np.exp(-(distance ** random.uniform(1.5, 4)))
    return 1 - np.exp(-1.5 * total * np.exp(0.15 * texture(2.5)))


def _logistic(density: np.ndarray, days: float) -> np.ndarray:
    return density / (density + (1 - density) * np.exp(-_MODEL.rho * days))


def grown(density: np.ndarray) -> np.ndarray:
    """By Strang splitting with steps of a day, each part of which is exact."""
    squared = (np.pi * np.arange(_PIXELS) / _SIDE) ** 2
    damping = np.exp(-_MODEL.D * np.add.outer(squared, squared))
    for _ in range(_DAYS):
        density = _logistic(fft.idctn(damping * fft.dctn(_logistic(density, 0.5))), 0.5)
    return density


def errors(origin: np.ndarray, end: np.ndarray, noise: float, seed: int) -> list[float]:
    """The relative L² errors of auto, lbfgs and the baseline, and auto's seconds."""
    measured = end * (1 + noise * np.random.default_rng(seed).standard_normal(end.shape))
    found, seconds = [], []
    for method in ("auto", "lbfgs"):
        start = time.perf_counter()
        *_, last = hindcast.reconstruct(
            hindcast.Experiment(days=_DAYS, measurement=measured, parameters=_MODEL, method=method)
        )
        found.append(last.phi_0)
        seconds.append(time.perf_counter() - start)
    found.append(_logistic(ndimage.gaussian_filter(measured, 2).clip(0, 1), -_DAYS))
    distances = [float(np.linalg.norm(each - origin) / np.linalg.norm(origin)) for each in found]
    return [*distances, seconds[0]]


class _OwnModel(hindcast.GrowthModel):
    """Gompertz growth, as a user would write it. A logarithm is the costliest term."""

    D: float = hindcast.parameter(0.01, "D", "mm²/day", 1e-4, 1)
    a: float = hindcast.parameter(0.0012, "a", "/day", 1e-4, 1)

    @property
    def fields(self) -> tuple[hindcast.Field, ...]:
        return (hindcast.Field("N", self.D),)

    def reaction(self, N: Any) -> Any:
        return -self.a * N * hindcast.log(N)


def cost_of_own_model() -> str:
    """Of a misfit with its gradient, on the same mesh and steps."""
    hindcast.register_model("gompertz", _OwnModel)
    numerics, seconds = hindcast.Numerics(elements=256, step=5), []
    for model in (_MODEL, _OwnModel()):
        experiment = hindcast.Experiment(
            days=_DAYS, measurement=reference("phi_365", "kpp"), parameters=model, numerics=numerics
        )
        task = Reconstruction(experiment).task
        start = task.problem.unknowns(task.problem.space.project(reference("phi_0", "kpp")))
        took, _ = timed(partial(_gradient, task, start), repeats=9)
        seconds.append(took)
    return "A gradient takes {:.3f} s for Fisher–KPP, and {:.3f} s for Gompertz.".format(*seconds)


def _gradient(task: Task, unknowns: np.ndarray) -> np.ndarray:
    return task.evaluate(unknowns).derivative


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tumours", type=int, default=12)
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    warm_up()
    seeds = range(arguments.seed, arguments.seed + arguments.tumours)
    cohorts = {
        "the reference": [(reference("phi_0", "kpp"), reference("phi_365", "kpp"))],
        "random": [(origin, grown(origin)) for origin in map(random_origin, seeds)],
    }
    rows = []
    for name, pairs in cohorts.items():
        for noise in (0, 0.1):
            found = np.array([errors(*pair, noise, seed) for seed, pair in enumerate(pairs)])
            cells = (f"{np.median(each):.3f} ({each.max():.3f})" for each in found.T)
            rows.append([name, f"{noise:.0%}", *cells])
    header = ["origins", "noise", "auto", "lbfgs", "growth undone", "seconds of auto"]
    print(machine(), "Medians, and the worst.", table(header, rows), cost_of_own_model(), sep="\n")


if __name__ == "__main__":
    main()
