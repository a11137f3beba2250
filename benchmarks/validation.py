"""Rerun the paper's six experiments and the study of `auto`, and draw their figures.

python -m benchmarks.validation [--out FOLDER] [--only paper|auto] [--days 15 90 365] [--seeds 8]
"""

import argparse
import json
import statistics
import sys
from collections.abc import Sequence
from dataclasses import asdict
from itertools import product, zip_longest
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.common import machine, table, warm_up
from recon_core.inverse.cases import (
    CASES,
    PAPER_NOISE,
    PUBLISHED_COUPLING,
    paper_case,
    paper_tumour,
    random_tumour,
)
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.metrics import fit_convergence
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.results.exports import figures, plots
from recon_core.results.run import Run

NOISES = (0.0, PAPER_NOISE)
Row = dict[str, Any]


def _run(reconstruction: Reconstruction, tumour: str) -> tuple[Run, Row]:
    experiment = reconstruction.experiment
    run = Run(experiment)
    for last in reconstruction.iterates():
        run.add(last)
    assert experiment.truth is not None and last.stop is not None
    fit = fit_convergence([row["l2_error_0"] for row in run.rows])
    steps = [row["step"] for row in run.rows if row["step"]]
    row = {
        "tumour": tumour,
        "method": experiment.method,
        "days": experiment.days,
        "noise": experiment.noise,
        "coupling": experiment.coupling,
        "iterations": last.index,
        "seconds": last.seconds,
        "stop": last.stop.reason,
        "misfit": last.misfit,
        "misfit_at_truth": reconstruction.try_guess(experiment.truth).misfit,
        "median_step": statistics.median(steps) if steps else float("nan"),
        "step_range": [min(steps), max(steps)] if steps else None,
        "fit": asdict(fit) | {"c": fit.c} if fit else None,
        **last.metrics,
    }
    print(json.dumps(row), file=sys.stderr, flush=True)
    return run, row


def paper_study(days: int, out: Path) -> list[Row]:
    """Each experiment as published, and then the same but for the exact gradient."""
    reconstruction = Reconstruction(paper_case(f"paper-{days}", as_published=True))
    rows = []
    for noise, coupling in product(NOISES, (PUBLISHED_COUPLING, 1.0)):
        run, row = _run(reconstruction.changed(noise=noise, coupling=coupling), "ellipse")
        path = out / f"paper-{days}{'-noise' * bool(noise)}{'-exact' * (coupling == 1)}.png"
        path.write_bytes(figures.draw(run, "png", title=figures.heading(run)))
        rows.append(row)
    return rows


def auto_study(days: int, seeds: int, out: Path) -> list[Row]:
    tumours = {"ellipse": paper_tumour()} | {f"seed {s}": random_tumour(s) for s in range(seeds)}
    lines = -(-len(tumours) // 3)
    figure = Figure((15, 2.8 * lines), layout="constrained")
    rows = []
    for index, (name, tumour) in enumerate(tumours.items()):
        reconstruction = Reconstruction(Experiment(days=days, truth=tumour, seed=index))
        for noise in NOISES:
            run, row = _run(reconstruction.changed(noise=noise), name)
            rows.append(row)
        for column, time in enumerate("T0"):
            axes = figure.add_subplot(lines, 6, 2 * index + column + 1)
            plots.outlines(axes, run, time)
            axes.set(
                title=f"{name}, t = {time}: Dice {row[f'dice_{time}']:.3f}", xlabel="", ylabel=""
            )
            axes.title.set_fontsize("medium")
            if index or column:
                axes.legend([], frameon=False)
    figure.suptitle(f"{figures.heading(run)}. Lengths in µm.")
    figure.savefig(out / f"auto-{days}.png", dpi=90)
    return rows


def _case(row: Row) -> list[str]:
    return [f"{row['days']:g}", f"{row['noise']:.0%}"]


def _paper_table(rows: Sequence[Row]) -> str:
    def figures_of(row: Row) -> list[str]:
        fit, scores = row["fit"], ("dice_T", "l2_error_0", "ccc_0", "volume_error_0")
        return [
            str(row["iterations"]),
            "{:.2e} ({:.2e} to {:.2e})".format(row["median_step"], *row["step_range"]),
            f"{row['dice_0']:.3f}",
            ", ".join(f"{row[name]:.3f}" for name in scores),
            f"{2 * fit['slope']:.4f} over {fit['first']}–{fit['last']}, c = {fit['c']:.3f}",
        ]

    names = ("iterations", "median µ (range)", "DSC₀", "DSC_T, e₀, CCC₀, e_V", "slope of log₁₀ e²")
    lines = []
    for published, exact in zip(rows[::2], rows[1::2], strict=True):
        case = CASES[f"paper-{published['days']:g}"]
        reported = [str(case.iterations), f"{case.median_step:.2e}"]
        if published["noise"]:
            reported = [str(case.iterations_with_noise)]
        columns = zip_longest(names, reported, *map(figures_of, (published, exact)), fillvalue="")
        lines += [[*_case(published), *line] for line in columns]
    return table(["T", "noise", "", "paper", "as published", "exact"], lines)


def _auto_tables(rows: Sequence[Row]) -> str:
    summary, worst_cases = [], []
    for ellipse in (row for row in rows if row["tumour"] == "ellipse"):
        others = [r for r in rows if _case(r) == _case(ellipse) and r is not ellipse]
        worst = min(others, key=lambda row: row["dice_0"])
        seconds = [row["seconds"] for row in others]
        scores = ellipse["dice_0"], statistics.median(r["dice_0"] for r in others), worst["dice_0"]
        times = ellipse["seconds"], statistics.median(seconds), max(seconds)
        summary.append(
            [*_case(ellipse), *(f"{s:.3f}" for s in scores), *(f"{t:.1f}" for t in times)]
        )
        misfits = f"{worst['misfit']:.4g}", f"{worst['misfit_at_truth']:.4g}"
        worst_cases.append(
            [*_case(worst), worst["tumour"], f"{worst['dice_0']:.3f}", *misfits, worst["stop"]]
        )
    kinds = ("ellipse", "median", "worst")
    header = ["T", "noise", *(f"DSC₀, {k}" for k in kinds), *(f"seconds, {k}" for k in kinds)]
    worst_header = ["T", "noise", "tumour", "DSC₀", "misfit found", "misfit at the truth", "stop"]
    return f"{table(header, summary)}\n{table(worst_header, worst_cases)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("build/validation"))
    parser.add_argument("--only", choices=("paper", "auto"))
    parser.add_argument("--days", type=int, nargs="+", choices=(15, 90, 365), default=(15, 90, 365))
    parser.add_argument("--seeds", type=int, choices=range(1, 101), default=8, metavar="N")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    warm_up()
    out, paper, auto = arguments.out, [], []
    for days in arguments.days:
        paper += paper_study(days, out) if arguments.only != "auto" else []
        auto += auto_study(days, arguments.seeds, out) if arguments.only != "paper" else []
    report = f"{machine()}\n\n{_paper_table(paper)}\n{_auto_tables(auto)}"
    (arguments.out / "tables.md").write_text(report, "utf-8")
    (arguments.out / "runs.json").write_text(json.dumps(paper + auto, indent=1))
    print(report)


if __name__ == "__main__":
    main()
