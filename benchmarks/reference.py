"""Make the reference solutions again with the spectral solver, and compare them with the tests'.

python -m benchmarks.reference [--out FOLDER]
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.baseline import solutions
from benchmarks.common import REFERENCES, table
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.model.domain import Domain
from recon_core.model.shapes import profile

MODES = 384
STEP = 0.1
PIXELS = 256
Drawing = Callable[[int], np.ndarray]


def lobed(pixels: int) -> np.ndarray:
    x, y = Domain.square().centres((pixels, pixels))
    offset = x - 1320 + 1j * (y - 1640)
    theta = np.angle(offset)
    radius = 190 + 25 * np.cos(2 * theta + 0.9) + 20 * np.cos(3 * theta + 2)
    return profile(abs(offset) - radius, 20)


TUMOURS: dict[str, tuple[Drawing, tuple[int, ...]]] = {
    "ellipse": (paper_tumour().picture, (15, 90, 365)),
    "lobed": (lobed, (15, 90)),
}


def solve(
    draw: Drawing, days: Sequence[int], modes: int = MODES, step: float = STEP
) -> dict[str, np.ndarray]:
    """The entries of a reference file."""
    arrays = {"phi_0": draw(PIXELS)}
    for day, fields in zip(days, solutions(draw(modes), days, modes, step, PIXELS), strict=True):
        arrays |= {
            f"{name}_{day}": f for name, f in zip(("phi", "sigma", "p"), fields, strict=True)
        }
    return {name: array.astype(np.float32) for name, array in arrays.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("build/reference"))
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    rows = []
    for name, (draw, days) in TUMOURS.items():
        arrays = solve(draw, days)
        kept = dict(np.load(REFERENCES / f"{name}.npz"))
        for entry, array in arrays.items():
            distance = np.linalg.norm(array - kept[entry]) / np.linalg.norm(kept[entry])
            rows.append((name, entry, f"{distance:.1e}"))
        np.savez_compressed(out / f"{name}.npz", allow_pickle=False, **arrays)
    print(table(("file", "entry", "relative L² distance from the tests' copy"), rows))


if __name__ == "__main__":
    main()
