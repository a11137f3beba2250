"""The flag --ensemble of `hindcast reconstruct`."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from recon_core.cli import pool, setup
from recon_core.cli.console import Console
from recon_core.cli.paths import check_output
from recon_core.cli.studying import prepared
from recon_core.errors import Cancelled, InputError
from recon_core.results.atomic import write_atomically
from recon_core.results.run import Run

if TYPE_CHECKING:
    from recon_core.studies.ensemble import Ensemble


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, limits = text.partition("=")
    try:
        low, high = map(float, limits.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"expected NAME=LOW:HIGH, not {text!r}") from None
    return name, (low, high)


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("how sure the result is")
    group.add_argument("--ensemble", type=int, metavar="N", help="then fit N members; try 20")
    group.add_argument(
        "--vary",
        type=_range,
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="members draw this parameter from a range; once for each",
    )
    pool.add_arguments(parser)


def check_unused(arguments: Namespace) -> None:
    for name in ("vary", "workers", "scheduler"):
        if getattr(arguments, name) not in (None, []):
            raise InputError(f"--{name} is for an ensemble. Add --ensemble N, or leave it out.")


def run_with_ensemble(run: Run, arguments: Namespace, console: Console) -> dict[str, Any]:
    """Reconstruct, then fit the members. An interruption keeps those that have finished."""
    from recon_core.cli.running import run_to_end
    from recon_core.studies.ensemble import checked_ranges, ensemble

    count, out = arguments.ensemble, arguments.out
    ranges = checked_ranges(count, dict(arguments.vary), run.experiment.parameters)
    files = out.with_suffix(".ensemble.npz"), out.with_suffix(".ensemble.png")
    for file in files:
        check_output(file, setup.inputs(arguments))
    latest = None
    with pool.connect(arguments) as executor:
        report = run_to_end(run, out, console)
        if not (run.finished and run.last) or run.last.phi_0.max() <= 0.5:
            console.warn("There is no reconstructed tumour to make an ensemble around.")
            return {**report, "ensemble": None}
        try:
            console.headline(f"0 of {count} members")
            for latest in ensemble(
                prepared(run, console),
                count,
                start=run.last.phi_0,
                ranges=ranges,
                seed=run.experiment.seed,
                executor=executor,
                progress=console.progress,
            ):
                console.headline(f"{len(latest.members)} of {count} members")
        except (KeyboardInterrupt, Cancelled):
            console.status = console.status or 130
            console.warn("The ensemble was interrupted, and holds only the finished members.")
    return {**report, "ensemble": latest and _report(latest, run, files, console)}


def _report(result: "Ensemble", run: Run, files: tuple[Path, Path], console: Console) -> Any:
    from recon_core.results.runfile import archive, patch_entries
    from recon_core.studies.charts import ensemble_chart

    side, scale = run.experiment.numerics.side, run.scale
    to_mm2, to_mm = scale**2, scale / 1000
    members = result.members
    arrays: dict[str, Any] = {
        "area_0": [member.area * to_mm2 for member in members],
        "centre": [np.multiply(member.centre, to_mm) for member in members],
        "misfit": [member.misfit for member in members],
        "kept": [member.fits for member in members],
        **{n.rstrip("_"): [m.parameters[n] for m in members] for n in members[0].parameters},
    }
    if result.probability is not None:
        arrays["probability"] = result.probability
    write_atomically(files[0], archive(arrays | patch_entries(side, run.placement)))
    write_atomically(files[1], ensemble_chart(result, side, scale))
    if result.area_interval is None:
        console.warn("Too few members fit the measurement to give an interval.")
    console.say(result.describe(scale))
    console.say(f"Saved {files[0]} and {files[1]}")
    figures: dict[str, tuple[Any, float]] = {
        "area_median": (result.area_median, to_mm2),
        "area_interval": (result.area_interval, to_mm2),
        "centre": (result.centre, to_mm),
        "centre_radius": (result.centre_radius, to_mm),
    }
    return {
        "out": files[0],
        "chart": files[1],
        "members": len(members),
        "kept": len(result.kept),
        **{name: value and np.multiply(value, unit) for name, (value, unit) in figures.items()},
    }
