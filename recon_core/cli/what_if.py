"""hindcast what-if"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from recon_core import InputError, load_run
from recon_core.cases.dose_tables import read_treatment
from recon_core.cli.console import Console
from recon_core.cli.studying import add_chart, prepared
from recon_core.results.atomic import check_writable
from recon_core.results.result import speed_entries
from recon_core.results.treatment import dose_entries
from recon_core.studies.scenarios import Forecasts, checked_schedules


def add_arguments(parser: ArgumentParser) -> None:
    add_chart(parser)
    parser.usage = "%(prog)s RUN.npz [--forecast DAYS] [--schedule FILE ...] [options]"
    parser.epilog = "No further dose, and the run's own plan, are always among the forecasts."
    parser.add_argument("run_file", type=Path, metavar="RUN.npz", help="a finished run")
    parser.add_argument(
        "--forecast",
        type=float,
        metavar="DAYS",
        help="how far beyond the last scan (default: the run's own forecast, or else its T)",
    )
    parser.add_argument(
        "--schedule",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="once for each: a table of doses, whose day counts from the last scan",
    )
    parser.add_argument("--date", metavar="DATE", help="of the last scan, if a dose has a date")


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    if arguments.out:
        check_writable(arguments.out, [arguments.run_file, *arguments.schedule])
    fitted = load_run(arguments.run_file)
    if fitted.last is None or not fitted.finished:
        raise InputError(f"{arguments.run_file} has not finished. Give it to `hindcast resume`.")
    experiment, files = fitted.experiment, arguments.schedule
    days = arguments.forecast
    if days is None:
        days = experiment.forecast_days or experiment.days
    has_own_names = len({file.stem for file in files}) == len(files)
    others = {
        file.stem if has_own_names else str(file): read_treatment(
            file, experiment.parameters, date=arguments.date
        )
        for file in files
    }
    schedules = checked_schedules(experiment, days, others)
    held = prepared(fitted, console)
    for found in Forecasts(held, fitted.last, days).compare(schedules, console.progress):
        console.headline(f"{len(found.scenarios)} of {len(schedules)} schedules")
    console.warn(*found.warnings)
    for line in (*found.sentences(), *found.assumptions):
        console.say(line)
    if arguments.out:
        console.save(arguments.out, found._repr_png_())
    scenarios = [
        {
            "name": each.name,
            "treatment": dose_entries(each.doses),
            held.domain.size_name: each.size,
            "low": each.low,
            "high": each.high,
            "psa": each.psa,
        }
        for each in found.scenarios
    ]
    return {
        "out": arguments.out,
        "days": found.days,
        "scenarios": scenarios,
        "psa_unit": found.psa_unit,
        "assumptions": found.assumptions,
        **speed_entries(held.domain),
    }
