"""What `hindcast reconstruct --ensemble` does after the reconstruction."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from recon_core import Cancelled, Run
from recon_core.cli import setup
from recon_core.cli.console import Console
from recon_core.cli.running import run_to_end
from recon_core.cli.studying import prepared
from recon_core.results.runfile import archive, patch_entries
from recon_core.studies.ensembles.result import Ensemble
from recon_core.studies.ensembles.running import checked_ranges, fit_members
from recon_core.studies.executors import open_executor


def run_with_ensemble(run: Run, arguments: Namespace, console: Console) -> dict[str, Any]:
    """Reconstruct, then fit the members. An interruption keeps those that have finished."""
    count, out = arguments.ensemble, arguments.out
    ranges = checked_ranges(count, dict(arguments.vary), run.experiment)
    files = out.with_suffix(".ensemble.npz"), out.with_suffix(".ensemble.png")
    setup.check_outputs(arguments, *files)
    latest = None
    with open_executor(arguments.workers, arguments.scheduler) as executor:
        report = run_to_end(run, out, console)
        if not (run.finished and run.last) or run.last.phi_0.max() <= 0.5:
            console.warn("There is no reconstructed tumour to make an ensemble around.")
            return {**report, "ensemble": None}
        try:
            console.headline(f"0 of {count} members")
            reconstruction, origin = prepared(run, console), run.last.phi_0
            ensembles = fit_members(
                reconstruction, count, origin, ranges, executor, console.progress
            )
            for latest in ensembles:
                console.headline(f"{len(latest.members)} of {count} members")
        except (KeyboardInterrupt, Cancelled):
            console.status = console.status or 130
            console.warn("The ensemble was interrupted, and holds only the finished members.")
    return {**report, "ensemble": _report(latest, run, files, console) if latest else None}


def _report(result: Ensemble, run: Run, files: tuple[Path, Path], console: Console) -> Any:
    members = result.members
    columns = {"area_0": "area", "centre": "centre", "misfit": "misfit", "kept": "fits"}
    arrays: dict[str, Any] = {k: [getattr(m, name) for m in members] for k, name in columns.items()}
    arrays[f"{run.domain.size_name}_0"] = arrays["area_0"]
    arrays |= {n.rstrip("_"): [m.parameters[n] for m in members] for n in members[0].parameters}
    if result.probability is not None:
        arrays["probability"] = result.probability
    arrays |= dict(zip(("band_inner", "band_outer"), result.band or (), strict=False))
    if result.area_interval is None:
        console.warn("Too few members fit the measurement to give an interval.")
    console.say(result.describe())
    console.save(files[0], archive(arrays | patch_entries(run.domain, run.placement)))
    console.save(files[1], result._repr_png_())
    names = ["area_median", "area_interval", "centre", "centre_radius"]
    if run.domain.dimensions == 3:
        names += ["volume_median", "volume_interval"]
    made = {"out": files[0], "chart": files[1], "members": len(members), "kept": len(result.kept)}
    return made | {name: getattr(result, name) for name in names}
