"""Growth and reconstruction in 3D, beside the spectral baseline B₃ of the same run.

python -m benchmarks.volumes [--seeds FIRST:END] [--method NAME]
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import recon_core as hindcast
from benchmarks import baseline
from benchmarks.baseline import EGG_BOX
from benchmarks.common import error, machine, reference, table, timed, warm_up
from benchmarks.solver import peak_bytes
from recon_core.inverse.metrics import dice
from recon_core.model import Domain, eroded, interface_width, profile
from recon_core.solver.cores import limit_threads

DAYS = 45
PIXELS = 128
NOISE = 0.1
NUMERICS = hindcast.Numerics(side=EGG_BOX.longest)
WIDTH = interface_width(hindcast.Parameters())


def lumpy(seed: int, box: Domain = EGG_BOX, pixels: int = PIXELS) -> np.ndarray:
    """A turned ellipsoid off the middle, with bumps and dents that no few harmonics make."""
    random = np.random.default_rng(seed)
    points = np.stack(np.broadcast_arrays(*box.centres((pixels,) * 3)), axis=-1)
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
    centre = box.longest * random.uniform(0.42, 0.58, 3)
    offsets = (points - centre) @ turn / np.exp(random.uniform(-0.15, 0.15, 3))
    distance = np.linalg.norm(offsets, axis=-1)
    radius = np.full(distance.shape, random.uniform(205, 255))
    for towards, height in zip(random.normal(size=(8, 3)), random.uniform(-25, 40, 8), strict=True):
        radius += height * np.exp(7 * (offsets @ towards / np.linalg.norm(towards) / distance - 1))
    return profile(distance - radius, WIDTH).astype(np.float32)


def _reconstruct(measurement: np.ndarray, method: str) -> tuple[np.ndarray, float, float]:
    warm_up()
    start = time.perf_counter()
    *_, last = hindcast.reconstruct(
        hindcast.Experiment(
            days=DAYS, measurement=measurement, numerics=NUMERICS, pixels=PIXELS, method=method
        )
    )
    seconds = time.perf_counter() - start
    return last.phi_0, seconds, peak_bytes() / 1e9


def back(seed: int, method: str, b3: float) -> list[float]:
    """Without noise and with it: DSC₀, time in B₃, and GB. Then DSC₀ of the shrunk measurement."""
    origin = lumpy(seed)
    solutions = baseline.solutions(
        origin, [DAYS], modes=80, step=0.25, pixels=PIXELS, domain=EGG_BOX, with_psa=False
    )
    end, _ = next(solutions)
    row = []
    for noise in (0, NOISE):
        noisy = end * (1 + noise * np.random.default_rng(seed).standard_normal(end.shape))
        # A forked or spawned child would inherit this process's peak.
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            found, seconds, gigabytes = pool.submit(_reconstruct, noisy, method).result()
        row += [dice(found, origin), seconds / b3, gigabytes]
    size = np.mean(origin > 0.5) * EGG_BOX.size
    return [*row, dice(profile(eroded(EGG_BOX, end, size), WIDTH), origin)]


def egg(days: int) -> tuple[float, float]:
    """Seconds and error of a solve of all three fields, from picture to picture."""
    initial = reference("phi_0", "egg_3d")
    seconds, growth = timed(
        lambda: hindcast.simulate(initial, days, numerics=NUMERICS, pixels=PIXELS)
    )
    return seconds, error(growth.phi_T, days)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", default="1500:1506")
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    warm_up()
    print(machine(), "\n")
    b3, phi = baseline.timed_egg(repeats=3)
    solves = [("baseline, 60 days: B₃", b3, error(phi, 60))]
    solves += [(f"Hindcast, {days} days", *egg(days)) for days in (15, 60)]
    with limit_threads(1):
        solves.append(("Hindcast, 60 days, one core", *egg(60)))
    lines = [(name, f"{s:.3g}", f"B₃/{b3 / s:.1f}", f"{e:.2%}") for name, s, e in solves]
    print(table(("solve", "seconds", "", "error of φ"), lines), flush=True)

    seeds = range(*map(int, arguments.seeds.split(":")))
    if seeds:
        rows = np.array([back(seed, arguments.method, b3) for seed in seeds])
        found = [[seed, *row.round(3)] for seed, row in zip(seeds, rows, strict=True)]
        found += [[f.__name__, *f(rows, axis=0).round(3)] for f in (np.median, np.min, np.max)]
        figures = "DSC₀", "B₃", "GB", "DSC₀ with noise", "B₃", "GB"
        print(table(("seed", *figures, "shrunk to the true size"), found), flush=True)


if __name__ == "__main__":
    main()
