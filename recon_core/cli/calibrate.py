"""hindcast calibrate"""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from recon_core.cases import keys
from recon_core.cases.case import Case
from recon_core.cases.defaults import chosen_parameters
from recon_core.cases.files import DiskFile, InputFile
from recon_core.cases.opening import build_run
from recon_core.cases.reading import read_inputs
from recon_core.cases.room import advance_by_trend, with_room
from recon_core.cli import parsing
from recon_core.cli.console import Console
from recon_core.errors import about, check_number
from recon_core.inverse.dynamics import usually_calibrated
from recon_core.model import Parameters
from recon_core.results.atomic import check_writable
from recon_core.results.past import rounded, size_text
from recon_core.results.result import speed_entries
from recon_core.results.runfile import archive, patch_entries
from recon_core.results.treatment import treatment_notes
from recon_core.solver.numerics import most_days
from recon_core.studies.calibration import calibration_steps
from recon_core.studies.executors import open_executor


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FIRST SECOND --days T [options]"
    parser.add_argument("first", metavar="FIRST", help="the earlier measurement")
    parser.add_argument("second", metavar="SECOND", help="the later one, aligned with it")
    parser.add_argument("--days", type=float, required=True, metavar="T", help="between the two")
    parser.add_argument(
        "--parameter",
        action="append",
        metavar="NAME",
        help="once for each to fit (default: K_rho; for another model all of its own)",
    )
    parser.add_argument("--forecast", type=float, metavar="DAYS", help="then grow SECOND this long")
    parser.add_argument("--out", type=Path, metavar="OUT.npz", help="save the pictures")
    parsing.add(parser, [keys.PIXELS, keys.MASK_THRESHOLD])
    parsing.add_patient(parser, [])
    parsing.add_workers(parser)
    parsing.add_reading(
        parser, "These apply to both files. --first-label, --first-slice and so on to FIRST alone."
    )
    parsing.add(parser, (replace(key, name=f"first_{key.name}", help="") for key in keys.SELECTION))
    parsing.add_model(parser)


def _spell(name: str) -> str:
    own = {"guess": "FIRST", "measurement": "SECOND"}
    return own.get(name) or keys.flag(name.replace("guess_", "first_"))


def _case(arguments: Namespace) -> Case:
    """The later, larger tumour fixes the patch. The first is read onto it, as a guess would be."""
    given = parsing.given(arguments) | {"measurement": arguments.second, "guess": arguments.first}
    given.pop("forecast", None)  # This command makes its own.
    for key in keys.SELECTION:
        own = getattr(arguments, f"first_{key.name}")
        given[f"guess_{key.name}"] = given.get(key.name) if own is None else own
    case = Case.of(given, DiskFile, _spell)
    first = case.get("guess")
    if not isinstance(first, InputFile):
        return case
    # Of two results of `simulate` each counts by its end. One given twice holds both.
    prefer = "phi_0" if arguments.first == arguments.second else "phi_T"
    with about(first.name):
        array = first.scan.choose(case.get("guess_array"), prefer)
    return case.overridden_by(Case({"guess_array": array}))


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    if arguments.out:
        check_writable(arguments.out, [arguments.first, arguments.second, arguments.organ])
    case = _case(arguments)
    model = chosen_parameters(case, Parameters())
    if arguments.forecast is not None:
        check_number("--forecast", arguments.forecast, 0.01, most_days(model), "days")
    inputs = read_inputs(case)
    if arguments.forecast and arguments.days > 0:
        spans = arguments.forecast / arguments.days
        inputs = with_room(case, inputs, advance_by_trend(inputs, inputs["guess"].value, spans))
    both = build_run(case, inputs)
    console.note(*(both.placement.notes if both.placement else ()), *both.case_notes)
    first, later = both.experiment.guess, replace(both.experiment, guess=None)
    assert first is not None
    names = arguments.parameter or usually_calibrated(model)
    end = later.days + (arguments.forecast or 0)
    console.note(*treatment_notes(later.treatment, later.parameters, end, names))
    with open_executor(arguments.workers, arguments.scheduler) as executor:
        for fit in calibration_steps(first, later, names, executor, console.progress, both.domain):
            misfit = fit.misfit * both.domain.square_unit[0]
            console.headline(f"step {fit.index}  J = {misfit:.4g}  Dice = {fit.dice:.4f}")
    assert fit.stop is not None
    console.warn(*fit.warnings, *([] if fit.stop.explained else [fit.stop.message]))
    console.say(fit.describe())

    domain = replace(both.domain, doubling_days=fit.doubling_days)
    patch = patch_entries(domain, both.placement)
    settings = {
        "model": model.model_name,
        "parameters": asdict(fit.parameters),
        "numerics": asdict(later.numerics),
    }
    saved = {"fitted": fit.phi_T, "measurement": fit.measurement, "settings": json.dumps(settings)}
    forecast = None
    if arguments.forecast is not None:
        growth = fit.forecast(arguments.forecast, progress=console.progress)
        console.warn(*growth.warnings)
        areas = growth.area * both.domain.size_factor
        low, high = fit.band(growth) * both.domain.size_factor
        forecast = {"times": growth.times, "area": areas, "low": low, "high": high}
        forecast[domain.size_name] = areas
        saved |= forecast | growth.maps
        console.say(
            f"Forecast: in {arguments.forecast:g} more days the {domain.size_name} goes "
            f"from {rounded(areas[0], 4)} to {size_text(areas[-1], domain, 4)} "
            f"(90% band {rounded(low[-1], 4)} to {rounded(high[-1], 4)})."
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
