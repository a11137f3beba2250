"""What placing a file leaves for a run: the domain in the patient, and the choices made."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from recon_core.errors import InputError, check_number, check_whole
from recon_core.model import MAX_SIDE, Domain, Grid
from recon_core.scans.limits import check_shape
from recon_core.scans.scan import Canvas


@dataclass(frozen=True)
class Placement:
    """How the patch relates to the file. Run files keep it."""

    domain: Domain
    notes: tuple[str, ...] = ()
    """The choices made in reading and placing, as sentences for the user."""
    stack: tuple[int, ...] = ()
    """The file's slices, rows and columns. A bare array of that shape is placed the same way."""
    slice: int = 0
    """The slice that was taken."""
    pixels: int | None = None
    """The number of pixels along the longest side of a placed volume."""
    slices: int | None = None
    """How many thick slices its box is deep, for `Experiment`."""
    canvas: Canvas | None = None
    """For outlines that came without their image: where in it the file's pixels lie."""

    @property
    def side(self) -> float:
        """The patch's side, or the box's longest, in the model, in µm."""
        return self.domain.longest

    @property
    def scale(self) -> float:
        """k: a real length is k times the model's."""
        return self.domain.scale

    @property
    def grid(self) -> Grid | None:
        """The file's voxels, and the patch among them. None if the file has no physical size."""
        return self.domain.grid

    def to_json(self) -> dict[str, Any]:
        grid = None
        if self.grid:
            grid = {name: np.array(value).tolist() for name, value in asdict(self.grid).items()}
        patch = {"side": self.side, "scale": self.scale, "notes": list(self.notes), "grid": grid}
        if self.domain.dimensions == 3:
            patch |= {"lengths": self.domain.lengths, "pixels": self.pixels, "slices": self.slices}
        if self.canvas:
            patch["canvas"] = list(self.canvas)
        return patch | {"stack": list(self.stack), "slice": self.slice}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Placement":
        try:
            grid = None
            if saved["grid"]:
                grid = Grid(**saved["grid"])
                check_shape(grid.shape)
            check_number("side", saved["side"], 100, MAX_SIDE, "µm")
            check_number("scale", saved["scale"], 1e-18, 1e18)
            lengths = tuple(map(float, saved.get("lengths", [saved["side"]] * 2)))
            if len(lengths) not in (2, 3) or (grid and len(grid.edges) != len(lengths)):
                raise ValueError("the box and the grid do not agree")
            for length in lengths:
                check_number("A length", length, 1e-3, MAX_SIDE, "µm")
            pixels = saved.get("pixels")
            if pixels is not None:
                check_whole("pixels", pixels, 1, 1024)
            canvas = Canvas(*map(float, saved["canvas"])) if saved.get("canvas") else None
            if canvas and not (np.isfinite(canvas).all() and canvas.reduction >= 1):
                raise ValueError("the outlines' canvas is no part of an image")
            return cls(
                domain=Domain(lengths, saved["scale"], grid),
                notes=tuple(map(str, saved["notes"])),
                stack=tuple(map(int, saved.get("stack", ()))),
                slice=int(saved.get("slice", 0)),
                pixels=pixels,
                slices=saved.get("slices"),
                canvas=canvas,
            )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"The saved placement is damaged: {error}") from error
