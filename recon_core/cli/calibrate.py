"""hindcast calibrate"""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from recon_core import Experiment, Numerics, read_scan
from recon_core.cli import files, parsing
from recon_core.cli.console import Console
from recon_core.cli.running import speed_entries
from recon_core.errors import about, check_number
from recon_core.model import Parameters, Tumour
from recon_core.results import flags
from recon_core.results.atomic import check_writable
from recon_core.results.runfile import archive, patch_entries
from recon_core.solver.numerics import MAX_DAYS
from recon_core.studies.calibration import calibration_steps
from recon_core.studies.executors import open_executor

_FIRST = [f._replace(name=f.name.replace("guess", "first")) for f in flags.selection_flags("guess")]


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
    parsing.add(parser, [flags.PIXELS])
    files.add_patient(parser, [])
    parsing.add_workers(parser)
    files.add_arguments(
        parser, "These apply to both files. --first-label, --first-slice and so on to FIRST alone."
    )
    parsing.add(parser, _FIRST)
    parsing.add_model(parser)


def _read_both(arguments: Namespace) -> tuple[Tumour, Tumour, files.Reader]:
    """The later, larger tumour fixes the frame. The first is read into it, as a guess would be."""
    choices = parsing.given(arguments, flags.SELECTION) | parsing.given(arguments, _FIRST)
    if files.is_shape(arguments.first):
        choices = {}
    else:
        # Of two results of `simulate` each counts by its end. One given twice holds both.
        prefer = "phi_0" if arguments.first == arguments.second else "phi_T"
        with about(arguments.first):
            choices["array"] = read_scan(arguments.first).choose(choices.get("array"), prefer)
    as_guess = {f"guess_{flag.field}": choices.get(flag.field) for flag in flags.SELECTION}
    reader = files.Reader(Namespace(**vars(arguments), **as_guess))
    second = reader.main(arguments.second, "measurement", "phi_T")
    first = reader.companion(arguments.first, "guess")
    reader.check_flags_were_used()
    return first, second, reader


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    if arguments.out:
        check_writable(arguments.out, [arguments.first, arguments.second, arguments.organ])
    if arguments.forecast is not None:
        check_number("--forecast", arguments.forecast, 0.01, MAX_DAYS, "days")
    parameters = parsing.parameters(Parameters(), arguments.preset, arguments.set)
    first, second, reader = _read_both(arguments)
    console.note(*(note.replace("--guess", "FIRST", 1) for note in reader.notes))
    numerics = parsing.numerics(Numerics(side=reader.domain.longest), arguments)
    settings = {"days": arguments.days, **parsing.given(arguments, [flags.PIXELS])}
    later = Experiment(
        measurement=second,
        parameters=parameters,
        numerics=numerics,
        organ=reader.organ(),
        **settings,
    )
    names = arguments.parameter or ["K_rho"]
    with open_executor(arguments.workers, arguments.scheduler) as executor:
        for fit in calibration_steps(
            first, later, names, executor, console.progress, reader.domain
        ):
            misfit = fit.misfit * reader.domain.square_unit[0]
            console.headline(f"step {fit.index}  J = {misfit:.4g}  Dice = {fit.dice:.4f}")
    assert fit.stop is not None
    console.warn(*fit.warnings, *([] if fit.stop.explained else [fit.stop.message]))
    console.say(fit.describe())

    domain = replace(reader.domain, doubling_days=fit.doubling_days)
    patch = patch_entries(domain, reader.placement)
    settings = {"parameters": asdict(fit.parameters), "numerics": asdict(numerics)}
    saved = {"fitted": fit.phi_T, "measurement": fit.measurement, "settings": json.dumps(settings)}
    forecast = None
    if arguments.forecast is not None:
        growth = fit.forecast(arguments.forecast, progress=console.progress)
        console.warn(*growth.warnings)
        areas = growth.area * reader.domain.size_factor
        low, high = fit.band(growth) * reader.domain.size_factor
        forecast = {"times": growth.times, "area": areas, "low": low, "high": high}
        saved |= forecast | {n: getattr(growth, n) for n in ("phi_0", "phi_T", "sigma_T", "p_T")}
        console.say(
            f"Forecast: in {arguments.forecast:g} more days the area goes "
            f"from {areas[0]:.4g} to {areas[-1]:.4g} mm² "
            f"(90% band {low[-1]:.4g} to {high[-1]:.4g})."
        )
    if arguments.out:
        console.save(arguments.out, archive(saved | patch))
    return {
        "out": arguments.out,
        "parameters": {name.rstrip("_"): value for name, value in fit.values.items()},
        "iterations": fit.index,
        "stop_reason": fit.stop.reason,
        "explained": fit.stop.explained,
        "misfit": fit.misfit,
        "dice": fit.dice,
        "forecast": forecast,
        **speed_entries(domain),
    }
