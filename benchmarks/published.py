"""Rerun the paper's six experiments, as published and with the exact gradient, and draw them.

python -m benchmarks.published [--out FOLDER] [--days 15 90 365]
"""

import argparse
import statistics
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

from benchmarks.common import table, warm_up
from recon_core.exports import figures
from recon_core.inverse.metrics import fit_convergence
from recon_core.inverse.paper_cases import CASES, PAPER_NOISE, PUBLISHED_COUPLING, paper_case
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.results.run import Run

_NAMES = ("iterations", "median µ (range)", "DSC₀", "DSC_T, e₀, CCC₀, e_V", "slope of log₁₀ e²")


def _figures(reconstruction: Reconstruction, chart: Path) -> list[str]:
    """A cell for each of `_NAMES`."""
    run = Run(reconstruction.experiment)
    for last in reconstruction.iterates():
        run.add(last)
    chart.write_bytes(figures.draw(run, "png", title=figures.heading(run)))
    fit = fit_convergence([row["l2_error_0"] for row in run.rows])
    steps = [row["step"] for row in run.rows if row["step"]]
    scores = (last.metrics[name] for name in ("dice_T", "l2_error_0", "ccc_0", "volume_error_0"))
    return [
        str(last.index),
        f"{statistics.median(steps):.2e} ({min(steps):.2e} to {max(steps):.2e})",
        f"{last.metrics['dice_0']:.3f}",
        ", ".join(f"{score:.3f}" for score in scores),
        f"{2 * fit.slope:.4f} over {fit.first}–{fit.last}, c = {fit.c:.3f}" if fit else "",
    ]


def _chart_name(case: str, noise: float, coupling: float) -> str:
    parts = [case]
    if noise:
        parts.append("noise")
    if coupling == 1:
        parts.append("exact")
    return "-".join(parts) + ".png"


def _lines(days: int, out: Path) -> Iterator[list[object]]:
    name = f"paper-{days}"
    case = CASES[name]
    reconstruction = Reconstruction(paper_case(name, as_published=True))
    reported: dict[float, list[object]] = {
        0.0: [case.iterations, f"{case.median_step:.2e}"],
        PAPER_NOISE: [case.iterations_with_noise],
    }
    for noise, printed in reported.items():
        ours = (
            _figures(
                reconstruction.changed(noise=noise, coupling=coupling),
                out / _chart_name(name, noise, coupling),
            )
            for coupling in (PUBLISHED_COUPLING, 1.0)
        )
        for cells in zip_longest(_NAMES, printed, *ours, fillvalue=""):
            yield [days, f"{noise:.0%}", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("build/validation"))
    parser.add_argument("--days", type=int, nargs="+", choices=(15, 90, 365), default=(15, 90, 365))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    warm_up()
    lines = (line for days in arguments.days for line in _lines(days, arguments.out))
    print(table(["T", "noise", "", "paper", "as published", "exact"], lines))


if __name__ == "__main__":
    main()
