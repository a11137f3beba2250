"""Moving a picture between grids whose axes are parallel."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse


@dataclass(frozen=True)
class Span:
    """`count` new pixels along one axis, in old pixels from the old picture's first edge."""

    start: float
    length: float
    count: int

    @property
    def step(self) -> float:
        return self.length / self.count

    @property
    def centres(self) -> np.ndarray:
        return self.start + (np.arange(self.count) + 0.5) * self.step


def resample(picture: np.ndarray, *spans: Span, extend: bool = False) -> np.ndarray:
    """Average onto larger pixels, interpolate onto smaller ones. There is a span for each axis.

    Beyond the picture the result is 0 or, with `extend`, the nearest value.
    """
    for axis, span in enumerate(spans):
        weights = _weights(span, len(picture), extend)
        if axis == 0:  # A large picture is not copied into double precision.
            weights = weights.astype(np.result_type(picture, np.float32))
        flat = weights @ picture.reshape(len(picture), -1)
        picture = flat.T.reshape(*picture.shape[1:], -1)
    return np.ascontiguousarray(picture)


def _weights(span: Span, size: int, extend: bool) -> sparse.csr_array:
    """The matrix that takes `size` old pixels to the span's new ones."""
    if span.step >= 1 - 1e-6:
        edges = span.start + np.arange(span.count + 1) * span.step
        cuts = np.union1d(edges, np.clip(np.arange(size + 1), edges[0], edges[-1]))
        middles = (cuts[1:] + cuts[:-1]) / 2
        new = np.clip(np.searchsorted(edges, middles) - 1, 0, span.count - 1)
        old = np.floor(middles)
        weights = np.diff(cuts) / span.step
    else:
        middles = np.tile(span.centres, 2)
        below, share = np.divmod(span.centres - 0.5, 1)
        new = np.tile(np.arange(span.count), 2)
        old = np.concatenate([below, below + 1])
        weights = np.concatenate([1 - share, share])
    if not extend:
        weights = weights * ((middles >= 0) & (middles <= size))
    old = np.clip(old, 0, size - 1).astype(int)
    return sparse.csr_array((weights, (new, old)), shape=(span.count, size))


def smooth_mask(mask: np.ndarray, rows: Span, columns: Span) -> np.ndarray:
    """A coarse mask on finer pixels: without its staircase, and each focus with its own area."""
    margin = 4
    box = ndimage.find_objects((mask > 0.5).view(np.uint8))[0]
    inside = np.pad(mask[box] > 0.5, margin)
    level = ndimage.gaussian_filter(inside.astype(float), 0.9)
    # Every pixel's centre stays on its side of the outline, so thin parts and holes survive.
    level = np.where(inside, np.maximum(level, 0.56), np.minimum(level, 0.44))
    where = np.meshgrid(
        rows.centres - 0.5 - box[0].start + margin,
        columns.centres - 0.5 - box[1].start + margin,
        indexing="ij",
    )
    fine = ndimage.map_coordinates(level, where, order=3)
    foci, _ = ndimage.label(inside, np.ones((3, 3)))
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    candidates = np.flatnonzero(fine > 0.02)
    owners = ndimage.map_coordinates(foci[tuple(nearest)], where, order=0).ravel()[candidates]
    # Each focus takes the highest of the new pixels around it, until it has its old area.
    order = np.lexsort((-fine.ravel()[candidates], owners))
    candidates, owners = candidates[order], owners[order]
    quota = np.rint(np.bincount(foci[inside]) / (rows.step * columns.step))
    rank = np.arange(owners.size) - np.searchsorted(owners, owners)
    result = np.zeros(fine.shape)
    result.flat[candidates[rank < quota[owners]]] = 1
    return result
