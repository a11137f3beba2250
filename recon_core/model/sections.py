"""A volume drawn flat: the part of a domain, and of its pictures, in one plane."""

from dataclasses import replace

import numpy as np

from recon_core.model.domain import Domain
from recon_core.model.grid import Grid
from recon_core.model.organ import Organ

_AXIS_NAMES = ("xy", "xz", "yz")
_MIDDLE_SLICE = (0, 0.5)


def largest_section(picture: np.ndarray, axis: int) -> float:
    """Where along an axis, as a share of it, a volume's tumour is largest."""
    sizes = (picture > 0.5).sum(axis=tuple({0, 1, 2} - {axis}))
    largest = np.flatnonzero(sizes == sizes.max())
    return float(largest[len(largest) // 2] + 0.5) / len(sizes)


def through(domain: Domain, picture: np.ndarray, axis: int = 0) -> Domain:
    """The domain with its plane across `axis`, where the tumour of this picture is largest."""
    if domain.dimensions == 2:
        return domain
    return replace(domain, plane=(axis, largest_section(picture, axis)))


def cut(domain: Domain, picture: np.ndarray) -> np.ndarray:
    """A picture in the domain's plane, with the later of its two coordinates running up."""
    if picture.ndim == 2:
        return picture
    axis, share = domain.plane or _MIDDLE_SLICE
    index = min(int(share * picture.shape[axis]), picture.shape[axis] - 1)
    if axis == 0:
        return picture[index]
    if axis == 1:
        return picture[::-1, index, :]
    return picture[::-1, ::-1, index]


def section(domain: Domain) -> Domain:
    """The 2D domain that `cut` pictures cover."""
    if domain.dimensions == 2:
        return domain
    axis, share = domain.plane or _MIDDLE_SLICE
    mri = domain.mri
    if mri:
        # A plane that the image does not reach is black all over.
        black = mri.limits[0]
        mri = replace(mri, picture=np.nan_to_num(cut(domain, mri.picture), nan=black))
    return replace(
        domain,
        lengths=domain.lengths[:axis] + domain.lengths[axis + 1 :],
        grid=_flat_grid(domain.grid, axis, share) if domain.grid else None,
        organ=Organ(cut(domain, domain.organ.mask)) if domain.organ else None,
        mri=mri,
        plane=None,
        axis_names=_AXIS_NAMES[axis],
    )


def position(domain: Domain) -> tuple[str, float]:
    """The coordinate that is constant in the domain's plane, and its value in µm."""
    axis, share = domain.plane or _MIDDLE_SLICE
    return "zyx"[axis], domain.lengths[axis] * (1 - share if axis == 1 else share)


def _flat_grid(grid: Grid, axis: int, share: float) -> Grid:
    flipped = np.array([[axis > 0], [axis == 2]])
    edges = np.delete(grid.edges, axis, 0)
    corner = grid.corner + share * grid.edges[axis] + (edges * flipped).sum(axis=0)
    normal = grid.axes[axis]
    corner[normal] = np.clip(corner[normal], 0, grid.shape[normal] - 1)
    down, across = map(tuple, np.where(flipped, -edges, edges))
    return replace(grid, corner=tuple(corner), across=across, down=down, through=None)
