"""hindcast ages"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from recon_core.cli import parsing, setup
from recon_core.cli.console import Console
from recon_core.cli.studying import add_chart, prepared
from recon_core.results.result import speed_entries
from recon_core.studies.ages import checked_ages, scan_ages
from recon_core.studies.executors import open_executor


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise ArgumentTypeError(f"expected days such as 15,30,60, not {text!r}") from None


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--ages", type=_numbers, metavar="T,T,…", help="default: seven, from T/4 to 2 T"
    )
    add_chart(parser)
    parsing.add_workers(parser)
    setup.add_arguments(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    setup.check_outputs(arguments, arguments.out)
    run = setup.build(arguments, console)
    checked_ages(arguments.ages, run.experiment)
    with open_executor(arguments.workers, arguments.scheduler) as executor:
        reconstruction = prepared(run, console)
        domain = reconstruction.domain
        ages = checked_ages(arguments.ages, run.experiment, domain.time_scale)
        console.headline(f"0 of {len(ages)} ages")
        for scan in scan_ages(reconstruction, ages, executor, console.progress):
            console.headline(f"{len(scan.fits)} of {scan.planned} ages")

    rows: list[dict[str, Any]] = [
        {
            "days": fit.days,
            "misfit": fit.misfit,
            "excess": fit.excess,
            "area_0": fit.area,
            f"{domain.size_name}_0": fit.area,
            "plausible": fit.days in scan.plausible,
            "message": fit.message,
        }
        for fit in scan.fits
    ]
    size = f"{domain.size_name} at 0 ({domain.size_unit})"
    console.say(f"    days     misfit  beyond noise  {size}  fits")
    for row in rows:
        shown = row | {"misfit": row["misfit"] * domain.square_unit[0]}
        line = "{days:8g} {misfit:10.4g} {excess:13.1%}  ".format(**shown)
        line += f"{row['area_0']:{len(size)}.4g}  "
        console.say(line + ("yes" if row["plausible"] else "no"))
    console.say(scan.describe())
    if arguments.out:
        console.save(arguments.out, scan._repr_png_())
    return {"out": arguments.out, "ages": rows, "message": scan.describe(), **speed_entries(domain)}
