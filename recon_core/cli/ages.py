"""hindcast ages"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from recon_core.cli import pool, setup
from recon_core.cli.console import Console
from recon_core.cli.paths import check_output
from recon_core.cli.studying import add_chart, prepared
from recon_core.results.atomic import write_atomically


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise ArgumentTypeError(f"expected days such as 15,30,60, not {text!r}") from None


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s (MEASUREMENT | --truth FILE | --case NAME | --repeat RUN.npz) [options]"
    )
    parser.add_argument(
        "--ages", type=_numbers, metavar="T,T,…", help="default: seven, from T/4 to 2 T"
    )
    add_chart(parser)
    pool.add_arguments(parser)
    setup.add_arguments(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    from recon_core.studies.ages import checked_ages, scan_ages

    if arguments.out:
        check_output(arguments.out, setup.inputs(arguments))
    run = setup.build(arguments, console)
    ages = checked_ages(arguments.ages, run.experiment.days)
    with pool.connect(arguments) as executor:
        reconstruction = prepared(run, console)
        console.headline(f"0 of {len(ages)} ages")
        for scan in scan_ages(reconstruction, ages, executor=executor, progress=console.progress):
            console.headline(f"{len(scan.fits)} of {scan.planned} ages")

    rows: list[dict[str, Any]] = [
        {
            "days": fit.days,
            "misfit": fit.misfit,
            "excess": fit.excess,
            "area_0": fit.area * run.scale**2,
            "plausible": fit.days in scan.plausible,
            "message": fit.message,
        }
        for fit in scan.fits
    ]
    console.say("    days     misfit  beyond noise  area at 0 (mm²)  fits")
    for row in rows:
        line = "{days:8g} {misfit:10.4g} {excess:13.1%} {area_0:16.4g}  ".format(**row)
        console.say(line + ("yes" if row["plausible"] else "no"))
    console.say(scan.describe(run.scale))
    if arguments.out:
        from recon_core.studies.charts import ages_chart

        write_atomically(arguments.out, ages_chart(scan, run.scale))
        console.say(f"Saved {arguments.out}")
    return {"out": arguments.out, "ages": rows, "message": scan.describe(run.scale)}
