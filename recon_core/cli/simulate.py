"""hindcast simulate"""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import recon_core as hindcast
from recon_core import Numerics
from recon_core.cli import files, parsing
from recon_core.cli.console import Console
from recon_core.cli.running import speed_entries, tell_speed, with_volumes
from recon_core.inverse import lesions
from recon_core.inverse.cases import paper_tumour
from recon_core.model import Parameters
from recon_core.results import flags
from recon_core.results.atomic import check_writable, write_atomically
from recon_core.results.past import rounded, size_text
from recon_core.results.runfile import archive, patch_entries
from recon_core.solver.numerics import PIXELS, check_days, checked_pixels


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s [--initial FILE] --days T [options] --out OUT.npz"
    parser.add_argument(
        "--initial", metavar="FILE", help="default: the paper's ellipse; in 3D an ellipsoid"
    )
    parser.add_argument("--days", type=float, required=True, metavar="T", help="how long to grow")
    parser.add_argument("--out", type=Path, required=True, metavar="OUT.npz", help="the result")
    parsing.add(parser, [flags.PIXELS])
    files.add_patient(parser, [flags.DOUBLING])
    files.add_arguments(parser)
    parsing.add_model(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    days, doubling = arguments.days, arguments.doubling_days
    check_days(days, doubling is not None, "--days")
    check_writable(arguments.out, [arguments.initial, arguments.organ])
    reader, pixels = files.Reader(arguments), parsing.given(arguments, [flags.PIXELS])
    checked_pixels(pixels.get("pixels", PIXELS), reader.domain, "--pixels")
    given = None if arguments.initial is None else reader.main(arguments.initial, "truth", "phi_0")
    organ = reader.organ()
    reader.check_flags_were_used()
    unasked = lesions.usual_preset(reader.domain, doubling, organ)
    parameters = parsing.parameters(Parameters(), arguments.preset or unasked, arguments.set)
    numerics = parsing.numerics(Numerics(side=reader.domain.longest), arguments)
    initial = paper_tumour(numerics.side, reader.domain.dimensions) if given is None else given
    console.note(*reader.notes)
    if organ is not None and (threshold := lesions.preset_note(parameters)):
        console.note(threshold)

    model = parameters, numerics
    growth = hindcast.simulate(
        initial,
        days,
        *model,
        **pixels,
        organ=organ,
        doubling_days=doubling,
        progress=console.progress,
    )
    console.headline(f"grown for {days:g} days")
    domain = replace(reader.domain, time_scale=growth.time_scale)
    if domain.assumption:
        domain = replace(domain, doubling_days=growth.doubling_days)
    tell_speed(domain, console, with_range=True)
    console.warn(*growth.warnings)
    fields = {name: getattr(growth, name) for name in ("phi_0", "phi_T", "sigma_T", "p_T")}
    fields |= {} if growth.organ is None else {"organ": growth.organ}
    settings = {"days": days, "parameters": asdict(parameters), "numerics": asdict(numerics)}
    patch = patch_entries(domain, reader.placement)
    write_atomically(arguments.out, archive({**fields, **patch, "settings": json.dumps(settings)}))

    scale = patch["scale"]
    before, after = (domain.measure(fields[f"phi_{time}"]) * domain.size_factor for time in "0T")
    console.say(
        f"In {days:g} days the tumour's {domain.size_name} went from {rounded(before, 4)} "
        f"to {size_text(after, domain, 4)}."
    )
    if domain.assumption:
        console.say(domain.assumption)
    console.say(f"Saved {arguments.out}")
    areas = with_volumes({"area_0": before, "area_T": after}, domain)
    return {"out": arguments.out, "days": days, **areas, "scale": scale, **speed_entries(domain)}
