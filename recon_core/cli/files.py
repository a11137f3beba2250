"""The reader's flags, and tumours from files or from shapes given in line."""

import json
import os
from argparse import SUPPRESS, Namespace, _ActionsContainer
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from recon_core.cli import flags
from recon_core.errors import InputError
from recon_core.model.shapes import Shape, Tumour
from recon_core.solver.numerics import SIDE

if TYPE_CHECKING:
    from recon_core.scans.placing import Placement

SELECTION = (
    flags.Flag("--label", "label", str, "a label's number, a segment's name, or 'all'", "N"),
    flags.Flag("--slice", "slice", int, "counted from 0 (default: the largest tumour)", "K"),
    flags.Flag("--threshold", "threshold", float, "values above this are tumour"),
    flags.Flag("--invert", "invert", bool, "the tumour is the dark part (default: detected)"),
    flags.Flag("--pixel-size", "pixel_size", float, "in mm; overrides the file's", "MM"),
    flags.Flag("--array", "array", str, "which array of an .npz or .mat", "NAME"),
)
PLACING = (
    flags.Flag("--fit", "fit", bool, "scale the lengths of a lesion too large for the patch"),
    flags.Flag("--allow-boundary", "allow_boundary", bool, "accept a tumour on the patch's edge"),
)
COMPANIONS = {"guess": "guess", "sigma_measurement": "sigma", "p_measurement": "p"}
"""The fields of an experiment that are read beside its main file, and the flag for each."""


def selection_flags(companion: str) -> list[flags.Flag]:
    """--label as --guess-label, and so on. Maps of σ and p have no label, threshold or sign."""
    kept = [f for f in SELECTION if companion == "guess" or f.field in ("slice", "array")]
    return [f._replace(name=f"--{companion}{f.name[1:]}", help=SUPPRESS) for f in kept]


def add_arguments(parser: _ActionsContainer, description: str | None = None) -> None:
    group = parser.add_argument_group("reading the file", description)
    flags.add(group, (*SELECTION, flags.SIDE, *PLACING))


def is_shape(text: str) -> bool:
    return text.lstrip().startswith(("[", "{")) and not os.path.exists(text)  # noqa: PTH110


def _shape(text: str) -> Shape:
    try:
        foci = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{text[:40]} is neither a file nor a shape in JSON.") from error
    return Shape.from_json(foci if isinstance(foci, list) else [foci])


@contextmanager
def naming(file: str) -> Iterator[None]:
    """Say which of a command's files an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if file in str(error) else f"{file}: {error}") from error


class Reader:
    """Reads a command's files. The first one fixes the frame, and the others are put in it."""

    def __init__(self, arguments: Namespace) -> None:
        self.side: float = SIDE if arguments.side is None else arguments.side
        self.placement: Placement | None = None
        self.source: dict[str, dict[str, Any]] = {}
        self.notes: list[str] = []
        self._arguments = arguments
        self._unused = flags.given(arguments, (*SELECTION, *PLACING))
        self._grid: tuple[int, ...] | None = None
        self._shared: dict[str, Any] = {}

    def main(self, text: str, role: str, prefer: str) -> Tumour:
        """The tumour that the plain flags, such as --label, are about."""
        if is_shape(text):
            return _shape(text)

        from recon_core.results.runfile import saved_placement
        from recon_core.scans.placing import place
        from recon_core.scans.reading import read_scan
        from recon_core.scans.selection import Selection, select

        choices = flags.given(self._arguments, SELECTION)
        self.source[role], self._unused = {"file": text, **self._unused}, {}
        with naming(text):
            section = select(read_scan(text), Selection(**choices), prefer)
            saved = saved_placement(text) if section.spacing is None else None
            if saved and self._arguments.side not in (None, saved.side):
                saved = None
            self.side = saved.side if saved else self.side
            placed = place(section, self.side, **flags.given(self._arguments, PLACING))
        self.placement = placed.placement
        if saved:
            self.placement = replace(saved, notes=(*section.notes, *_kept(saved)))
        self._grid = section.shape
        self._shared = {"slice": section.slice, "pixel_size": choices.get("pixel_size")}
        return placed.picture

    def companion(self, text: str, role: str) -> Any:
        """A guess or a map. On the main file's grid, it shares its slice and pixel size."""
        if role == "guess" and is_shape(text):
            return _shape(text)

        from recon_core.scans.placing import Placement, place_like
        from recon_core.scans.reading import read_scan
        from recon_core.scans.selection import Selection, select, select_field

        name = COMPANIONS[role]
        choices = flags.given(self._arguments, selection_flags(name))
        if role == "guess":
            plain = [flag.field for flag in SELECTION if flag.field in self._unused]
            choices = {field: self._unused.pop(field) for field in plain} | choices
        self.source[role] = {"file": text, **choices}
        choose, prefer = (select, "phi_0") if role == "guess" else (select_field, f"{name}_T")
        with naming(text):
            scan = read_scan(text)
            if scan.volumes[scan.choose(choices.get("array"), prefer)].shape == self._grid:
                choices = self._shared | choices
            section = choose(scan, Selection(**choices), prefer)
            self.notes += [f"--{name}: {note}" for note in section.notes]
            return place_like(section, self.placement or Placement(self.side))

    def check_flags_were_used(self) -> None:
        for flag in (*SELECTION, *PLACING):
            if flag.field in self._unused:
                raise InputError(f"{flag.name} is about a file, and none was given for it.")


def _kept(saved: "Placement") -> list[str]:
    if saved.side == SIDE and saved.scale == 1:
        return []
    return [f"The file's own patch is kept: {saved.side:g} µm, with k = {saved.scale:g}."]
