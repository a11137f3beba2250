"""A case's files once they are read, by their role in the run.

The roles are "measurement" or "truth", which fixes the patch; "organ", "guess",
"sigma_measurement", "p_measurement", "adc" and "mri"; "earlier_1" and so on; and "repeat".
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recon_core.cases.files import InputFile
from recon_core.model import Domain, GrowthModel, Parameters
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Identity

ANATOMY = ("organ", "mri", "adc")
"""These are placed by their own position, on any grid."""
MAIN_ROLES = ("measurement", "truth")


@dataclass(frozen=True, eq=False)
class Patch:
    """What the main file fixes for the others."""

    domain: Domain
    placement: Placement | None = None
    """None if there is no main file, as for a drawn tumour."""
    file_shape: tuple[int, ...] | None = None
    choices: Mapping[str, Any] = field(default_factory=dict)
    """The reader's choices for the main file, with the slice that was taken."""
    model: type[GrowthModel] = Parameters
    """The one that it was made for. Without a sharp front it is at true scale."""
    follows_lesion: bool = False
    """Whether it was cut around the lesion, and so may be widened."""
    room: np.ndarray = field(default_factory=lambda: np.zeros((3, 2)))
    """The µm by which it was widened, before and after it along each axis."""


@dataclass(frozen=True, eq=False)
class Input:
    value: Any
    """A tumour or a picture on the patch, an `Earlier`, an `Mri`, or the `Run` to repeat."""
    source: Mapping[str, Any] = field(default_factory=dict)
    """The file's name and the reader's choices, as a `Run` records them. Empty for a shape."""
    notes: tuple[str, ...] = ()
    """What was chosen in reading it. Those on the main file are in its placement."""
    patch: Patch | None = None
    """Only the main input, or a repeated run, has this."""
    identity: Identity | None = None
    """The tags of an uploaded DICOM main file, for a SEG of the result."""
    file: InputFile | None = None
    """An organ keeps its file, since earlier scans are aligned on the whole of it."""
    place_again: "Callable[[Patch], Input] | None" = None
    """If it is from a file: the same on a patch with other `room`, or for another model."""

    @property
    def choices(self) -> dict[str, Any]:
        """Of an organ or another companion: the fields of the `Selection` that it was read with."""
        return {name: value for name, value in self.source.items() if name != "file"}


Inputs = Mapping[str, Input]


def main_input(inputs: Inputs) -> Input | None:
    return next((each for each in inputs.values() if each.patch is not None), None)


def is_earlier(role: str) -> bool:
    return role.startswith("earlier_")


def earlier_inputs(inputs: Inputs) -> list[Input]:
    return [each for role, each in inputs.items() if is_earlier(role)]


def sources(inputs: Inputs) -> dict[str, Mapping[str, Any]]:
    return {role: each.source for role, each in inputs.items() if each.source}
