"""The reader's flags, and tumours from files or from shapes given in line."""

import json
import os
from argparse import Namespace, _ActionsContainer
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import recon_core as hindcast
from recon_core import InputError, Numerics
from recon_core.cli import parsing
from recon_core.errors import about
from recon_core.model import SIDE, Domain, Mri, Shape, Tumour, box_for
from recon_core.results import flags
from recon_core.results.runfile import saved_placement
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Scan


def add_arguments(parser: _ActionsContainer, description: str | None = None) -> None:
    group = parser.add_argument_group("reading the file", description)
    parsing.add(group, (*flags.SELECTION, flags.VOLUME, flags.SIDE, *flags.PLACING))


def add_patient(parser: _ActionsContainer, speed: Iterable[flags.Flag]) -> _ActionsContainer:
    group = parser.add_argument_group(
        "a patient's lesion", "The organ's file takes --organ-label, --organ-slice and so on."
    )
    group.add_argument("--organ", metavar="FILE", help="a mask whose edge is a wall")
    parsing.add(group, (*speed, *flags.selection_flags("organ")))
    return group


def is_shape(text: str) -> bool:
    return text.lstrip().startswith(("[", "{")) and not os.path.exists(text)  # noqa: PTH110


def shape(text: str) -> Shape:
    try:
        foci = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{text[:40]} is neither a file nor a shape in JSON.") from error
    return Shape.from_json(foci if isinstance(foci, list) else [foci])


def read(name: str) -> Scan:
    with about(name):
        return hindcast.read_scan(name)


class Reader:
    """Reads a command's files. The first one fixes the frame, and the others are put in it."""

    def __init__(self, arguments: Namespace) -> None:
        side = Numerics(**parsing.given(arguments, [flags.SIDE])).side
        self._volume = parsing.given(arguments, [flags.VOLUME])
        self.domain = Domain((side,) * (3 if self._volume.get("volume") else 2))
        self.placement: Placement | None = None
        self.source: dict[str, dict[str, Any]] = {}
        self._companion_notes: list[str] = []
        self._arguments = arguments
        self._unused = parsing.given(arguments, (*flags.SELECTION, *flags.PLACING))
        self._grid: tuple[int, ...] | None = None
        self._shared: dict[str, Any] = {}

    @property
    def notes(self) -> list[str]:
        return [*(self.placement.notes if self.placement else ()), *self._companion_notes]

    def remark(self, notes: Iterable[str]) -> None:
        """Notes on where a file was put. The run keeps them, if it has a placement."""
        if self.placement is None:
            self._companion_notes += notes
        else:
            self.placement = replace(self.placement, notes=(*self.placement.notes, *notes))

    def main(self, text: str, role: str, prefer: str) -> Tumour:
        """The tumour that the plain flags, such as --label, are about."""
        if is_shape(text):
            given = shape(text)
            if given.dimensions < self.domain.dimensions:
                raise InputError(
                    "With --3d a shape is of ellipsoids: x, y, z, a, b and c for each."
                )
            self.domain = box_for(given, self.domain.longest)
            return given

        choices = parsing.given(self._arguments, flags.SELECTION) | self._volume
        self.source[role], self._unused = {"file": text, **self._unused}, {}
        with about(text):
            scan = hindcast.read_scan(text)
            section = hindcast.select(scan, hindcast.Selection(**choices), prefer)
            saved = saved_placement(text) if section.spacing is None else None
            if saved and self._arguments.side not in (None, saved.side):
                saved = None
            box = saved.domain if saved else self.domain
            placing = parsing.given(self._arguments, flags.PLACING)
            placed = hindcast.place(section, box.longest, **placing)
        self.placement = placed.placement
        if saved:
            if saved.domain.dimensions != section.picture.ndim:
                saved = Placement(replace(self.placement.domain, scale=saved.scale))
            domain = replace(saved.domain, lengths=self.placement.domain.lengths)
            self.placement = replace(
                self.placement, domain=domain, notes=(*section.notes, *_kept(saved))
            )
        if self.placement.domain.dimensions == 3:
            self.source[role]["side"] = box.longest
        self.domain, self._grid = self.placement.domain, section.shape
        self._shared = {name: choices.get(name) for name in ("pixel_size", "slice_thickness")}
        self._shared |= {"slice": section.slice} if section.picture.ndim == 2 else {}
        return placed.picture

    def companion(self, text: str, role: str) -> Any:
        """On the main file's grid, a guess or a map shares its slice and pixel size."""
        if role == "guess" and is_shape(text):
            return shape(text)

        from recon_core.scans.placing import place_like
        from recon_core.scans.selection import Selection, select, select_field

        name = flags.COMPANIONS[role]
        choices = parsing.given(self._arguments, flags.selection_flags(name))
        if role == "guess":
            plain = [flag.field for flag in flags.SELECTION if flag.field in self._unused]
            choices = {field: self._unused.pop(field) for field in plain} | choices
        self.source[role] = {"file": text, **choices}
        choose, prefer = (select, "phi_0") if role == "guess" else (select_field, f"{name}_T")
        with about(text):
            scan = hindcast.read_scan(text)
            whole = self.domain.dimensions == 3
            if scan.volume(Selection(**choices), prefer, whole).shape == self._grid:
                choices = self._shared | choices
            section = choose(scan, Selection(**choices, volume=whole), prefer)
            self._companion_notes += [f"--{name}: {note}" for note in section.notes]
            return place_like(section, self.domain, getattr(self.placement, "pixels", None))

    def organ(self) -> Tumour | None:
        if (text := self._arguments.organ) is not None and is_shape(text):
            return shape(text)
        return self._anatomy("organ", hindcast.place_organ)

    def mri(self) -> Mri | None:
        return self._anatomy("mri", hindcast.place_mri)

    def _anatomy(self, role: str, place: Callable[..., Any]) -> Any:
        choices = parsing.given(self._arguments, flags.selection_flags(role))
        if (text := getattr(self._arguments, role)) is None:
            if choices:
                raise InputError(f"--{role}-{min(choices)} is about a file. Give --{role} too.")
            return None
        self.source[role], placement = {"file": text, **choices}, self.placement
        with about(text):
            selection = hindcast.Selection(**choices)
            return place(hindcast.read_scan(text), placement or Placement(self.domain), selection)

    def check_flags_were_used(self) -> None:
        for flag in (*flags.SELECTION, *flags.PLACING):
            if flag.field in self._unused:
                raise InputError(f"{flag.name} is about a file, and none was given for it.")


def _kept(saved: Placement) -> list[str]:
    if (saved.side, saved.scale) == (SIDE, 1):
        return []
    return [f"The file's own patch is kept: {saved.side:g} µm, with k = {saved.scale:g}."]
