"""The surface of a region of a volume, as triangles."""

from dataclasses import dataclass

import numpy as np

from recon_core.model.domain import extents


@dataclass(frozen=True, eq=False)
class Surface:
    points: np.ndarray
    triangles: np.ndarray
    """Three indices of points each, anticlockwise as seen from outside."""

    @classmethod
    def of(cls, picture: np.ndarray, stride: int = 1) -> "Surface":
        """The surface around the values above ½, with points as (slice, row, column).

        It is made from every `stride`-th pixel, and is closed along the picture's edge.
        """
        from skimage.measure import marching_cubes  # Slow to import, and only volumes need it.

        picture = picture[::stride, ::stride, ::stride]
        inside = picture > 0.5
        if not inside.any():
            return cls(np.zeros((0, 3), np.float32), np.zeros((0, 3), np.int32))
        box = [slice(max(used[0] - 1, 0), used[-1] + 2) for used in extents(inside)]
        part = np.pad(picture[*box].astype(np.float32), 1)
        points, triangles, *_ = marching_cubes(part, 0.5, gradient_direction="ascent")
        corner = np.array([each.start - 1 for each in box], np.float32)
        return cls(stride * (points + corner), triangles)

    def moved(self, affine: np.ndarray) -> "Surface":
        points = (self.points @ affine[:3, :3].T + affine[:3, 3]).astype(np.float32)
        is_mirrored = np.linalg.det(affine[:3, :3]) < 0
        return Surface(points, self.triangles[:, ::-1] if is_mirrored else self.triangles)

    @property
    def normals(self) -> np.ndarray:
        """Each triangle's outward normal, whose length is the triangle's area."""
        first, second, third = self.points[self.triangles.T]
        return np.cross(second - first, third - first) / 2
