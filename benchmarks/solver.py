"""The solver's speed and memory."""

import resource
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

from benchmarks.common import error, reference, timed
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.paper_cases import paper_case, paper_tumour
from recon_core.inverse.reconstruction import Reconstruction, reconstruct
from recon_core.progress import silent
from recon_core.solver.cores import limit_threads
from recon_core.solver.growth import project_tumour, simulate
from recon_core.solver.numerics import Numerics


def forward(days: int, numerics: Numerics | None = None) -> tuple[float, float]:
    """Seconds and error of a solve of all three fields, from picture to picture."""
    initial = reference("phi_0")
    seconds, growth = timed(lambda: simulate(initial, days, numerics=numerics))
    return seconds, error(growth.phi_T, days)


def gradient() -> tuple[float, float]:
    """Seconds for the misfit at T = 90, and for the misfit with its gradient. Neither needs p."""
    problem = Reconstruction(Experiment(days=90, measurement=reference("phi_15"))).problem
    unknowns = problem.unknowns(project_tumour(problem.solver, paper_tumour(), "guess"))
    return (
        timed(lambda: Evaluation(problem, unknowns, silent).misfit)[0],
        timed(lambda: Evaluation(problem, unknowns, silent).derivative)[0],
    )


def iteration(case: str, method: str) -> float:
    """The median seconds between iterates, pictures and metrics included."""
    experiment = replace(paper_case(case, method), tolerance=0, max_iterations=5)
    return statistics.median(np.diff([iterate.seconds for iterate in reconstruct(experiment)]))


def thread_speedup() -> float:
    """How much faster `auto` is at T = 90 on all cores than on one."""
    reconstruction = Reconstruction(paper_case("paper-90"))
    together, _ = timed(lambda: list(reconstruction.iterates()), 3)
    with limit_threads(1):
        return timed(lambda: list(reconstruction.iterates()), 3)[0] / together


def peak_bytes() -> int:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def _peak_bytes_of_a_year(numerics: Numerics) -> int:
    year = replace(paper_case("paper-365", "adaptive"), numerics=numerics, max_iterations=1)
    list(reconstruct(replace(year, truth=None, measurement=reference("phi_365"))))
    return peak_bytes()


def peak_gigabytes(numerics: Numerics) -> float:
    """The peak memory of a fresh process that computes two adaptive iterates at T = 365."""
    # A forked or spawned child would inherit this process's peak.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_peak_bytes_of_a_year, numerics).result() / 1e9
