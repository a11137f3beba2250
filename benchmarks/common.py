"""Timing, and the error against the reference solution."""

import platform
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from recon_core import Numerics, simulate
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.solver.cores import core_count

Result = TypeVar("Result")

ROOT = Path(__file__).parents[1]
REFERENCES = ROOT / "tests" / "reference"


def reference(name: str, case: str = "ellipse") -> np.ndarray:
    with np.load(REFERENCES / f"{case}.npz") as arrays:
        return arrays[name].astype(float)


def error(phi: np.ndarray, days: int) -> float:
    """Relative L² error of a 256² picture of the paper's ellipse, or a 128³ one of the egg."""
    known = reference(f"phi_{days}", "ellipse" if phi.ndim == 2 else "egg_3d")
    return float(np.linalg.norm(phi - known) / np.linalg.norm(known))


def timed(work: Callable[[], Result], repeats: int = 5, warm: bool = True) -> tuple[float, Result]:
    """The median seconds, after a run that is not counted if `warm`, and the last result."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {core_count()} cores, Python {platform.python_version()}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table in Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) + "\n"


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    simulate(paper_tumour(400), 0.1, numerics=Numerics(side=400))
