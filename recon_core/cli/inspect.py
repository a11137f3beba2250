"""hindcast inspect"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from recon_core import InputError, Selection, describe
from recon_core.cases import keys
from recon_core.cases.case import Case
from recon_core.cases.defaults import chosen_model
from recon_core.cases.files import DiskFile
from recon_core.cases.placing import read_tumour
from recon_core.cli import parsing
from recon_core.cli.console import Console
from recon_core.errors import about

_MOST_SEGMENTS = 20


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parsing.add(parser, [keys.MODEL_NAME])
    parsing.add_reading(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    case, file = (
        Case.of(parsing.given(arguments), DiskFile, parsing.spell),
        DiskFile(arguments.file),
    )
    choices = case.fields((*keys.SELECTION, keys.IN_3D))
    model = chosen_model(case)
    with about(file.name):
        selection = Selection(**choices, density=not model.has_sharp_front)
        found = describe(file.scan, selection, "phi_T")
    console.note(*found["notes"])
    scale = None
    # A tumour that cannot be placed is a finding here, not a failure.
    try:
        placing = case.fields(keys.PLACING)
        choices.setdefault("label", "all")
        patch = read_tumour(file, "measurement", choices, case.get("side"), model, **placing).patch
        assert patch is not None and patch.placement is not None
        console.note(*patch.placement.notes)
        scale = patch.placement.scale
    except InputError as error:
        console.warn(str(error))
    for name, text in _lines(found):
        console.say(f"{name:<9}{text}")
    needs_scaling = scale is not None and scale > 1 and found["spacing_mm"] is not None
    fits = scale is not None and (case.get("fit", False) or not needs_scaling)
    return {**found, "fits": fits, "scale": scale}


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "format", f"{found['format']}, {'a mask' if found['kind'] == 'mask' else 'a phase field'}"
    yield "read as", found["reading"]
    if found["arrays"]:
        yield "array", f"{found['array']} (of {', '.join(found['arrays'])})"
    for name, title in found["array_titles"].items():
        yield "", f"{name}: {title}"
    axes = 3 if max(found["shape"][2], found["slices"]) > 1 else 2
    yield "size", _product(found["shape"][:axes], "voxels" if axes == 3 else "pixels")
    yield "spacing", _product(found["spacing_mm"], "mm") if found["spacing_mm"] else "not given"
    extent = found["extent_mm"]
    yield "extent", _product(extent, "mm") if extent else _product(found["extent_pixels"], "pixels")
    yield "tumour", _measures(found)
    for segment in found["segments"][:_MOST_SEGMENTS]:
        name = f"{segment['label']} ({segment['name']})" if segment["name"] else segment["label"]
        yield "label", f"{name}: {_measures(segment)}"
    if len(found["segments"]) > _MOST_SEGMENTS:
        yield "", f"and {len(found['segments']) - _MOST_SEGMENTS} more labels; --json lists all"


def _product(sizes: list[float | None], unit: str) -> str:
    return " × ".join(f"{size:.6g}" for size in sizes if size is not None) + f" {unit}"


def _measures(found: dict[str, Any]) -> str:
    text = f"slice {found['slice']}, {found['area_pixels']} pixels"
    if found["area_mm2"] is not None:
        text += f", {found['area_mm2']:.6g} mm²"
    if found["volume_mm3"] is not None:
        text += f"; volume {found['volume_mm3']:.6g} mm³"
    return text
