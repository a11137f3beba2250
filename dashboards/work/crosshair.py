"""Where the three planes through a volume meet."""

from collections.abc import Mapping

from dashboards.work.data import Data
from recon_core.model import tumour_picture
from recon_core.model.sections import largest_section

_PIXELS = 48
"""Enough to find where a shape is largest."""


class Crosshair:
    """It starts where the tumour is largest, and does so again for each new tumour."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._point: tuple[float, ...] = ()
        self._tumour: object = None

    @property
    def point(self) -> tuple[float, ...]:
        """A share along each axis of the volume's pictures."""
        tumour = self._data.files.tumour
        if tumour is not self._tumour:
            picture = tumour_picture(tumour, "tumour", self._data.box, _PIXELS)
            self._point = tuple(largest_section(picture, axis) for axis in range(3))
            self._tumour = tumour
        return self._point

    def move(self, shares: Mapping[int, float]) -> None:
        """`shares` are by axis. The other axes stay."""
        moved = (shares.get(axis, share) for axis, share in enumerate(self.point))
        self._point = tuple(min(max(float(share), 0.0), 0.999) for share in moved)
