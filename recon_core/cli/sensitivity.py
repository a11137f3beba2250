"""hindcast sensitivity"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import Any

from recon_core.cli import setup
from recon_core.cli.console import Console
from recon_core.cli.studying import add_chart, prepared
from recon_core.results.result import speed_entries
from recon_core.studies.sensitivity import sensitivities


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "The derivatives are taken at the result; with --iterations 0, at the guess."
    add_chart(parser)
    setup.add_arguments(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    setup.check_outputs(arguments, arguments.out)
    built = setup.build(arguments, console)
    reconstruction = prepared(built, console)
    factor = reconstruction.domain.square_unit[0]
    for last in reconstruction.iterates(console.progress):
        console.headline(f"iteration {last.index}  J = {factor * last.misfit:.4g}")
    if last.stop and not last.stop.explained:
        console.warn(last.stop.message)
    console.headline("parameters")
    reconstruction = reconstruction.at_result(last)
    rows = sensitivities(reconstruction, last.phi_0, console.progress)

    console.say("parameter       value   effect       ∂J/∂θ     θ ∂J/∂θ")
    for row in rows:
        gradient, scaled = factor * row.gradient, factor * row.scaled_gradient
        numbers = f"{row.effect:8.3f} {gradient:11.4g} {scaled:11.4g}"
        console.say(f"{row.name.rstrip('_'):10} {row.value:10.4g} {numbers}")
    console.say(rows.describe())
    if arguments.out:
        console.save(arguments.out, rows._repr_png_())
    listed = [{**asdict(row), "name": row.name.rstrip("_")} for row in rows]
    return {
        "out": arguments.out,
        "misfit": last.misfit,
        "parameters": listed,
        **speed_entries(reconstruction.domain),
    }
