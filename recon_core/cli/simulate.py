"""hindcast simulate"""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import recon_core as hindcast
from recon_core.cases import keys
from recon_core.cases.case import Case
from recon_core.cases.defaults import chosen_parameters, default_preset
from recon_core.cases.files import DiskFile
from recon_core.cases.opening import chosen_numerics
from recon_core.cases.reading import patch_of, read_inputs, treatment_of
from recon_core.cli import parsing
from recon_core.cli.console import Console
from recon_core.cli.running import tell_speed, with_released_names
from recon_core.inverse.paper_cases import usual_tumour
from recon_core.model import Parameters
from recon_core.results.atomic import check_writable, write_atomically
from recon_core.results.past import rounded, size_text
from recon_core.results.result import speed_entries
from recon_core.results.runfile import archive, patch_entries
from recon_core.results.summary import model_notes
from recon_core.results.treatment import dose_entries, treatment_notes
from recon_core.solver.numerics import PIXELS, check_days, checked_pixels


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s [--initial FILE] --days T [options] --out OUT.npz"
    parser.add_argument(
        "--initial", metavar="FILE", help="default: the paper's ellipse; in 3D an ellipsoid"
    )
    parsing.add(parser, [keys.DAYS], required=True, help="how long to grow")
    parser.add_argument("--out", type=Path, required=True, metavar="OUT.npz", help="the result")
    parsing.add(parser, [keys.PIXELS])
    parsing.add_patient(parser, [keys.DOUBLING_DAYS])
    parsing.add_reading(parser)
    parsing.add_model(parser)


def _spell(name: str) -> str:
    return "--initial" if name == "truth" else parsing.spell(name)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    case = Case.of({**parsing.given(arguments), "truth": arguments.initial}, DiskFile, _spell)
    days, doubling, pixels = case.get("days"), case.get("doubling_days"), case.get("pixels", PIXELS)
    check_days(days, chosen_parameters(case, Parameters()), doubling is not None, "--days")
    check_writable(arguments.out, [file.name for file in case.files])
    inputs = read_inputs(case)
    patch = patch_of(case, inputs)
    checked_pixels(pixels, patch.domain, "--pixels")
    organ = inputs["organ"].value if "organ" in inputs else None
    preset = default_preset(patch.domain, doubling, organ)
    parameters = chosen_parameters(case, Parameters.preset(preset))
    numerics = chosen_numerics(case, patch)
    if "truth" in inputs:
        initial = inputs["truth"].value
    else:
        initial = usual_tumour(parameters, numerics.side, patch.domain.dimensions)
    treatment = treatment_of(case, type(parameters), days)
    console.note(*(patch.placement.notes if patch.placement else ()))

    growth = hindcast.simulate(
        initial,
        days,
        parameters,
        numerics,
        pixels=pixels,
        organ=organ,
        doubling_days=doubling,
        treatment=treatment,
        progress=console.progress,
    )
    console.headline(f"grown for {days:g} days")
    domain = replace(patch.domain, time_scale=growth.time_scale)
    if domain.assumption:
        domain = replace(domain, doubling_days=growth.doubling_days)
    console.note(
        *model_notes(parameters, organ, domain), *treatment_notes(treatment, parameters, days)
    )
    tell_speed(domain, console, with_range=True)
    console.warn(*growth.warnings)

    saved: dict[str, Any] = growth.maps
    if growth.organ is not None:
        saved["organ"] = growth.organ
    settings = {"days": days, "model": parameters.model_name}
    settings |= {"parameters": asdict(parameters), "numerics": asdict(numerics)}
    if treatment:
        settings["treatment"] = dose_entries(treatment)
    saved |= patch_entries(domain, patch.placement) | {"settings": json.dumps(settings)}
    write_atomically(arguments.out, archive(saved))

    before = domain.measure(growth.phi_0) * domain.size_factor
    after = domain.measure(growth.phi_T) * domain.size_factor
    console.say(
        f"In {days:g} days the tumour's {domain.size_name} went from {rounded(before, 4)} "
        f"to {size_text(after, domain, 4)}."
    )
    if domain.assumption:
        console.say(domain.assumption)
    console.say(f"Saved {arguments.out}")
    sizes = with_released_names({f"{domain.size_name}_0": before, f"{domain.size_name}_T": after})
    scales = {"scale": float(domain.scale), **speed_entries(domain)}
    return {"out": arguments.out, "model": parameters.model_name, "days": days, **sizes, **scales}
