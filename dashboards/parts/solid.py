"""The origin, the lesion and the gland as surfaces, for the view in static/solid.js."""

import base64

import numpy as np
import param
from panel.custom import JSComponent

from dashboards.parts.browser import STATIC
from recon_core.exports.overlay import patch_affine
from recon_core.model import Domain
from recon_core.model.surfaces import Surface

_PIXELS = 48
"""A picture is thinned to about as many along its longest side."""


def surface_in_patient(domain: Domain, picture: np.ndarray | None) -> Surface | None:
    """In RAS millimetres."""
    if picture is None:
        return None
    surface = Surface.of(picture.T, max(round(max(picture.shape) / _PIXELS), 1))
    return surface.moved(patch_affine(domain, picture))


class Solid(JSComponent):
    origin = param.Dict({})
    lesion = param.Dict({})
    gland = param.Dict({})
    letters = param.List([], doc="For the three axes.")

    _esm = STATIC / "solid.js"

    def __init__(self) -> None:
        super().__init__(sizing_mode="stretch_both", margin=0)
        self._centre, self._radius = np.zeros(3), 1.0

    def surround(self, domain: Domain, lesion: Surface | None, gland: Surface | None) -> None:
        """These two set the frame, so the origin must be shown after them."""
        points = [each.points for each in (lesion, gland) if each and len(each.points)]
        if points:
            everything = np.concatenate(points)
            self._centre = (everything.min(axis=0) + everything.max(axis=0)) / 2
            self._radius = float(np.linalg.norm(everything - self._centre, axis=1).max())
        letters = list("RAS") if domain.grid and domain.grid.oriented else ["−x", "y", "z"]
        self.param.update(lesion=self._encoded(lesion), gland=self._encoded(gland), letters=letters)

    def show_origin(self, origin: Surface | None) -> None:
        self.origin = self._encoded(origin)

    def _encoded(self, surface: Surface | None) -> dict[str, str]:
        if surface is None or not len(surface.points):
            return {}
        arrays = {
            "points": ((surface.points - self._centre) / self._radius).astype("<f4"),
            "normals": _point_normals(surface).astype("<f4"),
            "triangles": surface.triangles.astype("<u4"),
        }
        return {name: base64.b64encode(each.tobytes()).decode() for name, each in arrays.items()}


def _point_normals(surface: Surface) -> np.ndarray:
    """Averaged twice over the triangles around each point, which hides the pixels."""
    of_triangles = surface.normals
    for _ in range(2):
        normals = np.zeros(surface.points.shape)
        np.add.at(normals, surface.triangles, of_triangles[:, None])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
        of_triangles = normals[surface.triangles].sum(axis=1)
    return normals
