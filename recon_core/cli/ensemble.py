"""The flag --ensemble of `hindcast reconstruct`."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from recon_core import Cancelled, InputError, Run
from recon_core.cli import setup
from recon_core.cli.console import Console
from recon_core.cli.running import run_to_end
from recon_core.cli.studying import add_workers, prepared
from recon_core.results.atomic import check_writable
from recon_core.results.runfile import archive, patch_entries
from recon_core.studies.ensembles.result import Ensemble
from recon_core.studies.ensembles.running import checked_ranges, fit_members
from recon_core.studies.executors import open_executor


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
    add_workers(parser)


def check_unused(arguments: Namespace) -> None:
    for name in ("vary", "workers", "scheduler"):
        if getattr(arguments, name) not in (None, []):
            raise InputError(f"--{name} is for an ensemble. Add --ensemble N, or leave it out.")


def run_with_ensemble(run: Run, arguments: Namespace, console: Console) -> dict[str, Any]:
    """Reconstruct, then fit the members. An interruption keeps those that have finished."""
    count, out = arguments.ensemble, arguments.out
    ranges = checked_ranges(count, dict(arguments.vary), run.experiment.parameters)
    files = out.with_suffix(".ensemble.npz"), out.with_suffix(".ensemble.png")
    for file in files:
        check_writable(file, setup.inputs(arguments))
    latest = None
    with open_executor(arguments.workers, arguments.scheduler) as executor:
        report = run_to_end(run, out, console)
        if not (run.finished and run.last) or run.last.phi_0.max() <= 0.5:
            console.warn("There is no reconstructed tumour to make an ensemble around.")
            return {**report, "ensemble": None}
        try:
            console.headline(f"0 of {count} members")
            question = prepared(run, console), count, run.last.phi_0, ranges
            for latest in fit_members(*question, executor, console.progress):
                console.headline(f"{len(latest.members)} of {count} members")
        except (KeyboardInterrupt, Cancelled):
            console.status = console.status or 130
            console.warn("The ensemble was interrupted, and holds only the finished members.")
    return {**report, "ensemble": latest and _report(latest, run, files, console)}


def _report(result: Ensemble, run: Run, files: tuple[Path, Path], console: Console) -> Any:
    members = result.members
    columns = {"area_0": "area", "centre": "centre", "misfit": "misfit", "kept": "fits"}
    arrays: dict[str, Any] = {k: [getattr(m, name) for m in members] for k, name in columns.items()}
    arrays |= {n.rstrip("_"): [m.parameters[n] for m in members] for n in members[0].parameters}
    if result.probability is not None:
        arrays["probability"] = result.probability
    if result.area_interval is None:
        console.warn("Too few members fit the measurement to give an interval.")
    console.say(result.describe())
    console.save(files[0], archive(arrays | patch_entries(run.domain, run.placement)))
    console.save(files[1], result._repr_png_())
    names = ("area_median", "area_interval", "centre", "centre_radius")
    made = {"out": files[0], "chart": files[1], "members": len(members), "kept": len(result.kept)}
    return made | {name: getattr(result, name) for name in names}
