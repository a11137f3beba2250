"""What a user can choose about the reading of a file."""

from dataclasses import dataclass

from recon_core.errors import InputError, check_choice, check_number, check_whole
from recon_core.scans.limits import MAX_SLICES

READINGS = ("labels", "field")


def are_axes(letters: str) -> bool:
    """Whether these are y and x in any order, perhaps with z and c."""
    return "".join(sorted(letters)) in ("xy", "xyz", "cxy", "cxyz")


@dataclass(frozen=True)
class Selection:
    """The user's choices. One left at None is made from the file, and a note says how."""

    label: int | str | None = None
    """A label's number, a segment's name, or "all"."""
    slice: int | None = None
    """Counted from 0. By default, the slice where the tumour is largest."""
    threshold: float | None = None
    """Values above this, in the file's own units, are tumour."""
    invert: bool | None = None
    """Whether the tumour is the dark part."""
    pixel_size: float | None = None
    """The width of a pixel in mm. It overrides the file's."""
    array: str | None = None
    volume: bool | None = None
    """Take all slices, to work in 3D."""
    slice_thickness: float | None = None
    """The distance from one slice to the next in mm. It overrides the file's."""
    axes: str | None = None
    """What each axis of a bare array is, as in "cyx": z for slices, y for rows, x for columns,
    c for channels, and s for red, green and blue."""
    read_as: str | None = None
    """Whether the values are "labels" or a phase "field"."""
    fill: bool | None = None
    """Whether a thin ring is an outline, to be filled."""
    density: bool | None = None
    """Whether continuous values are a density of cells, which may be faint or patchy. Otherwise
    they must look like a phase field."""

    def __post_init__(self) -> None:
        if self.label is not None and not isinstance(self.label, str):
            check_whole("label", self.label, -(2**63), 2**64)
        if self.slice is not None:
            check_whole("slice", self.slice, 0, MAX_SLICES)
        if self.threshold is not None:
            check_number("threshold", self.threshold, -1e30, 1e30)
        check_choice("invert", self.invert, (True, False, None))
        check_choice("fill", self.fill, (True, False, None))
        check_choice("read_as", self.read_as, (*READINGS, None))
        if self.axes is not None:
            letters = self.axes.strip().lower() if isinstance(self.axes, str) else ""
            if not are_axes(letters.replace("s", "c")):
                raise InputError(
                    "The axes are y and x, with z for slices and c for channels or s for colours, "
                    'in the order of the array: "cyx", say.'
                )
            object.__setattr__(self, "axes", letters)
        if self.pixel_size is not None:
            check_number("The pixel size", self.pixel_size, 1e-6, 1000, "mm")
        if self.slice_thickness is not None:
            check_number("The slice thickness", self.slice_thickness, 1e-6, 1000, "mm")
        if self.volume and self.slice is not None:
            raise InputError("In 3D all slices are used. Choose no slice, or work in 2D.")
