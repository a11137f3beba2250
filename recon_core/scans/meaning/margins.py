"""A figure's white margin, with any axes and text in it."""

import numpy as np
from scipy import ndimage

from recon_core.scans.meaning import texture

MARGIN_NOTE = "The picture lies in a figure's white margin, which was left out."
_SMALLEST_PANEL = 0.08
"""Of the figure's area."""
_FRAME = 0.015
"""Of a panel's side: room for the line around it."""


def without_margin(pixels: np.ndarray, white: float) -> np.ndarray | None:
    """The picture with all around its panel painted in the panel's background, if it has one.

    `pixels` ends in an axis of colours, which in the margin all reach `white`.
    """
    sides = pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]
    if not any(np.mean(side.min(axis=-1) >= white) > 0.9 for side in sides):
        return None
    inked = pixels.min(axis=-1) < white
    # A panel's sides are long straight runs of ink, which ticks and text are not.
    boxes = ndimage.find_objects(ndimage.label(inked)[0])
    if not boxes:
        return None
    around = max(boxes, key=lambda box: inked[box].size)
    rows, columns = (
        np.flatnonzero((share := inked[around].mean(axis=1 - axis)) > 0.9 * share.max()) + at.start
        for axis, at in enumerate(around)
    )
    top, bottom, left, right = rows[0], rows[-1] + 1, columns[0], columns[-1] + 1
    panel = inked[top:bottom, left:right]
    if min(panel.shape) < 12 or panel.size < _SMALLEST_PANEL * inked.size:
        return None
    if texture.rim(panel).mean() < 0.97 or panel.size < 0.8 * inked[around].size:
        return None
    frame = 2 + int(_FRAME * min(panel.shape))
    inner = slice(top + frame, bottom - frame), slice(left + frame, right - frame)
    background = np.median(texture.rim(pixels[inner]), axis=0)
    contrast = np.abs(pixels[inner] - background).max(axis=-1)
    marked = contrast > 0.1 * (float(pixels.max()) - float(pixels.min()))
    if not marked.any() or texture.rim(marked).mean() > 1 - texture.MOSTLY:
        return None
    painted = np.empty_like(pixels)
    painted[:], painted[inner] = background, pixels[inner]
    return painted
