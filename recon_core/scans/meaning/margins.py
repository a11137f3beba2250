"""A figure's white margin, with any axes and text in it."""

import numpy as np
from scipy import ndimage

from recon_core.scans.meaning import texture

MARGIN_NOTE = "The picture lies in a figure's white margin, which was left out."
_SMALLEST_PANEL = 0.08
"""The least share of the figure's area that a panel has."""
_BORDER_LINE = 0.015
"""Room for the line around a panel, as a share of its side."""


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
    top, bottom = _inked_range(inked[around].mean(axis=1), around[0].start)
    left, right = _inked_range(inked[around].mean(axis=0), around[1].start)
    panel = inked[top:bottom, left:right]
    if min(panel.shape) < 12 or panel.size < _SMALLEST_PANEL * inked.size:
        return None
    if texture.border(panel).mean() < 0.97 or panel.size < 0.8 * inked[around].size:
        return None
    line = 2 + int(_BORDER_LINE * min(panel.shape))
    inner = slice(top + line, bottom - line), slice(left + line, right - line)
    background = np.median(texture.border(pixels[inner]), axis=0)
    contrast = np.abs(pixels[inner] - background).max(axis=-1)
    marked = contrast > 0.1 * (float(pixels.max()) - float(pixels.min()))
    if not marked.any() or texture.border(marked).mean() > 1 - texture.BACKGROUND_SHARE:
        return None
    painted = np.empty_like(pixels)
    painted[:] = background
    painted[inner] = pixels[inner]
    return painted


def _inked_range(shares: np.ndarray, offset: int) -> tuple[int, int]:
    """The start and the stop of the rows or columns that have nearly the largest share of ink."""
    full = np.flatnonzero(shares > 0.9 * shares.max()) + offset
    return full[0], full[-1] + 1
