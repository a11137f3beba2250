"""hindcast calibrate"""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from recon_core.cli import files, flags, pool
from recon_core.cli.console import Console
from recon_core.cli.paths import check_output
from recon_core.errors import check_number
from recon_core.model.parameters import Parameters
from recon_core.model.shapes import Tumour
from recon_core.results.atomic import write_atomically
from recon_core.solver.numerics import MAX_DAYS, Numerics

_FIRST = [f._replace(name=f.name.replace("guess", "first")) for f in files.selection_flags("guess")]


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FIRST SECOND --days T [options]"
    parser.add_argument("first", metavar="FIRST", help="the earlier measurement")
    parser.add_argument("second", metavar="SECOND", help="the later one, aligned with it")
    parser.add_argument("--days", type=float, required=True, metavar="T", help="between the two")
    parser.add_argument(
        "--parameter", action="append", metavar="NAME", help="once for each to fit (default: K_rho)"
    )
    parser.add_argument("--forecast", type=float, metavar="DAYS", help="then grow SECOND this long")
    parser.add_argument("--out", type=Path, metavar="OUT.npz", help="save the pictures")
    flags.add(parser, [flags.PIXELS])
    pool.add_arguments(parser)
    files.add_arguments(
        parser, "These apply to both files. --first-label, --first-slice and so on to FIRST alone."
    )
    flags.add(parser, _FIRST)
    flags.add_model(parser)


def _read_both(arguments: Namespace) -> tuple[Tumour, Tumour, files.Reader]:
    """The later, larger tumour fixes the frame. The first is read into it, as a guess would be."""
    from recon_core.scans.reading import read_scan

    choices = flags.given(arguments, files.SELECTION) | flags.given(arguments, _FIRST)
    if files.is_shape(arguments.first):
        choices = {}
    else:
        # Of two results of `simulate` each counts by its end. One given twice holds both.
        prefer = "phi_0" if arguments.first == arguments.second else "phi_T"
        with files.naming(arguments.first):
            choices["array"] = read_scan(arguments.first).choose(choices.get("array"), prefer)
    as_guess = {f"guess_{flag.field}": choices.get(flag.field) for flag in files.SELECTION}
    reader = files.Reader(Namespace(**vars(arguments), **as_guess))
    second = reader.main(arguments.second, "measurement", "phi_T")
    first = reader.companion(arguments.first, "guess")
    reader.check_flags_were_used()
    return first, second, reader


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    from recon_core.results.runfile import archive, patch_entries
    from recon_core.studies.calibration import calibrate

    if arguments.out:
        check_output(arguments.out, [arguments.first, arguments.second])
    if arguments.forecast is not None:
        check_number("--forecast", arguments.forecast, 0.01, MAX_DAYS, "days")
    parameters = flags.parameters(Parameters(), arguments.preset, arguments.set)
    first, second, reader = _read_both(arguments)
    for note in reader.placement.notes if reader.placement else ():
        console.note(note)
    for note in reader.notes:
        console.note(note.replace("--guess", "FIRST", 1))
    numerics = flags.numerics(Numerics(side=reader.side), arguments)
    question = first, second, arguments.days, arguments.parameter or ["K_rho"], parameters, numerics
    options = {"progress": console.progress, **flags.given(arguments, [flags.PIXELS])}
    with pool.connect(arguments) as executor:
        for fit in calibrate(*question, executor=executor, **options):
            console.headline(f"step {fit.index}  J = {fit.misfit:.4g}  Dice = {fit.dice:.4f}")
    assert fit.stop is not None
    for warning in (*fit.warnings, *([] if fit.stop.explained else [fit.stop.message])):
        console.warn(warning)
    console.say(fit.describe())

    patch = patch_entries(reader.side, reader.placement)
    settings = {"parameters": asdict(fit.parameters), "numerics": asdict(numerics)}
    saved = {"fitted": fit.phi_T, "measurement": fit.measurement, "settings": json.dumps(settings)}
    forecast = None
    if arguments.forecast is not None:
        growth = fit.forecast(arguments.forecast, progress=console.progress)
        for warning in growth.warnings:
            console.warn(warning)
        areas = growth.area * patch["scale"] ** 2
        forecast = {"times": growth.times, "area": areas}
        saved |= forecast | {n: getattr(growth, n) for n in ("phi_0", "phi_T", "sigma_T", "p_T")}
        console.say(
            f"Forecast: in {arguments.forecast:g} more days the area goes "
            f"from {areas[0]:.4g} to {areas[-1]:.4g} mm²."
        )
    if arguments.out:
        write_atomically(arguments.out, archive(saved | patch))
        console.say(f"Saved {arguments.out}")
    return {
        "out": arguments.out,
        "parameters": {name.rstrip("_"): value for name, value in fit.values.items()},
        "iterations": fit.index,
        "stop_reason": fit.stop.reason,
        "explained": fit.stop.explained,
        "misfit": fit.misfit,
        "dice": fit.dice,
        "forecast": forecast,
    }
